#include "lisp.h"

#include <cgc.h>

static struct value *second(struct value *list)
{
    return head(tail(list));
}

static long number_in(struct value *value)
{
    return expect(NUMBER, value)->number;
}

static struct value *truth(int holds)
{
    return holds ? symbol("yes") : NULL;
}

static struct value *add(struct value *arguments)
{
    long sum;
    if (__builtin_add_overflow(number_in(head(arguments)), number_in(second(arguments)), &sum))
        fail("overflow", arguments);
    return number(sum);
}

static struct value *less(struct value *arguments)
{
    return truth(number_in(head(arguments)) < number_in(second(arguments)));
}

static struct value *same(struct value *arguments)
{
    return truth(head(arguments) == second(arguments));
}

static struct value *cons(struct value *arguments)
{
    return pair(head(arguments), second(arguments));
}

static struct value *car(struct value *arguments)
{
    return head(head(arguments));
}

static struct value *cdr(struct value *arguments)
{
    return tail(head(arguments));
}

static struct value *set_cdr(struct value *arguments)
{
    expect(PAIR, head(arguments))->tail = second(arguments);
    return head(arguments);
}

static struct value *numbered_symbol(struct value *arguments)
{
    char name[32];
    snprintf(name, sizeof name, "s%ld", number_in(head(arguments)));
    return symbol(name);
}

static struct value *print(struct value *arguments)
{
    for (; arguments != NULL; arguments = arguments->tail) {
        print_value(stdout, arguments->head);
        putchar(arguments->tail ? ' ' : '\n');
    }
    return NULL;
}

static struct value *open_port(struct value *arguments)
{
    return port(open_handle(expect(SYMBOL, head(arguments))->name));
}

static struct handle *handle_in(struct value *port)
{
    if (expect(PORT, port)->handle == NULL)
        fail("closed", port);
    return port->handle;
}

static struct value *share_port(struct value *arguments)
{
    return port(cgc_retain(handle_in(head(arguments))));
}

static struct value *close_port(struct value *arguments)
{
    struct handle *handle = handle_in(head(arguments));
    head(arguments)->handle = NULL;
    cgc_release(handle);
    return NULL;
}

static struct value *read_port(struct value *arguments)
{
    struct handle *handle = handle_in(head(arguments));
    struct value *value = NULL;
    read_value(handle->file, &value);
    cgc_keep_alive(handle); /* reading allocates, which could finalize the handle under us */
    return value;
}

static struct value *open_files(struct value *arguments)
{
    (void)arguments;
    return number(count_open_files());
}

/* Returns (symbols KiB-in-use KiB-moved). */
static struct value *collect(struct value *arguments)
{
    struct cgc_stats stats;
    if (cgc_collect() != 0)
        fail("cannot collect", arguments);
    cgc_get_stats(&stats, sizeof stats);
    return pair(number(count_symbols()), pair(number(stats.live_bytes / 1024),
                                              pair(number(stats.moved_bytes / 1024), NULL)));
}

struct value *primitives(void)
{
    static const struct {
        const char *name;
        struct value *(*function)(struct value *arguments);
    } table[] = {
        {"+", add},
        {"<", less},
        {"eq?", same},
        {"cons", cons},
        {"car", car},
        {"cdr", cdr},
        {"set-cdr!", set_cdr},
        {"numbered-symbol", numbered_symbol},
        {"print", print},
        {"open", open_port},
        {"share", share_port},
        {"close", close_port},
        {"read", read_port},
        {"open-files", open_files},
        {"collect", collect},
    };
    struct value *list = NULL;
    for (size_t i = 0; i < sizeof table / sizeof *table; i++) {
        struct value *function = make((struct value){PRIMITIVE, .primitive = table[i].function});
        list = pair(pair(symbol(table[i].name), function), list);
    }
    return list;
}
