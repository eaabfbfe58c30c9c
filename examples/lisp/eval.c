/* The evaluator. Variables are lists of (name . value). */
#include "lisp.h"

#include <cgc.h>

static struct value *globals, *quote_form, *if_form, *lambda_form, *define_form, *set_form;

static struct value *eval(struct value *expression, struct value *locals);

static struct value *find(const struct value *name, struct value *variables)
{
    while (variables != NULL && variables->head->head != name)
        variables = variables->tail;
    return variables ? variables->head : NULL;
}

static struct value *variable(const struct value *name, struct value *locals)
{
    struct value *found = find(name, locals);
    if (found == NULL && (found = find(name, globals)) == NULL)
        fail("undefined", name);
    return found;
}

static struct value *eval_each(struct value *list, struct value *locals)
{
    if (list == NULL)
        return NULL;
    struct value *first = eval(head(list), locals);
    return pair(first, eval_each(list->tail, locals));
}

static struct value *bind(struct value *names, struct value *values, struct value *locals)
{
    for (; names != NULL; names = tail(names), values = tail(values))
        locals = pair(pair(head(names), head(values)), locals);
    return locals;
}

static struct value *define(struct value *name, struct value *value)
{
    globals = pair(pair(name, value), globals);
    return name;
}

/* A call in tail position goes round the loop, so that iteration needs no stack. */
static struct value *eval(struct value *expression, struct value *locals)
{
    while (expression != NULL && expression->type == PAIR) {
        struct value *form = expression->head, *rest = expression->tail;
        if (form == quote_form)
            return head(rest);
        if (form == lambda_form)
            return make((struct value){CLOSURE, .head = rest, .tail = locals});
        if (form == define_form)
            return define(head(rest), eval(head(tail(rest)), locals));
        if (form == set_form)
            return variable(head(rest), locals)->tail = eval(head(tail(rest)), locals);
        if (form == if_form) {
            expression = head(eval(head(rest), locals) ? tail(rest) : tail(tail(rest)));
            continue;
        }
        struct value *function = eval(form, locals), *arguments = eval_each(rest, locals);
        if (function != NULL && function->type == PRIMITIVE)
            return function->primitive(arguments);
        struct value *closure = expect(CLOSURE, function), *code = closure->head;
        locals = bind(head(code), arguments, closure->tail);
        for (code = tail(code); tail(code) != NULL; code = tail(code))
            eval(head(code), locals);
        expression = head(code);
    }
    if (expression != NULL && expression->type == SYMBOL)
        return variable(expression, locals)->tail;
    return expression;
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("usage: lisp FILE\n", stderr);
        return 2;
    }
    quote_form = symbol("quote");
    if_form = symbol("if");
    lambda_form = symbol("lambda");
    define_form = symbol("define");
    set_form = symbol("set!");
    globals = primitives();
    define(symbol("this-file"), symbol(argv[1]));

    struct handle *source = open_handle(argv[1]);
    struct value *expression;
    while (read_value(source->file, &expression))
        eval(expression, NULL);
    cgc_release(source);
    return 0;
}
