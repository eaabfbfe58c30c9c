/* Values that move, a symbol table that does not keep its symbols, and counted files. */
#include "lisp.h"

#include <cgc.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

enum { BUCKETS = 1 << 14, SPARE_FILES = 200 };

struct entry {
    struct cgc_weak *symbol;
    struct entry *next;
};

static struct entry *symbol_table[BUCKETS];
static long open_files;

void fail(const char *problem, const struct value *culprit)
{
    fprintf(stderr, "lisp: %s: ", problem);
    print_value(stderr, culprit);
    fputc('\n', stderr);
    exit(1);
}

static void *allocated(void *block)
{
    if (block == NULL)
        fail("out of memory", NULL);
    return block;
}

/* A collection may move a value, and then updates the fields that the layouts name. One that a C
 * variable points to stays where it is, so the rest of the program need not care. */
struct value *make(struct value contents)
{
    static const size_t fields[] = {offsetof(struct value, head), offsetof(struct value, tail)};
    static const struct cgc_layout *with_pointers, *without;
    if (with_pointers == NULL) {
        with_pointers = cgc_layout_of(sizeof contents, fields, 2);
        without = cgc_layout_of(sizeof contents, NULL, 0);
    }
    const struct cgc_layout *layout = contents.type == NUMBER ? without : with_pointers;
    return memcpy(allocated(cgc_malloc_movable(layout, 1)), &contents, sizeof contents);
}

struct value *number(long number)
{
    return make((struct value){NUMBER, .number = number});
}

struct value *pair(struct value *head, struct value *tail)
{
    return make((struct value){PAIR, .head = head, .tail = tail});
}

/* The symbol of the entry at `*link`, after unlinking the entries of reclaimed ones. */
static struct value *next_symbol(struct entry **link)
{
    for (; *link != NULL; *link = (*link)->next) {
        struct value *symbol = cgc_weak_get((*link)->symbol);
        if (symbol != NULL)
            return symbol;
    }
    return NULL;
}

struct value *symbol(const char *name)
{
    size_t hash = 0;
    for (const char *letter = name; *letter != '\0'; letter++)
        hash = hash * 31 + (unsigned char)*letter;
    struct entry **link = &symbol_table[hash % BUCKETS];
    for (struct value *known; (known = next_symbol(link)) != NULL; link = &(*link)->next) {
        if (strcmp(known->name, name) == 0)
            return known;
    }
    /* What libc allocates is collected too. */
    struct value *symbol = make((struct value){SYMBOL, .name = allocated(strdup(name))});
    *link = allocated(cgc_malloc(sizeof **link));
    (*link)->symbol = allocated(cgc_weak_new(symbol));
    return symbol;
}

long count_symbols(void)
{
    long count = 0;
    for (size_t i = 0; i < BUCKETS; i++) {
        for (struct entry **link = &symbol_table[i]; next_symbol(link); link = &(*link)->next)
            count++;
    }
    return count;
}

/* Runs in the handle's last release, or after a collection if its ports were lost unclosed. */
static void close_file(void *block, void *unused)
{
    (void)unused;
    struct handle *handle = block;
    fclose(handle->file);
    handle->file = NULL; /* the release goes through the pointer fields next */
    open_files--;
}

struct handle *open_handle(const char *path)
{
    /* Descriptors can run out long before enough memory is allocated to start a collection. */
    static long collect_at = SPARE_FILES;
    if (open_files >= collect_at && cgc_collect() == 0)
        collect_at = open_files + SPARE_FILES;
    const size_t field = offsetof(struct handle, file);
    struct handle *handle =
        allocated(cgc_malloc_counted(cgc_layout_of(sizeof *handle, &field, 1), 1));
    if ((handle->file = fopen(path, "r")) == NULL)
        fail("cannot open", symbol(path));
    open_files++;
    if (cgc_set_finalizer(handle, close_file, NULL) != 0)
        fail("out of memory", NULL);
    return handle;
}

/* It takes over the caller's reference. */
struct value *port(struct handle *handle)
{
    return make((struct value){PORT, .handle = handle});
}

long count_open_files(void)
{
    return open_files;
}

struct value *expect(enum type type, struct value *value)
{
    if (value == NULL || value->type != type)
        fail("wrong type", value);
    return value;
}

struct value *head(struct value *list)
{
    return expect(PAIR, list)->head;
}

struct value *tail(struct value *list)
{
    return expect(PAIR, list)->tail;
}
