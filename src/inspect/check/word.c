/* Runs while the world is stopped. */
#include "inspect/check/word.h"

#include "inspect/check/static_tls.h"
#include "os/readable.h"
#include "os/unwind.h"
#include "roots/entry.h"
#include "roots/survey.h"
#include "roots/threads.h"

#include <string.h>
#include <sys/mman.h>

struct thread_view {
    int id;
    uintptr_t thread_pointer;
    const ucontext_t *context; /* NULL for a caller that no signal interrupted */
};

struct wire_word word_of_edge(const struct edge *edge)
{
    return (struct wire_word){
        .thread = (uint32_t)edge->root->thread,
        .address = edge->place,
        .value = edge->word,
        .target_offset = without_tag(edge->word) - edge->target.start,
        .is_tagged = without_tag(edge->word) != edge->word,
    };
}

static bool load(void *unused, uintptr_t address, uintptr_t *word)
{
    (void)unused;
    if (address % sizeof *word != 0 || !address_is_readable(address))
        return false;
    *word = *(const uintptr_t *)address;
    return true;
}

/* The loader still lists a module that a stopped dlclose has unmapped. */
static bool find_rule(uintptr_t instruction, struct frame_rule *rule)
{
    const struct mapping *mapping = survey_at(instruction);
    return mapping && (mapping->entry.protection & PROT_EXEC) &&
           unwind_find_rule(instruction, rule) && !rule->outermost;
}

static bool step_out(struct arch_frame *frame, struct frame_rule *rule)
{
    return find_rule(frame->instruction, rule) && unwind_step(frame, rule, load, NULL);
}

static void find_frames(struct wire_word *word, struct word_context *context,
                        struct arch_frame frame)
{
    struct frame_rule rule;
    for (uintptr_t inner = frame.instruction;
         context->depth < MOST_WORD_FRAMES && step_out(&frame, &rule); inner = frame.instruction) {
        if (word->address >= frame.stack_pointer)
            continue;
        if (context->depth == 0 &&
            range_contains(unwind_saved_registers(&rule, frame.stack_pointer), word->address))
            word->place = WIRE_IN_SAVED_REGISTER;
        context->frames[context->depth++] = inner + 1;
    }
}

static void place_in_register(struct wire_word *word, const char *name)
{
    word->place = WIRE_IN_REGISTER;
    word->address = 0;
    memcpy(word->register_name, name, strnlen(name, sizeof word->register_name));
}

/* The scan does not tell which register it read, so this goes by the value. */
static const char *find_register(const ucontext_t *context, uintptr_t value)
{
    struct range areas[] = {arch_general_registers(context), arch_vector_registers(context)};
    for (size_t i = 0; i < COUNT_OF(areas); i++) {
        const void *saved =
            memmem((const void *)areas[i].start, range_size(areas[i]), &value, sizeof value);
        if (saved)
            return arch_register_saved_at(context, (uintptr_t)saved);
    }
    return "";
}

static bool locate_in_stack(struct wire_word *word, struct word_context *context,
                            struct thread_view thread)
{
    const char *name =
        thread.context ? arch_register_saved_at(thread.context, word->address) : NULL;
    if (name) {
        place_in_register(word, name);
        return true;
    }
    struct arch_frame frame = thread.context ? arch_interrupted_frame(thread.context)
                                             : arch_suspended_frame(entry_registers().end);
    /* The kernel lists a thread's stack and a mapping just above it as one. */
    if (range_contains((struct range){frame.stack_pointer, word->address}, thread.thread_pointer))
        return false;
    bool is_dead = word->address < frame.stack_pointer - ARCH_RED_ZONE;
    word->place = is_dead ? WIRE_IN_DEAD_STACK : WIRE_IN_STACK;
    if (!is_dead)
        find_frames(word, context, frame);
    return true;
}

static bool locate_in_tls(struct wire_word *word, struct word_context *context,
                          struct thread_view thread)
{
    struct tls_place place = {0};
    if (!static_tls_find(word->address, thread.thread_pointer, &place) &&
        !range_contains(arch_descriptor_of(thread.thread_pointer), word->address))
        return false;
    word->place = place.module ? WIRE_IN_TLS : WIRE_IN_DESCRIPTOR;
    word->thread = (uint32_t)thread.id;
    word->variable = place.offset;
    context->tls_module = place.module;
    return true;
}

static bool locate_in_thread(struct wire_word *word, struct word_context *context,
                             enum root_kind kind, struct thread_view thread)
{
    bool is_its_root = word->thread == (uint32_t)thread.id;
    if (kind == ROOT_REGISTERS) {
        if (is_its_root)
            place_in_register(word,
                              thread.context ? find_register(thread.context, word->value) : "");
        return is_its_root;
    }
    /* The main thread's TLS is not with its stack. */
    return (thread.thread_pointer != 0 && locate_in_tls(word, context, thread)) ||
           (is_its_root && locate_in_stack(word, context, thread));
}

static bool locate_in_threads(struct wire_word *word, struct word_context *context,
                              enum root_kind kind, const ucontext_t *interrupted)
{
    struct thread_view caller = {os_thread_id(), arch_thread_pointer(), interrupted};
    if (locate_in_thread(word, context, kind, caller))
        return true;
    EACH_THREAD (thread) {
        struct thread_view other = {thread->id, thread->thread_pointer, thread->context};
        if (thread->state == THREAD_STOPPED && locate_in_thread(word, context, kind, other))
            return true;
    }
    return false;
}

void word_locate(struct wire_word *word, struct word_context *context, enum root_kind kind,
                 const ucontext_t *interrupted)
{
    if (kind != ROOT_KERNEL && locate_in_threads(word, context, kind, interrupted))
        return;
    const struct mapping *mapping = survey_at(word->address);
    word->thread = 0;
    word->base = mapping ? mapping->entry.range.start : 0;
    if (mapping == NULL) /* registers of no thread are the arguments of an interrupted call */
        word->place = WIRE_IN_KERNEL;
    else
        word->place = kind == ROOT_DATA ? WIRE_IN_GLOBAL : WIRE_IN_MAPPING;
}
