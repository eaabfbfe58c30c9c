/* `cgc leaks --pid --reachable` names the one word that holds a growing queue. */
#include "support/launch.h"

#include <criterion/criterion.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define ASK(flags) "ASK='" COMMAND " leaks --reachable --pid $TARGET " flags "' "

/* Of 40 bytes each, or 48 where the report has only the sizes of slots. */
enum { FORGOTTEN_NODES = 99900 };

static const char *const modes[] = {"mode=collect", "sample=4K", "mode=leaks,exit_code=0"};

struct answer {
    const char *told; /* by the program */
    const char *root;
    json_t *word;
    char *text;
};

static const char *text_at(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key)) ?: "";
}

static json_int_t number_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

/* With sampling, the chain ends at the last node that is a sample. */
static bool is_the_queue(const json_t *link)
{
    return number_at(link, "blocks") > FORGOTTEN_NODES - 1000 &&
           number_at(link, "blocks") <= FORGOTTEN_NODES &&
           number_at(json_object_get(link, "word"), "leads_to_bytes") > FORGOTTEN_NODES * 15L;
}

/* The word that points to the forgotten nodes, in the chain of any group. */
static struct answer ask(const char *options, const char *scenario)
{
    struct launch run =
        launch(options, ASK("--format json") "exec " PROGRAMS "holders %s", scenario);
    json_t *report = json_loads(run.output, 0, NULL), *group;
    cr_assert(run.status == 0 && report, "status %d\n%s%s", run.status, run.output, run.errors);
    size_t index;
    json_array_foreach(json_object_get(report, "reachable"), index, group)
    {
        json_t *chain = json_object_get(group, "chain"), *links = json_object_get(chain, "links");
        json_t *last = json_array_get(links, json_array_size(links) - 1);
        if (is_the_queue(last))
            return (struct answer){run.errors, text_at(chain, "root"),
                                   json_object_get(last, "word"), json_dumps(chain, 0)};
    }
    cr_assert_fail("%s, %s: no chain leads to the queue\n%.4000s", scenario, options, run.output);
    abort();
}

static void expect_as_told(const struct answer *answer, const char *key, uint64_t reported)
{
    const char *line = strstr(answer->told, key);
    if (line)
        cr_expect_eq(reported, strtoull(line + strlen(key), NULL, 0), "%s%s", answer->told,
                     answer->text);
}

struct holder {
    const char *place, *root, *name, *function;
    json_int_t offset, target_offset;
    bool tagged;
};

static void expect_word(const struct answer *answer, struct holder expected)
{
    const json_t *word = answer->word, *frame = json_array_get(json_object_get(word, "stack"), 0);
    const char *text = answer->text;
    cr_expect_str_eq(text_at(word, "place"), expected.place, "%s", text);
    cr_expect(strstr(answer->root, expected.root) == answer->root, "%s", text);
    cr_expect_str_eq(text_at(word, "name"), expected.name ?: "", "%s", text);
    cr_expect_str_eq(text_at(frame, "function"), expected.function ?: "", "%s", text);
    cr_expect_eq(number_at(word, "target_offset"), expected.target_offset, "%s", text);
    cr_expect_eq(json_is_true(json_object_get(word, "tagged")), expected.tagged, "%s", text);
    if (expected.offset)
        cr_expect_eq(number_at(word, "offset"), expected.offset, "%s", text);
    expect_as_told(answer, "address", strtoull(text_at(word, "address"), NULL, 0));
    expect_as_told(answer, "value", strtoull(text_at(word, "value"), NULL, 0));
    if (strcmp(expected.root, "thread") == 0)
        expect_as_told(answer, "thread", (uint64_t)number_at(word, "thread"));
}

static void expect_holder(const char *scenario, struct holder expected)
{
    for (size_t i = 0; i < sizeof modes / sizeof *modes; i++) {
        struct answer answer = ask(modes[i], scenario);
        expect_word(&answer, expected);
    }
}

Test(holder, is_a_global)
{
    struct holder global = {"global", "global globals+0x10 in holders", .name = "globals+0x10"};
    expect_holder("global", global);
    global.tagged = true, global.target_offset = 16;
    expect_holder("tagged_interior", global);
}

Test(holder, is_a_stack_slot)
{
    expect_holder("main_stack", (struct holder){"stack", "thread", .function = "main_stack"});
    expect_holder("thread_stack", (struct holder){"stack", "thread", .function = "keep_in_frame"});
}

Test(holder, is_a_register)
{
    expect_holder("main_register", (struct holder){"register", "thread", .name = WAITING_REGISTER});
    expect_holder("thread_register",
                  (struct holder){"register", "thread", .name = WAITING_REGISTER});
}

Test(holder, is_thread_local)
{
    expect_holder("main_tls", (struct holder){"tls", "thread", .name = "per_thread+0x8"});
    expect_holder("thread_tls", (struct holder){"tls", "thread", .name = "per_thread+0x8"});
    expect_holder("thread_key", (struct holder){"thread_descriptor", .root = "thread"});
}

Test(holder, is_in_a_mapping)
{
    expect_holder("mapping", (struct holder){"mapping", .root = "mapping at 0x"});
}

Test(holder, is_in_a_block)
{
    expect_holder("block", (struct holder){"block", "global globals in", .offset = 8});
    expect_holder("block_and_mixed_sizes",
                  (struct holder){"block", "global globals in", .offset = 8});
    expect_holder("block_among_others",
                  (struct holder){"block", "global globals in", .offset = 3000 * sizeof(void *)});
}

static void expect_in_text(const char *scenario, const char *part)
{
    struct launch run = launch("", ASK("") "exec " PROGRAMS "holders %s", scenario);
    cr_expect(strstr(run.output, part), "no '%s' in\n%s%s", part, run.output, run.errors);
}

Test(holder, is_named_in_text)
{
    expect_in_text("thread_stack",
                   "leading to 4795200 byte(s)\n      its frame is in keep_in_frame");
    expect_in_text("thread_register", " (holders)\n    register " WAITING_REGISTER " = 0x");
    expect_in_text("block", " (offset 8 in the block at 0x");
    expect_in_text("tagged_interior", ", tagged, 16 byte(s) into its target, leading to");
}
