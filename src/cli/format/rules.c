/* A suppression file that silences a report's leaks. */
#include "cli/format/conclusion.h"
#include "cli/format/format.h"
#include "cli/text.h"

#include <string.h>

/* The syntax has no escapes, so a wildcard stands in for whatever would not be read back. */
static const char *pattern_of(const struct frame *site)
{
    const char *name = site->function ?: text_file_name(site->module);
    GString *pattern = g_string_new(site->function ? "^" : "");
    for (const char *letter = name; *letter; letter++)
        g_string_append_c(pattern,
                          g_ascii_isprint(*letter) && !strchr("^$", *letter) ? *letter : '*');
    g_autofree char *text = g_string_free(g_string_append_c(pattern, '$'), FALSE);
    return text_intern(text);
}

void format_suppressions(FILE *out, const struct report *report)
{
    g_autoptr(GHashTable) written = g_hash_table_new(NULL, NULL);
    fputs("# Each rule hides every leak with that function or module anywhere in its stack.\n",
          out);
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        if (group_section(group) != SECTION_LEAKS)
            continue;
        const struct frame *site = stack_call_site(group->stack);
        if (!site || !(site->function || site->module)) {
            fprintf(out, "\n# No rule can name " AMOUNT_FORMAT " without a stack.\n",
                    AMOUNT_ARGUMENTS(group->amount));
        } else if (g_hash_table_add(written, (char *)pattern_of(site))) {
            fputc('\n', out);
            if (site->file)
                text_line(out, "# %s:%u", site->file, site->line);
            fprintf(out, "leak:%s\n", pattern_of(site));
        }
    }
}
