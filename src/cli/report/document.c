#include "cli/report/document.h"

#include "cli/text.h"

#include <string.h>

struct cursor {
    const char *path, *start, *at, *end;
};

static _Noreturn void reject(const struct cursor *cursor, const char *reason)
{
    if (cursor->at >= cursor->end)
        fail("%s is truncated: it ends before the report does", cursor->path);
    unsigned line = 1;
    for (const char *letter = cursor->start; letter < cursor->at; letter++)
        line += *letter == '\n';
    fail("%s:%u: not valid JSON: %s", cursor->path, line, reason);
}

static bool take_mark(struct cursor *cursor, char mark)
{
    cursor->at += strspn(cursor->at, " \t\r\n");
    bool found = *cursor->at == mark;
    cursor->at += found;
    return found;
}

static void expect_mark(struct cursor *cursor, char mark, const char *reason)
{
    if (!take_mark(cursor, mark))
        reject(cursor, reason);
}

static json_t *take_value(struct cursor *cursor)
{
    json_error_t error;
    json_t *value = json_loadb(cursor->at, (size_t)(cursor->end - cursor->at),
                               JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK, &error);
    cursor->at += error.position;
    if (!value && json_error_code(&error) == json_error_premature_end_of_input)
        cursor->at = cursor->end;
    if (!value)
        reject(cursor, error.text);
    return value;
}

static void walk_array(struct cursor *cursor, const char *key, document_visitor *element,
                       void *context)
{
    if (take_mark(cursor, ']'))
        return;
    do {
        json_auto_t *value = take_value(cursor);
        element(context, key, value);
    } while (take_mark(cursor, ','));
    expect_mark(cursor, ']', "',' or ']' expected");
}

void document_walk(const char *path, document_visitor *member, document_visitor *element,
                   void *context)
{
    g_autoptr(GString) text = text_read_file(path);
    struct cursor cursor = {path, text->str, text->str, text->str + text->len};
    if (!take_mark(&cursor, '{'))
        fail("%s is %s; save one with --format json", path,
             cursor.at == cursor.end ? "empty, and so not a cgc report"
                                     : "not a cgc report in JSON");
    if (take_mark(&cursor, '}'))
        return;
    do {
        json_auto_t *key = take_value(&cursor);
        if (!json_is_string(key))
            reject(&cursor, "a key expected");
        expect_mark(&cursor, ':', "':' expected");
        bool is_array = take_mark(&cursor, '[');
        if (is_array)
            walk_array(&cursor, json_string_value(key), element, context);
        json_auto_t *value = is_array ? json_array() : take_value(&cursor);
        member(context, json_string_value(key), value);
    } while (take_mark(&cursor, ','));
    expect_mark(&cursor, '}', "',' or '}' expected");
    cursor.at += strspn(cursor.at, " \t\r\n");
    if (cursor.at < cursor.end)
        reject(&cursor, "more text follows the report");
}
