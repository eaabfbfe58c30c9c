/* LeakSanitizer's interface, which programs reach through weak symbols. Outside the leaks mode only
 * __lsan_ignore_object does anything. */
#include "api/process.h"
#include "base/options.h"
#include "collect/collector.h"
#include "collect/registry/registry.h"
#include "collect/registry/root_ranges.h"
#include "heap/keep.h"
#include "inspect/inspect.h"
#include "inspect/report/report.h"
#include "preload/wrap/next.h"

#include <unistd.h>

static bool hunts_leaks(void)
{
    process_start();
    return options.mode == MODE_LEAKS;
}

WRAPPER void __lsan_ignore_object(const void *block)
{
    heap_keep_until_freed((uintptr_t)block);
}

WRAPPER void __lsan_disable(void)
{
    inspect_ignoring += hunts_leaks();
}

WRAPPER void __lsan_enable(void)
{
    inspect_ignoring -= inspect_ignoring > 0;
}

static void set_rule(const void *start, size_t size, enum range_rule rule)
{
    struct range range = {(uintptr_t)start, (uintptr_t)start + size};
    if (!hunts_leaks() || range.end <= range.start)
        return;
    registry_lock();
    root_ranges_set(range, rule);
    collector_unlock();
}

WRAPPER void __lsan_register_root_region(const void *start, size_t size)
{
    set_rule(start, size, RANGE_ADDED);
}

WRAPPER void __lsan_unregister_root_region(const void *start, size_t size)
{
    set_rule(start, size, RANGE_DEFAULT);
}

/* Takes the place of the check at exit, and ends the process if that fails. */
WRAPPER void __lsan_do_leak_check(void)
{
    struct ending ending = {0};
    if (hunts_leaks() && report_finish(&ending) && ending.status != 0)
        _exit(ending.status);
}

WRAPPER int __lsan_do_recoverable_leak_check(void)
{
    return hunts_leaks() && report_leaks_so_far();
}
