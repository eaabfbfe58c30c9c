#include "api/public/entry.h"
#include "api/release.h"
#include "collect/registry/pins.h"
#include "collect/registry/root_ranges.h"
#include "collect/registry/tracers.h"
#include "os/clock.h"

#define LONGEST_STEP (3600 * SECOND)

EXPORT int cgc_collect(void)
{
    process_start();
    release_waiting(&(size_t){0}, CALLER());
    enum skip_reason failure = collector_collect();
    finalization_offer();
    return status_of(failure == SKIP_NONE ? 0 : EAGAIN);
}

EXPORT bool cgc_collect_step(uint64_t nanoseconds)
{
    process_start();
    bool has_more = collector_step(min_size(max_size(nanoseconds, 1), LONGEST_STEP));
    finalization_offer();
    return has_more;
}

EXPORT void cgc_disable(void)
{
    process_start();
    collector_disable();
}

EXPORT void cgc_enable(void)
{
    process_start();
    collector_enable();
}

static int change_pins(const void *address, int (*change)(struct block block))
{
    struct block block;
    enter_registry();
    return leave_registry(registry_find_block(address, &block) ? change(block) : EINVAL);
}

EXPORT int cgc_pin(const void *address)
{
    return change_pins(address, pins_add);
}

EXPORT int cgc_unpin(const void *address)
{
    return change_pins(address, pins_remove);
}

static int set_rule(const void *start, size_t size, enum range_rule rule)
{
    struct range range = {(uintptr_t)start, (uintptr_t)start + size};
    enter_registry();
    bool valid = range.start <= range.end && range.end <= INTPTR_MAX;
    if (valid && rule == RANGE_EXCLUDED)
        valid = range_size(range_overlap(range, region_range(&heap_region))) == 0;
    return leave_registry(valid ? root_ranges_set(range, rule) : EINVAL);
}

EXPORT int cgc_add_roots(const void *start, size_t size)
{
    return set_rule(start, size, RANGE_ADDED);
}

EXPORT int cgc_exclude_roots(const void *start, size_t size)
{
    return set_rule(start, size, RANGE_EXCLUDED);
}

EXPORT int cgc_reset_roots(const void *start, size_t size)
{
    return set_rule(start, size, RANGE_DEFAULT);
}

static int change_root_callbacks(int (*change)(struct callback callback),
                                 cgc_root_callback *callback, void *context)
{
    enter_registry();
    return leave_registry(callback ? change(callback_to(callback, context)) : EINVAL);
}

EXPORT int cgc_add_root_callback(cgc_root_callback *callback, void *context)
{
    return change_root_callbacks(tracers_add_roots, callback, context);
}

EXPORT int cgc_remove_root_callback(cgc_root_callback *callback, void *context)
{
    return change_root_callbacks(tracers_remove_roots, callback, context);
}

EXPORT void cgc_trace(struct cgc_tracer *tracer, const void *pointer)
{
    tracer->visit(tracer, (uintptr_t)pointer);
}

EXPORT void cgc_trace_range(struct cgc_tracer *tracer, const void *start, size_t size)
{
    tracer_visit_range(tracer, (struct range){(uintptr_t)start, (uintptr_t)start + size});
}
