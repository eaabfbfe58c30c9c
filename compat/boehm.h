/* The interface of Boehm's collector, as its headers document it. Programs go on using those.
 *
 * A program may write to any exported variable, so each is read where it matters. */
#pragma once

#include "api/private.h"
#include "cgc.h"

typedef unsigned long GC_word;

enum { GC_SUCCESS, GC_DUPLICATE, GC_NO_MEMORY, GC_UNIMPLEMENTED, GC_NOT_FOUND };

/* The numbers of the kinds of block that are there from the start. */
enum { KIND_ATOMIC, KIND_NORMAL, KIND_UNCOLLECTABLE, KIND_ATOMIC_UNCOLLECTABLE, BUILT_IN_KINDS };

/* Defines a setting of the program's, with its two calls. */
// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and names
#define ACCESSORS(type, name, variable)   \
    EXPORT void GC_set_##name(type value) \
    {                                     \
        variable = value;                 \
    }                                     \
    EXPORT type GC_get_##name(void)       \
    {                                     \
        return variable;                  \
    }
#define SETTING(type, name, initial)             \
    static _Atomic(type) name = (type)(initial); \
    ACCESSORS(type, name, name)
#define EXPORTED_SETTING(type, name, initial) \
    EXPORT type GC_##name = initial;          \
    ACCESSORS(type, name, GC_##name)

/* On x86-64 a function need not know of further arguments, such as a file and a line. */
#define SAME_AS(function, name) EXPORT __typeof__(function) name ALIAS_OF(function)
// NOLINTEND(bugprone-macro-parentheses)

extern EXPORT int GC_all_interior_pointers, GC_finalize_on_demand, GC_find_leak;
extern EXPORT GC_word GC_gc_no, GC_non_gc_bytes;
extern EXPORT char *GC_stackbottom;
extern EXPORT void *GC_least_plausible_heap_addr, *GC_greatest_plausible_heap_addr;

EXPORT void *GC_malloc(size_t size);
EXPORT void *GC_malloc_atomic(size_t size);
EXPORT size_t GC_size(const void *block);
EXPORT size_t GC_get_heap_size(void);
EXPORT PRINTF_LIKE(1) void GC_err_printf(const char *format, ...);

/* collection.c. Another library's constructor may allocate before this one's has run. */
extern HIDDEN const struct private_calls *_Atomic attached_calls;
COLD const struct private_calls *attach(void);

static ALWAYS_INLINE const struct private_calls *library(void)
{
    const struct private_calls *calls = attached_calls;
    return likely(calls != NULL) ? calls : attach();
}

/* allocation.c */
size_t padded_request(size_t size);
void *out_of_memory(size_t request);

/* finalization.c */
size_t attend_finalizers(void);
void note_finalizer_due(void *block);
void review_toggle_references(void);
void finalize_in_order(void *block, cgc_finalizer *finalizer, void *context,
                       enum finalizer_order order);

/* kinds.c */
void trace_other_roots(struct cgc_tracer *tracer);
bool has_other_roots(void);
void note_disclaimer_due(void *block);

/* statistics.c */
void count_collection(void);
EXPORT void GC_incr_bytes_freed(size_t bytes);

/* Only for a program that has asked, since threads would contend for the sum. */
extern HIDDEN _Atomic bool counts_frees;

static inline struct cgc_stats current_stats(void)
{
    struct cgc_stats now;
    cgc_get_stats(&now, sizeof now);
    return now;
}

/* debugging.c */
void warn(char *format, GC_word argument);
_Noreturn void give_up(const char *message);
void report_leaks(void);
