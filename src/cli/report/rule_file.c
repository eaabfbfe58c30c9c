/* The syntax of suppression files. */
#include "cli/report/suppressions.h"

#include "cli/text.h"

#include <stdlib.h>
#include <string.h>

enum { MOST_COMPLAINTS = 10 };

/* Also takes the no-break spaces and marks that come with pasted or concatenated text. */
#define SPACE "[\\s\\x{a0}\\x{200b}\\x{feff}\\x{1a}]*"

/* Returns false if the line is neither a rule, a comment nor empty. */
static bool parse_line(GPtrArray *rules, const char *line, const char *source, unsigned number)
{
    static GRegex *syntax;
    if (!syntax)
        syntax = g_regex_new("^" SPACE "(?:#.*|leak" SPACE ":" SPACE "+(.+?))?" SPACE "$",
                             G_REGEX_CASELESS, 0, NULL);
    g_autoptr(GMatchInfo) match = NULL;
    if (!g_regex_match(syntax, line, 0, &match))
        return false;
    g_autofree char *pattern = g_match_info_fetch(match, 1);
    if (pattern && *pattern) {
        struct rule rule = {.pattern = text_intern(pattern), .source = source, .line = number};
        g_ptr_array_add(rules, g_memdup2(&rule, sizeof rule));
    }
    return true;
}

/* Returns a sentence for each bad line. */
static GPtrArray *parse(GPtrArray *rules, const char *text, const char *source)
{
    GPtrArray *complaints = g_ptr_array_new_with_free_func(g_free);
    for (unsigned number = 1; *text; number++) {
        size_t length = strcspn(text, "\r\n");
        const char *line = text_intern_bytes(text, length);
        if (!parse_line(rules, line, source, number))
            g_ptr_array_add(
                complaints,
                g_strdup_printf("%s: line %u: expected leak:PATTERN or a # comment, not '%.200s'",
                                source, number, line));
        text += length;
        text += *text == '\r';
        text += *text == '\n';
    }
    return complaints;
}

void suppressions_load(GPtrArray *rules, const char *path)
{
    g_autoptr(GString) text = text_read_file(path);
    if (strlen(text->str) != text->len)
        fail("%s is not a text file", path);
    g_autoptr(GPtrArray) complaints = parse(rules, text->str, text_intern(path));
    for (guint i = 0; i < complaints->len && i < MOST_COMPLAINTS; i++)
        warn_user("%s", (const char *)complaints->pdata[i]);
    if (complaints->len > 0)
        exit(STATUS_TROUBLE);
}

void suppressions_take_defaults(struct process *process, const char *text)
{
    g_autoptr(GPtrArray) complaints =
        parse(process->own_rules, text, text_intern("__lsan_default_suppressions"));
    for (guint i = 0; i < complaints->len; i++)
        process_note(process, "%s", (const char *)complaints->pdata[i]);
}
