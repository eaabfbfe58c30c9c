/* glibc's functions for tuning and inspecting the heap. */
#include "api/process.h"
#include "heap/heap.h"
#include "heap/idle.h"

#include <errno.h>
#include <limits.h>
#include <malloc.h>
#include <stdio.h>

static struct heap_usage measure(void)
{
    process_start();
    return heap_measure();
}

EXPORT int malloc_trim(size_t pad)
{
    (void)pad;
    process_start();
    return idle_trim();
}

/* Every parameter tunes something that only glibc's allocator has. It accepts any of them too. */
EXPORT int mallopt(int parameter, int value)
{
    (void)parameter;
    (void)value;
    return 1;
}

/* Large blocks are in the arena like the rest, so the fields for mapped blocks are zero. */
EXPORT struct mallinfo2 mallinfo2(void)
{
    struct heap_usage usage = measure();
    size_t held = usage.in_spans + usage.idle, live = usage.small_bytes + usage.large_bytes;
    return (struct mallinfo2){
        .arena = held, .uordblks = live, .fordblks = held - live, .keepcost = usage.idle};
}

static int saturated(size_t value)
{
    return (int)min_size(value, INT_MAX);
}

static struct mallinfo narrow_info(void)
{
    struct mallinfo2 info = mallinfo2();
    return (struct mallinfo){.arena = saturated(info.arena),
                             .uordblks = saturated(info.uordblks),
                             .fordblks = saturated(info.fordblks),
                             .keepcost = saturated(info.keepcost)};
}

/* These two write to the program's streams, with no lock of ours held. */
EXPORT void malloc_stats(void)
{
    struct mallinfo2 info = mallinfo2();
    fprintf(stderr, "Total (cgc):\nsystem bytes     = %10zu\nin use bytes     = %10zu\n",
            info.arena, info.uordblks);
}

EXPORT int malloc_info(int flags, FILE *stream)
{
    if (flags != 0)
        return EINVAL; /* as glibc does, whatever its manual says */
    struct heap_usage usage = measure();
    fprintf(stream,
            "<malloc version=\"1\">\n"
            "<total type=\"small\" count=\"%zu\" size=\"%zu\"/>\n"
            "<total type=\"large\" count=\"%zu\" size=\"%zu\"/>\n"
            "<system type=\"current\" size=\"%zu\"/>\n"
            "<aspace type=\"total\" size=\"%zu\"/>\n"
            "</malloc>\n",
            usage.small_blocks, usage.small_bytes, usage.large_blocks, usage.large_bytes,
            usage.in_spans + usage.idle, usage.mapped);
    return 0;
}

EXPORT struct mallinfo mallinfo(void) ALIAS_OF(narrow_info);
EXPORT struct mallinfo __libc_mallinfo(void) ALIAS_OF(narrow_info);
EXPORT int __libc_mallopt(int parameter, int value) ALIAS_OF(mallopt);
