#include "cli/report/word.h"

#include "cli/text.h"

#include <inttypes.h>

const char *const place_names[] = {
    "global",  "stack", "saved_register", "dead_stack", "register", "tls", "thread_descriptor",
    "mapping", "block", "kernel",         NULL,
};

static void describe_place(GString *text, const struct word *word)
{
    static const char *const nouns[] = {
        [PLACE_GLOBAL] = "word",
        [PLACE_STACK] = "stack slot",
        [PLACE_SAVED_REGISTER] = "caller's register saved",
        [PLACE_DEAD_STACK] = "word below the stack pointer",
        [PLACE_REGISTER] = "register",
        [PLACE_TLS] = "thread-local",
        [PLACE_DESCRIPTOR] = "pthread key or other word of the thread's descriptor",
        [PLACE_MAPPING] = "word",
        [PLACE_BLOCK] = "word",
        [PLACE_KERNEL] = "word",
    };
    g_string_append(text, nouns[word->place]);
    if (word->name && word->place != PLACE_GLOBAL) /* the chain's root names a global */
        g_string_append_printf(text, " %s", word->name);
    if (word->address)
        g_string_append_printf(text, " at 0x%" PRIx64, word->address);
    if (word->base)
        g_string_append_printf(text, " (offset %" PRIu64 " in the %s at 0x%" PRIx64 ")",
                               word->address - word->base, place_names[word->place], word->base);
}

const char *word_describe(const struct word *word)
{
    g_autoptr(GString) text = g_string_new("");
    describe_place(text, word);
    g_string_append_printf(text, " = 0x%" PRIx64, word->value);
    if (word->tagged)
        g_string_append(text, ", tagged");
    if (word->target_offset)
        g_string_append_printf(text, ", %" PRIu64 " byte(s) into its target", word->target_offset);
    g_string_append_printf(text, ", leading to %" PRIu64 " byte(s)", word->leads_to_bytes);
    return text_intern(text->str);
}
