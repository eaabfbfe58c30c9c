/* Runs while the world is stopped.
 *
 * What lies below a stack pointer is dead only down to the start of that stack, and only if the
 * thread is not on a smaller stack carved from one of its frames. When unsure, nothing is dead. */
#include "roots/stacks.h"

#include "os/readable.h"
#include "roots/contents.h"
#include "roots/entry.h"
#include "roots/frames.h"
#include "roots/threads.h"

#include <link.h>
#include <string.h>
#include <sys/single_threaded.h>

enum { DESCRIPTOR_REACH = ARCH_DESCRIPTOR_REACH, SMALLEST_DESCRIPTOR = 1024 };

#define SMALLEST_USUAL_STACK (64 * KIB)
#define LARGEST_USUAL_GUARD (64 * KIB)

struct descriptor {
    uintptr_t address;
    int id; /* 0 once the thread has exited, and -1 once it is joined */
    struct range stack;
    size_t guard_size; /* at the start of `stack`; 0 if the program supplied that */
};

/* glibc's thread descriptor ends a thread's stack, but for this much of the modules' TLS. */
static size_t tls_above;

static int count_tls(struct dl_phdr_info *module, size_t size, void *unused)
{
    (void)size, (void)unused;
    for (size_t i = 0; i < module->dlpi_phnum; i++)
        tls_above += module->dlpi_phdr[i].p_type == PT_TLS ? module->dlpi_phdr[i].p_memsz : 0;
    return 0;
}

void stacks_init(void)
{
    if (ARCH_TLS_FOLLOWS_DESCRIPTOR)
        dl_iterate_phdr(count_tls, NULL);
}

/* The end of the descriptor at `address`. */
static uintptr_t descriptor_end(uintptr_t address)
{
    return address + range_size(arch_descriptor_of(0));
}

/* Where a descriptor keeps the start, size and guard size of its stack depends on the version, but
 * nothing else in it describes a block that it ends. */
static bool parse_descriptor(const uintptr_t *words, size_t count, uintptr_t address,
                             struct descriptor *descriptor)
{
    size_t id_index = ARCH_DESCRIPTOR_ID_OFFSET / sizeof *words;
    if (count < SMALLEST_DESCRIPTOR / sizeof *words || !arch_is_descriptor(words, address))
        return false;
    struct range reach = {address + ARCH_DESCRIPTOR_ID_OFFSET,
                          address + tls_above + DESCRIPTOR_REACH + 1};
    if (ARCH_TLS_FOLLOWS_DESCRIPTOR)
        count = min_size(count, (descriptor_end(address) - address) / sizeof *words);
    for (size_t i = count - 3; i > id_index; i--) {
        uintptr_t start = words[i], size = words[i + 1], guard_size = words[i + 2];
        if (start > size && start < address && range_contains(reach, start + size) &&
            guard_size < size && guard_size % os_page_size() == 0) {
            *descriptor = (struct descriptor){
                address, (int)words[id_index], {start, start + size}, guard_size};
            return true;
        }
    }
    return false;
}

/* The stack that the thread started on, if that is in `mapping`. Otherwise empty. */
static struct range own_stack(const struct mapping *mapping, int id, uintptr_t thread_pointer)
{
    uintptr_t address = arch_descriptor_of(thread_pointer).start;
    struct range range = mapping->entry.range, none = {0, 0};
    if (strcmp(mapping->entry.name, "[stack]") == 0)
        return id == os_process_id() ? range : none;
    if (!range_contains(range, address) || address % ARCH_DESCRIPTOR_ALIGNMENT != 0)
        return none;
    uintptr_t words[DESCRIPTOR_REACH / sizeof(uintptr_t)];
    contents_copy(words, mapping, (struct range){address, address + sizeof words});
    struct descriptor descriptor;
    if (!parse_descriptor(words, COUNT_OF(words), address, &descriptor) || descriptor.id != id)
        return none;
    return range_overlap(range, (struct range){descriptor.stack.start, address});
}

static void locate_running(int id, struct arch_frame frame, size_t red_zone,
                           uintptr_t thread_pointer)
{
    uintptr_t lowest_in_use = align_down(frame.stack_pointer - red_zone, sizeof(uintptr_t));
    struct mapping *mapping = survey_at(lowest_in_use);
    if (mapping == NULL || mapping->is_ours || range_size(mapping->dead) != 0)
        return;
    mapping->thread = id;
    struct range stack = own_stack(mapping, id, thread_pointer);
    if (range_contains(stack, lowest_in_use) &&
        frames_reach_start(frame, (struct range){lowest_in_use, stack.end}))
        mapping->dead = (struct range){align_up(stack.start, sizeof(uintptr_t)), lowest_in_use};
}

