/* The syntax of suppression files: LeakSanitizer's rules and Valgrind's entries, in any mixture. */
#include "cli/report/suppressions.h"

#include "cli/report/rule_match.h"
#include "cli/text.h"

#include <stdlib.h>
#include <string.h>

enum { MOST_COMPLAINTS = 10 };

/* Also takes the no-break spaces and marks that come with pasted or concatenated text. */
#define SPACE "[\\s\\x{a0}\\x{200b}\\x{feff}\\x{1a}]*"

enum {
    DEFINITE = 1U << KIND_DIRECT | 1U << KIND_RECLAIMED,
    INDIRECT = 1U << KIND_INDIRECT | 1U << KIND_RECLAIMED,
};

struct parser {
    GPtrArray *rules, *complaints;
    const char *source;
    unsigned line;
    enum { OUTSIDE, AT_NAME, AT_TOOL, AT_KINDS, IN_FRAMES, IN_OTHER_ENTRY } state;
    struct rule entry;
};

static void complain(struct parser *parser, const char *expected, const char *line)
{
    g_ptr_array_add(parser->complaints,
                    g_strdup_printf("%s: line %u: expected %s, not '%.200s'", parser->source,
                                    parser->line, expected, line));
    if (parser->state != OUTSIDE)
        parser->state = strcmp(line, "}") == 0 ? OUTSIDE : IN_OTHER_ENTRY;
}

/* What the expression's first group matches, interned; NULL if it does not match. */
static const char *extract(GRegex **compiled, const char *expression, const char *line)
{
    if (!*compiled)
        *compiled = g_regex_new(expression, G_REGEX_CASELESS, 0, NULL);
    g_autoptr(GMatchInfo) match = NULL;
    if (!g_regex_match(*compiled, line, 0, &match))
        return NULL;
    g_autofree char *part = g_match_info_fetch(match, 1);
    return text_intern(part ?: "");
}

static void parse_outside(struct parser *parser, const char *line)
{
    static GRegex *syntax;
    struct rule rule = {
        .pattern = extract(&syntax, "^leak" SPACE ":" SPACE "+(.+)$", line),
        .source = parser->source,
        .line = parser->line,
    };
    if (rule.pattern) {
        g_ptr_array_add(parser->rules, g_memdup2(&rule, sizeof rule));
    } else if (strcmp(line, "{") == 0) {
        rule.is_entry = true, rule.lines = g_ptr_array_new(), rule.kinds = DEFINITE | INDIRECT;
        parser->entry = rule, parser->state = AT_NAME;
    } else {
        complain(parser, "leak:PATTERN, the { of a Valgrind entry or a # comment", line);
    }
}

/* Entries for other tools and other errors are passed over. */
static void parse_tool(struct parser *parser, const char *line)
{
    static GRegex *any, *leak;
    if (!extract(&any, "^(?!fun:|obj:|src:)[\\w,-]+\\s*:\\s*\\w+$", line))
        complain(parser, "Memcheck:Leak, or another tool and error, after the entry's name", line);
    else if (extract(&leak, "^(?:[\\w-]+,)*Memcheck(?:,[\\w-]+)*\\s*:\\s*Leak$", line))
        parser->state = AT_KINDS;
    else
        parser->state = IN_OTHER_ENTRY;
}

/* cgc reports neither possible leaks nor, as leaks, reachable blocks. */
static void parse_kinds(struct parser *parser, const char *list)
{
    static const char *const names[] = {"definite", "indirect",  "all", "possible",
                                        "none",     "reachable", NULL};
    static const unsigned kinds[COUNT_OF(names)] = {DEFINITE, INDIRECT, DEFINITE | INDIRECT};
    g_auto(GStrv) words = g_strsplit(list, ",", -1);
    parser->entry.kinds = 0;
    for (char **word = words; *word; word++) {
        int position = text_position(g_strstrip(*word), names);
        if (position < 0)
            complain(parser, "definite, indirect, possible, reachable, all or none", *word);
        else
            parser->entry.kinds |= kinds[position];
    }
}

static void parse_frame(struct parser *parser, const char *line)
{
    static GRegex *syntax;
    const char *kinds = extract(&syntax, "^match-leak-kinds\\s*:\\s*(.+)$", line);
    bool takes_kinds = parser->state == AT_KINDS;
    parser->state = IN_FRAMES;
    struct entry_line *frame = entry_line_parse(line);
    if (frame) {
        g_ptr_array_add(parser->entry.lines, frame);
    } else if (kinds && takes_kinds) {
        parse_kinds(parser, kinds);
    } else if (strcmp(line, "}") == 0 && parser->entry.lines->len > 0) {
        g_ptr_array_add(parser->rules, g_memdup2(&parser->entry, sizeof parser->entry));
        parser->state = OUTSIDE;
    } else {
        complain(parser, "a frame (fun:NAME, obj:PATH, src:FILE or ...)", line);
    }
}

static void parse_line(struct parser *parser, const char *text)
{
    static GRegex *syntax;
    /* The log of --gen-suppressions has Valgrind's own messages between the entries. */
    const char *line = extract(&syntax, "(?s)^" SPACE "+(?:#.*|==\\d+==.*|(.*?))" SPACE "$", text);
    if (!line) {
        complain(parser, "a shorter line", text);
    } else if (!*line) {
        return;
    } else if (parser->state == OUTSIDE) {
        parse_outside(parser, line);
    } else if (parser->state == AT_NAME) {
        parser->entry.pattern = line, parser->state = AT_TOOL;
    } else if (parser->state == AT_TOOL) {
        parse_tool(parser, line);
    } else if (parser->state != IN_OTHER_ENTRY) {
        parse_frame(parser, line);
    } else if (strcmp(line, "{") == 0) {
        complain(parser, "the } of the entry before", line);
    } else if (strcmp(line, "}") == 0) {
        parser->state = OUTSIDE;
    }
}

/* Returns a sentence for each bad line. */
static GPtrArray *parse(GPtrArray *rules, const char *text, const char *source)
{
    struct parser parser = {rules, g_ptr_array_new_with_free_func(g_free), source, .line = 1};
    for (; *text; parser.line++) {
        size_t length = strcspn(text, "\r\n");
        parse_line(&parser, text_intern_bytes(text, length));
        text += length;
        text += *text == '\r';
        text += *text == '\n';
    }
    if (parser.state != OUTSIDE)
        g_ptr_array_add(parser.complaints, g_strdup_printf("%s: line %u: this entry has no }",
                                                           source, parser.entry.line));
    return parser.complaints;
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
