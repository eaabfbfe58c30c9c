/* Values, a symbol table that does not keep its symbols, and files that close themselves. */
#include "lisp.h"

#include <cgc.h>
#include <stdlib.h>
#include <string.h>

enum { BUCKETS = 1 << 14, SPARE_PORTS = 200 };

struct entry {
    struct cgc_weak *symbol;
    struct entry *next;
};

static struct entry *symbol_table[BUCKETS];
static long open_ports;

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

struct value *make(struct value contents)
{
    return memcpy(allocated(cgc_malloc(sizeof contents)), &contents, sizeof contents);
}

/* The collector need not look inside a number, and cannot mistake it for a pointer. */
struct value *number(long number)
{
    struct value *value = allocated(cgc_malloc_pointer_free(sizeof *value));
    *value = (struct value){NUMBER, .number = number};
    return value;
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

static void close_port(void *port, void *unused)
{
    (void)unused;
    fclose(((struct value *)port)->file);
    open_ports--;
}

struct value *port(const char *path)
{
    /* Descriptors can run out long before enough memory is allocated to start a collection. */
    static long collect_at = SPARE_PORTS;
    if (open_ports >= collect_at && cgc_collect() == 0)
        collect_at = open_ports + SPARE_PORTS;
    FILE *file = fopen(path, "r");
    if (file == NULL)
        fail("cannot open", symbol(path));
    open_ports++;
    struct value *port = make((struct value){PORT, .file = file});
    if (cgc_set_finalizer(port, close_port, NULL) != 0)
        fail("out of memory", NULL);
    return port;
}

long count_open_ports(void)
{
    return open_ports;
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
