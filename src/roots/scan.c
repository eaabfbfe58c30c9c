/* Runs while the world is stopped. */
#include "os/arch/context.h"
#include "roots/contents.h"
#include "roots/entry.h"
#include "roots/kernel.h"
#include "roots/stacks.h"
#include "roots/threads.h"

#include <sys/mman.h>

static void visit_registers(const struct root_visitor *visitor, struct range saved, int thread)
{
    struct root root = {.kind = ROOT_REGISTERS, .readable = saved, .thread = thread, .name = ""};
    if (range_size(saved) != 0)
        visitor->visit(visitor->context, &root);
}

/* A signal frame may be where no other root is: in a heap block, or below a stack pointer. */
static void scan_registers(const struct root_visitor *visitor)
{
    visit_registers(visitor, entry_registers(), os_thread_id());
    EACH_THREAD (thread) {
        if (thread->state != THREAD_STOPPED)
            continue;
        uintptr_t base = (uintptr_t)&thread->thread_pointer;
        visit_registers(visitor, arch_general_registers(thread->context), thread->id);
        visit_registers(visitor, arch_vector_registers(thread->context), thread->id);
        visit_registers(visitor, (struct range){base, base + sizeof base}, thread->id);
    }
    visit_registers(visitor, interrupted_call_roots(), 0);
}

static bool is_module_data(const struct maps_entry *entry)
{
    return entry->backing == BACKING_FILE && !entry->shared;
}

static struct root label_of(const struct mapping *mapping)
{
    const struct maps_entry *entry = &mapping->entry;
    if (mapping->thread != 0)
        return (struct root){.kind = ROOT_STACK, .thread = mapping->thread, .name = entry->name};
    if (*entry->name == '\0' && mapping != survey_from(0)) {
        const struct maps_entry *before = &mapping[-1].entry;
        if (is_module_data(before) && (before->protection & PROT_WRITE) &&
            before->range.end == entry->range.start)
            entry = before; /* .bss */
    }
    return (struct root){.kind = is_module_data(entry) ? ROOT_DATA : ROOT_MAPPING,
                         .name = entry->name};
}

static void scan_mapping(struct reader *reader, const struct mapping *mapping)
{
    const struct root_visitor *visitor = reader->visitor;
    bool is_stack = mapping->thread != 0 || range_size(mapping->dead) != 0;
    if (visitor->claim && !is_stack && mapping_is_plain(mapping) &&
        visitor->claim(visitor->context, mapping->entry.range))
        return;
    reader->label = label_of(mapping);
    contents_visit(reader, mapping, (struct range){0, mapping->dead.start});
    uintptr_t rest = mapping->dead.end;
    if (range_size(mapping->dead_tls) != 0) {
        contents_visit(reader, mapping, (struct range){rest, mapping->dead_tls.start});
        rest = mapping->dead_tls.end;
    }
    contents_visit(reader, mapping, (struct range){rest, UINTPTR_MAX});
}

enum skip_reason roots_scan(const struct root_visitor *visitor)
{
    struct reader reader = {.visitor = visitor, .failure = kernel_roots_scan(visitor)};
    if (reader.failure != SKIP_NONE)
        return reader.failure;
    scan_registers(visitor);
    stacks_locate();
    EACH_MAPPING (mapping, ALL_ADDRESSES) {
        if (!mapping->is_ours && reader.failure == SKIP_NONE)
            scan_mapping(&reader, mapping);
    }
    return reader.failure;
}

enum skip_reason roots_scan_carefully(struct range range, const struct root_visitor *visitor)
{
    struct reader reader = {.visitor = visitor};
    EACH_MAPPING (mapping, range) {
        reader.label = (struct root){.kind = ROOT_MAPPING, .name = mapping->entry.name};
        contents_visit(&reader, mapping, range);
    }
    return reader.failure;
}