/* The descriptor of the thread whose stack ends at `end`, in `mapping`. */
static bool find_descriptor(const struct mapping *mapping, uintptr_t end, struct descriptor *found)
{
    uintptr_t words[DESCRIPTOR_REACH / sizeof(uintptr_t)];
    uintptr_t first = align_down(end - tls_above, ARCH_DESCRIPTOR_ALIGNMENT) - sizeof words;
    contents_copy(words, mapping, (struct range){first, first + sizeof words});
    for (size_t i = 0; i < COUNT_OF(words); i += ARCH_DESCRIPTOR_ALIGNMENT / sizeof *words) {
        if (parse_descriptor(words + i, COUNT_OF(words) - i, first + i * sizeof *words, found) &&
            found->stack.end == end)
            return true;
    }
    return false;
}

/* Where the stack that ends at `end` starts, if more of the mapping lies below it. Otherwise 0. */
static uintptr_t boundary_below(const struct mapping *mapping, uintptr_t end)
{
    struct descriptor found;
    bool is_inside = find_descriptor(mapping, end, &found) &&
                     found.stack.start > mapping->entry.range.start &&
                     found.stack.start % os_page_size() == 0;
    return is_inside ? found.stack.start : 0;
}

/* From 2.42, glibc's guards are marks in the page table, so the kernel merges neighbouring stacks
 * into one mapping. This gives each an entry of its own. */
static void separate_stacks(struct mapping *mapping)
{
    const struct mapping whole = *mapping;
    size_t boundaries = 0;
    for (uintptr_t at = whole.entry.range.end; (at = boundary_below(&whole, at)) != 0;)
        boundaries++;
    if (boundaries == 0 || !survey_repeat(mapping, boundaries))
        return;
    for (struct mapping *part = mapping + boundaries; part > mapping; part--) {
        uintptr_t start = boundary_below(&whole, part->entry.range.end);
        part->entry.range.start = part[-1].entry.range.end = start ? start : part->entry.range.end;
    }
}

static bool follows_guard(const struct mapping *mapping)
{
    return mapping != survey_from(0) && mapping[-1].entry.protection == 0 &&
           mapping[-1].entry.range.end == mapping->entry.range.start;
}

static bool starts_stack(const struct mapping *mapping, const struct descriptor *descriptor)
{
    uintptr_t start = mapping->entry.range.start;
    if (descriptor->stack.start == start)
        return true;
    return descriptor->stack.start + descriptor->guard_size == start && follows_guard(mapping);
}

/* Before Linux 6.7, the kernel merges a stack with the plain memory above it. Then only a stack of
 * a usual size, a power of two, is found. */
static bool find_first_descriptor(const struct mapping *mapping, struct descriptor *found)
{
    struct range range = mapping->entry.range;
    if (find_descriptor(mapping, range.end, found))
        return true;
    if (!follows_guard(mapping) || range_size(mapping[-1].entry.range) > LARGEST_USUAL_GUARD)
        return false;
    for (size_t size = SMALLEST_USUAL_STACK; size < range_size(range); size *= 2) {
        if (find_descriptor(mapping, range.start + size, found))
            return true;
    }
    return false;
}

/* glibc keeps the stacks of finished threads for reuse. Their descriptors still matter: they hold
 * the result, and the table of TLS blocks. A fork makes the parent's other threads look exited, but
 * the child may well use what their frames held. */
static void locate_finished(struct mapping *mapping)
{
    struct descriptor found;
    if (find_first_descriptor(mapping, &found) && found.guard_size != 0 &&
        starts_stack(mapping, &found) &&
        (found.id == -1 || (found.id == 0 && !entry_was_forked()))) {
        mapping->dead = (struct range){mapping->entry.range.start, found.address};
        if (ARCH_TLS_FOLLOWS_DESCRIPTOR)
            mapping->dead_tls = (struct range){descriptor_end(found.address), found.stack.end};
    }
}

/* A process that never had a second thread has no such stacks. */
static bool may_hold_thread_stack(const struct mapping *mapping)
{
    return !__libc_single_threaded && mapping->thread == 0 && range_size(mapping->dead) == 0 &&
           !mapping->is_ours && mapping_is_plain(mapping);
}

static bool knows_descriptor_layout(uintptr_t thread_pointer, int own_id)
{
    uintptr_t field = arch_descriptor_of(thread_pointer).start + ARCH_DESCRIPTOR_ID_OFFSET;
    return address_is_readable(field) && *(const int *)field == own_id;
}

void stacks_locate(void)
{
    int caller = os_thread_id();
    uintptr_t thread_pointer = arch_thread_pointer();
    bool knows_layout = knows_descriptor_layout(thread_pointer, caller);
    EACH_MAPPING (mapping, ALL_ADDRESSES) {
        if (knows_layout && may_hold_thread_stack(mapping))
            separate_stacks(mapping);
    }
    locate_running(caller, arch_suspended_frame(entry_registers().end), 0, thread_pointer);
    EACH_THREAD (thread) {
        if (thread->state == THREAD_STOPPED)
            locate_running(thread->id, arch_interrupted_frame(thread->context), ARCH_RED_ZONE,
                           thread->thread_pointer);
    }
    EACH_MAPPING (mapping, ALL_ADDRESSES) {
        if (knows_layout && may_hold_thread_stack(mapping))
            locate_finished(mapping);
    }
}
