/* Reading and printing. */
#include "lisp.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum { LONGEST_WORD = 255 };

/* The next character that is neither space nor comment; it stays unread. */
static int peek(FILE *file)
{
    int c = getc(file);
    for (int in_comment = 0; c != EOF && (in_comment || c == ';' || isspace(c)); c = getc(file))
        in_comment = c == ';' || (in_comment && c != '\n');
    return ungetc(c, file);
}

static struct value *read_word(FILE *file)
{
    char word[LONGEST_WORD + 1] = "", *end;
    int c = getc(file);
    for (size_t length = 0; c != EOF && !isspace(c) && !strchr("();", c); c = getc(file)) {
        if (length == LONGEST_WORD)
            fail("word too long", symbol(word));
        word[length++] = (char)c;
    }
    ungetc(c, file);
    if (word[0] == '\0')
        fail("unbalanced", symbol(c == EOF ? "(" : ")"));
    long value = strtol(word, &end, 10);
    return *end == '\0' ? number(value) : symbol(word);
}

static struct value *read_next(FILE *file)
{
    int c = peek(file);
    if (c != '(' && c != '\'')
        return read_word(file);
    getc(file);
    if (c == '\'')
        return pair(symbol("quote"), pair(read_next(file), NULL));
    struct value *list = NULL;
    for (struct value **end = &list; peek(file) != ')'; end = &(*end)->tail)
        *end = pair(read_next(file), NULL);
    getc(file);
    return list;
}

int read_value(FILE *file, struct value **value)
{
    if (peek(file) == EOF)
        return 0;
    *value = read_next(file);
    return 1;
}

void print_value(FILE *file, const struct value *value)
{
    if (value == NULL || value->type == PAIR) {
        fputc('(', file);
        for (; value != NULL && value->type == PAIR; value = value->tail) {
            print_value(file, value->head);
            fputs(value->tail ? " " : "", file);
        }
        if (value != NULL) {
            fputs(". ", file);
            print_value(file, value);
        }
        fputc(')', file);
    } else if (value->type == NUMBER) {
        fprintf(file, "%ld", value->number);
    } else if (value->type == SYMBOL) {
        fputs(value->name, file);
    } else {
        fputs(value->type == PORT ? "#port" : "#function", file);
    }
}
