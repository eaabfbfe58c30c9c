/* Compiler attributes and small arithmetic that every folder uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

#define EXPORT __attribute__((visibility("default")))
/* On an `extern` variable, saves a load through the global offset table. */
#define HIDDEN __attribute__((visibility("hidden")))
#if __has_attribute(copy)
#define ALIAS_OF(function) __attribute__((alias(#function), copy(function)))
#else
#define ALIAS_OF(function) __attribute__((alias(#function)))
#endif
#define NOINLINE __attribute__((noinline))
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define COLD __attribute__((cold, noinline))
#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

/* `alignment` is a power of two. */
static inline uintptr_t align_down(uintptr_t value, size_t alignment)
{
    return value & ~(uintptr_t)(alignment - 1);
}

static inline uintptr_t align_up(uintptr_t value, size_t alignment)
{
    return align_down(value + alignment - 1, alignment);
}

static inline bool is_power_of_two(size_t value)
{
    return value != 0 && (value & (value - 1)) == 0;
}

static inline size_t min_size(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* How far `value` lies above `level`, or 0. */
static inline size_t excess(size_t value, size_t level)
{
    return value - min_size(value, level);
}

static inline size_t max_size(size_t a, size_t b)
{
    return a > b ? a : b;
}

/* The addresses from `start` up to, and not including, `end`. */
struct range {
    uintptr_t start, end;
};

static inline size_t range_size(struct range range)
{
    return range.end - range.start;
}

static inline bool range_contains(struct range range, uintptr_t address)
{
    return address - range.start < range.end - range.start;
}

/* Empty, with `start == end`, when the two do not meet. */
static inline struct range range_overlap(struct range a, struct range b)
{
    uintptr_t start = max_size(a.start, b.start);
    return (struct range){start, max_size(start, min_size(a.end, b.end))};
}
