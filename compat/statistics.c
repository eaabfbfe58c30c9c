#include "compat/boehm.h"

#include <string.h>

typedef void resize_function(GC_word size);

struct GC_prof_stats_s {
    GC_word heap_and_unmapped, free_and_unmapped, unmapped;
    GC_word allocated_since, allocated_before;
    GC_word non_gc_bytes, collections, marking_threads;
    GC_word reclaimed_since, reclaimed_before;
    GC_word freed_since, obtained;
};

EXPORT GC_word GC_gc_no;
EXPORTED_SETTING(resize_function *, on_heap_resize, NULL)

/* The totals as the last collection's marking ended. */
static struct {
    _Atomic size_t allocated, reclaimed, freed, heap;
} before;

static _Atomic uint64_t unmeasured_pauses;

/* What the program says that its own allocators have done; and GC_free, once it counts. */
static _Atomic size_t allocated_elsewhere, freed_elsewhere;

EXPORT void GC_incr_bytes_allocd(size_t bytes)
{
    allocated_elsewhere += bytes;
}

EXPORT void GC_incr_bytes_freed(size_t bytes)
{
    freed_elsewhere += bytes;
}

static size_t allocated_bytes(const struct cgc_stats *now)
{
    return now->allocated_bytes + allocated_elsewhere;
}

_Atomic bool counts_frees;

static size_t estimate_freed(const struct cgc_stats *now)
{
    return counts_frees ? 0 : excess(now->allocated_bytes, now->used_bytes + now->reclaimed_bytes);
}

static size_t freed_bytes(const struct cgc_stats *now)
{
    return estimate_freed(now) + freed_elsewhere;
}

void count_collection(void)
{
    struct cgc_stats now = current_stats();
    GC_gc_no++;
    before.allocated = allocated_bytes(&now);
    before.reclaimed = now.reclaimed_bytes;
    before.freed = freed_bytes(&now);
    if (atomic_exchange(&before.heap, now.heap_bytes) != now.heap_bytes && GC_on_heap_resize)
        GC_on_heap_resize(now.heap_bytes);
}

static struct GC_prof_stats_s profile(void)
{
    size_t allocated_before = before.allocated;
    struct cgc_stats now = current_stats();
    size_t obtained = max_size(*library()->mapped_bytes, now.heap_bytes);
    return (struct GC_prof_stats_s){
        .heap_and_unmapped = obtained,
        .free_and_unmapped = obtained - min_size(now.used_bytes, now.heap_bytes),
        .unmapped = obtained - now.heap_bytes,
        .allocated_since = allocated_bytes(&now) - allocated_before,
        .allocated_before = allocated_before,
        .non_gc_bytes = GC_non_gc_bytes,
        .collections = GC_gc_no,
        .reclaimed_since = excess(now.reclaimed_bytes, before.reclaimed),
        .reclaimed_before = before.reclaimed,
        .freed_since = excess(freed_bytes(&now), before.freed),
        .obtained = obtained,
    };
}

EXPORT size_t GC_get_prof_stats(struct GC_prof_stats_s *result, size_t size)
{
    struct GC_prof_stats_s now = profile();
    size_t known = min_size(size, sizeof now);
    memset(mempcpy(result, &now, known), 0xff, size - known);
    return known;
}

SAME_AS(GC_get_prof_stats, GC_get_prof_stats_unsafe);

EXPORT void GC_get_heap_usage_safe(GC_word *heap, GC_word *free_bytes, GC_word *unmapped,
                                   GC_word *allocated_since, GC_word *allocated)
{
    struct GC_prof_stats_s now = profile();
    if (heap)
        *heap = now.heap_and_unmapped - now.unmapped;
    if (free_bytes)
        *free_bytes = now.free_and_unmapped - now.unmapped;
    if (unmapped)
        *unmapped = now.unmapped;
    if (allocated_since)
        *allocated_since = now.allocated_since;
    if (allocated)
        *allocated = now.allocated_before + now.allocated_since;
}

EXPORT GC_word GC_get_gc_no(void)
{
    return GC_gc_no;
}

EXPORT size_t GC_get_heap_size(void)
{
    return current_stats().heap_bytes;
}

EXPORT size_t GC_get_free_bytes(void)
{
    struct cgc_stats now = current_stats();
    return excess(now.heap_bytes, now.used_bytes);
}

EXPORT size_t GC_get_memory_use(void)
{
    return current_stats().used_bytes;
}

EXPORT size_t GC_get_total_bytes(void)
{
    struct cgc_stats now = current_stats();
    return allocated_bytes(&now);
}

EXPORT size_t GC_get_bytes_since_gc(void)
{
    return profile().allocated_since;
}

EXPORT size_t GC_get_expl_freed_bytes_since_gc(void)
{
    size_t freed = profile().freed_since;
    if (!atomic_exchange(&counts_frees, true)) /* the count goes on from the estimate */
        freed_elsewhere = before.freed + freed;
    return freed;
}

EXPORT size_t GC_get_unmapped_bytes(void)
{
    return profile().unmapped;
}

EXPORT size_t GC_get_obtained_from_os_bytes(void)
{
    return profile().obtained;
}

EXPORT void GC_start_performance_measurement(void)
{
    unmeasured_pauses = current_stats().total_pause_ns;
}

EXPORT unsigned long GC_get_full_gc_total_time(void)
{
    enum { NANOSECONDS_PER_MILLISECOND = 1000 * 1000 };
    return excess(current_stats().total_pause_ns, unmeasured_pauses) / NANOSECONDS_PER_MILLISECOND;
}
