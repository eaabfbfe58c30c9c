#include "preload/wrap/noted.h"

#include "os/clock.h"
#include "preload/wrap/symbols.h"

/* libc's own function, for the vDSO's speed: libraries such as libfaketime replace the public one.
 */
static uint64_t read_clock(clockid_t clock)
{
    static __typeof__(&clock_gettime) _Atomic function;
    if (unlikely(function == NULL))
        function = symbol_address(object_libc(), "clock_gettime");
    struct timespec now;
    function(clock, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

uint64_t start_time_precise(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t start_time_coarse(void)
{
    const uint64_t longest_tick = 10 * MILLISECOND;
    return read_clock(CLOCK_MONOTONIC_COARSE) + longest_tick;
}
