#include "collect/tracking.h"

#include "base/options.h"
#include "base/stats.h"
#include "heap/page_map.h"
#include "os/syscall.h"
#include "os/write_tracker.h"

#include <sys/prctl.h>

#define RETIRED_AT_ONCE (256 * MIB)

static bool forbidden;
static size_t retired_bytes;

static bool is_allowed(void)
{
    bool forced = options.generational == SWITCH_ON || options.incremental == SWITCH_ON;
    if (forbidden)
        stats.tracking_problem = "the program uses userfaultfd itself";
    else if (!forced && os_syscall(SYS_prctl, PR_GET_SECCOMP) != 0)
        stats.tracking_problem = "a seccomp filter might kill the process for userfaultfd";
    else
        return true;
    return false;
}

bool tracking_begin(void)
{
    retired_bytes = 0;
    if (is_allowed())
        stats.tracking_problem = write_tracker_begin();
    return stats.tracking_problem == NULL;
}

void tracking_end(void)
{
    write_tracker_end();
}

size_t tracking_take_faults(void)
{
    static size_t counted;
    size_t before = counted;
    counted = memory_fault_count();
    return excess(counted, before);
}

void tracking_forbid(void)
{
    forbidden = true;
    write_tracker_close();
}

bool tracking_retire_some(void)
{
    if (!write_tracker_is_open())
        return false;
    struct range step = {page_map.base + retired_bytes,
                         page_map.base + retired_bytes + RETIRED_AT_ONCE};
    step = range_overlap(step, region_range(&heap_region));
    retired_bytes += RETIRED_AT_ONCE;
    if (range_size(step) > 0)
        write_tracker_forget(step);
    else
        write_tracker_close();
    return write_tracker_is_open();
}

void tracking_after_fork(void)
{
    write_tracker_close();
}
