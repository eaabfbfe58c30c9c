/* The common calls of Boehm's collector, as its gc.h documents them, on top of cgc.h alone.
 * Programs go on using that header. */
#pragma once

#include "base/compiler.h"
#include "cgc.h"

typedef unsigned long GC_word;

enum { GC_SUCCESS, GC_DUPLICATE, GC_NO_MEMORY };

static inline struct cgc_stats current_stats(void)
{
    struct cgc_stats now;
    cgc_get_stats(&now, sizeof now);
    return now;
}
