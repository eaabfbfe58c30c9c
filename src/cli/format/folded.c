/* "outermost;...;innermost BYTES", as flame graph tools take it. */
#include "cli/format/format.h"
#include "cli/text.h"

#include <inttypes.h>

static void print_label(FILE *out, const char *label, const char *separator)
{
    g_autofree char *safe = g_strdelimit(g_strdup(label), ";", ':');
    text_print(out, "%s%s", safe, separator);
}

void format_folded(FILE *out, const struct report *report, G_GNUC_UNUSED struct style style)
{
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        enum section section = group_section(group);
        if (section == SECTION_KNOWN)
            continue;
        if (section != SECTION_LEAKS)
            fprintf(out, "[%s];", section_names[section]);
        if (group->stack->depth == 0)
            print_label(out, group_stackless_label(group), " ");
        for (size_t depth = group->stack->depth; depth-- > 0;)
            print_label(out, frame_label(group->stack->frames[depth]), depth > 0 ? ";" : " ");
        fprintf(out, "%" PRIu64 "\n", group->amount.bytes);
    }
}
