/* A small Lisp that never frees. value.c has most of what is particular to cgc.
 *
 *     cc *.c $(pkg-config --cflags --libs cgc) -o lisp && ./lisp demo.lisp */
#pragma once

#include <stdio.h>

enum type { NUMBER, SYMBOL, PAIR, CLOSURE, PRIMITIVE, PORT };

/* NULL is the empty list, and false. */
struct value {
    enum type type;
    union {
        long number;
        const char *name;
        /* A closure is (parameters body...) and the variables that it sees. */
        struct {
            struct value *head, *tail;
        };
        struct value *(*primitive)(struct value *arguments);
        struct handle *handle; /* NULL once the port is closed */
    };
};

/* An open file, which several ports may share. */
struct handle {
    FILE *file;
};

/* value.c */
_Noreturn void fail(const char *problem, const struct value *culprit);
struct value *make(struct value contents);
struct value *number(long number);
struct value *pair(struct value *head, struct value *tail);
struct value *symbol(const char *name);
struct handle *open_handle(const char *path);
struct value *port(struct handle *handle);
struct value *expect(enum type type, struct value *value);
struct value *head(struct value *list);
struct value *tail(struct value *list);
long count_symbols(void);
long count_open_files(void);

/* syntax.c: reading returns 0 at the end of the file. */
int read_value(FILE *file, struct value **value);
void print_value(FILE *file, const struct value *value);

/* primitives.c: a list of (name . value). */
struct value *primitives(void);
