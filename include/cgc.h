/* cgc: a conservative garbage-collecting malloc.
 *
 * Link with `pkg-config --cflags --libs cgc`, and stop calling free. There is nothing to initialise
 * and no thread to register: malloc, new and the functions here share one collected heap.
 *
 * Every function is thread-safe, and none is for signal handlers. One that fails returns NULL or -1
 * and sets errno: ENOMEM, or EINVAL for an argument that is not as described. Callbacks must
 * return, not jump or throw; one whose library has been unloaded is dropped. See cgc(3). */
#ifndef CGC_H
#define CGC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* Tells GCC that the memory at an argument is not read, and so need not be initialised. */
#if defined(__GNUC__) && __GNUC__ >= 11 && !defined(__clang__) && !defined(CGC_DEFINITIONS_)
#define CGC_UNREAD_(position) __attribute__((__access__(__none__, position)))
#else
#define CGC_UNREAD_(position)
#endif

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* Allocation. Blocks are aligned as malloc's. free and realloc take all of them, and realloc keeps
 * a block's kind. */

/* A zeroed block that is scanned for pointers. */
void *cgc_malloc(size_t size);

/* A block that is never scanned, for text and numbers. It is not zeroed. */
void *cgc_malloc_pointer_free(size_t size);

/* A zeroed, scanned block that stays until it is freed, even if nothing points to it. */
void *cgc_malloc_uncollectable(size_t size);

/* Describes a type of `size` bytes, at most 1 GiB, whose only pointers lie at the `count` byte
 * offsets. The size and the offsets are multiples of 8. A layout lasts for good; asking for the
 * same one again costs no memory. */
const struct cgc_layout *cgc_layout_of(size_t size, const size_t *offsets, size_t count);

/* A zeroed array of `count` elements, in which only the layout's pointers are scanned. */
void *cgc_malloc_typed(const struct cgc_layout *layout, size_t count);

/* Stores `count` blocks from cgc_malloc(size) in `blocks`, which should be scanned memory. Returns
 * how many: fewer only if memory ran out. */
size_t cgc_malloc_many(size_t size, void **blocks, size_t count);

/* As realloc, but a scanned block from the functions above grows by zeros. */
void *cgc_realloc(void *block, size_t size);

/* As free. For plugins, where free and realloc may be the host's. */
void cgc_free(void *block);

/* The start and the usable size of the block that holds `address`; NULL and 0 if none does. */
void *cgc_base(const void *address) CGC_UNREAD_(1);
size_t cgc_size(const void *address) CGC_UNREAD_(1);

/* Movable blocks: typed blocks that a collection may move, to give sparse pages back.
 *
 * It then updates the pointer fields of all typed, movable and counted blocks, and the weak
 * references. Any other word that keeps the block also holds it in place, as does a pin. Read and
 * write those fields whole, never byte by byte. */
void *cgc_malloc_movable(const struct cgc_layout *layout, size_t count);

/* A hash of the block that holds `address`, which no move changes; if none does, of the address. */
uint32_t cgc_identity_hash(const void *address) CGC_UNREAD_(1);

/* Counted blocks: typed blocks of at most 8 GiB that end with their last release. A new one has a
 * count of one. Collections still reclaim those that become unreachable, such as cycles. */
void *cgc_malloc_counted(const struct cgc_layout *layout, size_t count);

/* These take a counted block's start, or NULL. Anything else, and a release too many, is diagnosed
 * as a bad free is. The last release clears the block's weak references, runs its finalizer on the
 * calling thread, releases each counted block whose start is in a pointer field, and frees it. So a
 * finalizer that frees or releases a field's target sets the field to NULL. */
void *cgc_retain(void *block);
void cgc_release(void *block);

/* While releases are deferred, references in local and static variables need no count: a block at
 * zero waits until no root points to it. Switch only while no other thread is releasing. */
void cgc_defer_releases(bool deferred);

/* Scans the roots now, and ends the waiting blocks that none points to. Returns how many, not
 * counting what they held. Fails as cgc_collect does. */
ssize_t cgc_run_releases(void);

/* Collection. */

/* Runs a full collection, then the finalizers that are due. Fails with EAGAIN if collecting is
 * disabled or unsafe: cgc_stats.skip_reason says why. */
int cgc_collect(void);

/* For an idle loop: collects for about that long, if that is worth while, and returns whether there
 * is more to do. A collection that needs a single pause takes as long as it needs. */
bool cgc_collect_step(uint64_t nanoseconds);

/* No collection runs until each cgc_disable has had its cgc_enable. */
void cgc_disable(void);
void cgc_enable(void);

/* Keeps the block that holds `address`, and what it points to, until each pin has had its unpin or
 * the block is freed. For pointers that no scan can see. */
int cgc_pin(const void *address) CGC_UNREAD_(1);
int cgc_unpin(const void *address) CGC_UNREAD_(1);

/* Stacks, registers, variables and the program's own mappings are roots already. These make a range
 * always scanned, never scanned, or as it was at first. For each byte, the last call wins. Reset a
 * range before its memory is put to another use. Blocks cannot be excluded. */
int cgc_add_roots(const void *start, size_t size) CGC_UNREAD_(1);
int cgc_exclude_roots(const void *start, size_t size) CGC_UNREAD_(1);
int cgc_reset_roots(const void *start, size_t size) CGC_UNREAD_(1);

/* Calls `visit` for each block that is reachable now, malloc's too, until it returns false.
 * `layout` is NULL unless the block is typed. The program is running by then, and `visit` may
 * allocate. Fails with EAGAIN if not all pointers can be seen. */
typedef bool cgc_block_visitor(void *block, size_t size, const struct cgc_layout *layout,
                               void *context);
int cgc_each_block(cgc_block_visitor *visit, void *context);

/* Tracing by the program's own code, for pointers that are disguised or that no layout describes.
 *
 * Such code reports pointers to its tracer. It may be called many times in a collection, with any
 * thread halfway through anything, on a stack of 32 KiB. So it must not allocate, take a lock or
 * make any other cgc_ call. Its `context` is kept alive. */

struct cgc_tracer;

/* Keeps the block that holds `pointer`, if there is one. */
void cgc_trace(struct cgc_tracer *tracer, const void *pointer) CGC_UNREAD_(2);

/* Scans readable memory, as cgc_malloc's blocks are scanned. */
void cgc_trace_range(struct cgc_tracer *tracer, const void *start, size_t size);

/* `size` is the block's usable size. A new block is all zeros. */
typedef void cgc_trace_function(struct cgc_tracer *tracer, const void *block, size_t size,
                                void *context);

enum cgc_trace_time {
    /* Only while the program is stopped, on the thread that collects. It may read any memory. From
     * then on, every collection is a single pause. */
    CGC_TRACE_IN_PAUSE,
    /* Also on other threads, beside the program, or in a copy of the process. It reads only the
     * block and what never changes, writes nothing, and uses no thread-local variable. */
    CGC_TRACE_ANY_TIME
};

/* A layout for cgc_malloc_typed, with elements of `size` bytes, at most 1 GiB: 1 for blocks of any
 * size. Only what `trace` reports is kept, or all that the block points to once the function's
 * library is unloaded. Otherwise as cgc_layout_of. */
const struct cgc_layout *cgc_layout_traced(size_t size, cgc_trace_function *trace, void *context,
                                           enum cgc_trace_time when);

/* Has `callback` report more roots, until each add has had its remove. It runs while the program is
 * stopped, on the thread that collects, and may read any memory. */
typedef void cgc_root_callback(struct cgc_tracer *tracer, void *context);
int cgc_add_root_callback(cgc_root_callback *callback, void *context);
int cgc_remove_root_callback(cgc_root_callback *callback, void *context);

/* Finalizers and weak references. */

typedef void cgc_finalizer(void *block, void *context);

/* Has `finalizer` called, at most once, after `block` has become unreachable. It replaces an
 * earlier one; NULL cancels, and so does free. `context` is kept alive meanwhile.
 *
 * If one unreachable block leads to another, its finalizer runs first. In a cycle all run, in no
 * set order. A finalizer finds all its memory intact, and may allocate or make its block reachable
 * again. Finalizers run one at a time with no lock held, inside cgc_collect, cgc_set_finalizer or a
 * cgc_ allocation: never inside plain malloc, and not at exit. See also cgc_release. */
int cgc_set_finalizer(void *block, cgc_finalizer *finalizer, void *context);

/* The block's finalizer, or NULL. Stores its context, unless `context` is NULL. */
cgc_finalizer *cgc_get_finalizer(const void *block, void **context) CGC_UNREAD_(1);

/* While deferred, finalizers run only in cgc_run_finalizers. For those that take locks. */
void cgc_defer_finalizers(bool deferred);

/* Runs the finalizers that are due, and returns how many: 0 if some are already being run. */
size_t cgc_run_finalizers(void);

/* Keeps a block reachable up to this point, even if the compiler has no more use for it. */
CGC_UNREAD_(1) static inline void cgc_keep_alive(const void *block)
{
    __asm__ __volatile__("" : : "r"(block) : "memory");
}

/* A reference that does not keep the block that holds `target`. It is itself a collected block. */
struct cgc_weak *cgc_weak_new(const void *target) CGC_UNREAD_(1);

/* The same, but it lasts while a finalizer can reach the block, and through resurrection. */
struct cgc_weak *cgc_weak_new_lasting(const void *target) CGC_UNREAD_(1);

/* The target, or NULL once it was found unreachable, freed, or moved by realloc. All references to
 * the blocks that a collection finds are cleared at one instant, before their finalizers run. */
void *cgc_weak_get(const struct cgc_weak *weak);

/* The same for a reference to the start of a counted block, which it retains: no other thread's
 * release can come in between. */
void *cgc_weak_retain(const struct cgc_weak *weak);

/* A weak reference in place: has `*link` set to NULL when cgc_weak_get would begin to return NULL.
 * The aligned word at `link` must be unscanned, or hold a disguised pointer. A NULL `target`
 * cancels, and so does the end of a block that holds the link. Returns 1 if the link had a target
 * before, and 0 if not. */
int cgc_weak_link(void **link, const void *target) CGC_UNREAD_(2);

/* An entry for a weak table, itself a collected block: a weak reference to `key` that keeps `value`
 * only while something else keeps the key. The value is any word, and may point to the key. */
struct cgc_ephemeron *cgc_ephemeron_new(const void *key, const void *value) CGC_UNREAD_(1)
    CGC_UNREAD_(2);

/* The key, as by cgc_weak_get. Stores the value, or NULL with no key, unless `value` is NULL. */
void *cgc_ephemeron_get(const struct cgc_ephemeron *ephemeron, void **value);

/* Options, statistics and hooks. */

/* Applies "key=value,key=value", as in CGC_OPTIONS. If any item is bad, or would change `mode` or
 * `verify`, applies none, says why on standard error, and fails with EINVAL. */
int cgc_set_options(const char *text);

/* A program may define this to set any option from the start. CGC_OPTIONS overrides it. */
extern const char cgc_startup_options[];

/* Later versions add fields at the end. */
struct cgc_stats {
    uint64_t collections;
    uint64_t skipped_collections;
    const char *skip_reason;  /* why the last attempt was skipped, as in the JSON; else NULL */
    uint64_t heap_bytes;      /* the pages that the heap holds, in use or idle */
    uint64_t used_bytes;      /* about how much of that is in blocks, garbage included */
    uint64_t live_bytes;      /* what the last collection found reachable */
    uint64_t reclaimed_bytes; /* in all; may lag behind a collection, except cgc_collect's */
    uint64_t total_pause_ns;
    uint64_t max_pause_ns;
    uint64_t due_finalizers;  /* waiting to be run */
    uint64_t allocated_bytes; /* in all; less what a thread frees and at once takes again */
    uint64_t moved_bytes;     /* in all */
};

/* Pass sizeof(struct cgc_stats). Returns the bytes that this version knows; the rest are zeroed. */
size_t cgc_get_stats(struct cgc_stats *result, size_t size);

/* Sets the one hook that is called before each collection's first pause; NULL removes it. It can
 * come inside any malloc, and of the cgc_ calls may make only cgc_get_stats. The collection may yet
 * be skipped. */
void cgc_on_collection_start(void (*hook)(void *context), void *context);

/* Sets the one hook that is called after each collection; NULL removes it. It may allocate. It can
 * come inside any malloc, also one that libc makes under a lock: so count, or wake a thread. */
void cgc_on_collection(void (*hook)(const struct cgc_stats *now, void *context), void *context);

/* Sets the one hook that is called when an allocation, malloc's too, fails even after a collection;
 * NULL removes it. If it returns true, the allocation is tried again. */
void cgc_on_out_of_memory(bool (*hook)(size_t size, void *context), void *context);

/* Leak checks, for unit tests. */

/* Leaked blocks that were allocated at one place. Later versions add fields at the end. */
struct cgc_leak {
    size_t blocks, bytes;
    void *const *frames; /* return addresses, innermost first; valid during the callback */
    size_t frame_count;
    bool direct; /* if not, other leaked blocks point to them */
};

/* Finds the blocks that are unreachable and were never freed, calls `report` for each group unless
 * it is NULL, and returns how many blocks there are. Reclaims nothing. Fails with EAGAIN if not all
 * pointers can be seen.
 *
 * Use it with mode=leaks. In a mode that collects, it misses what was already reclaimed, has no
 * frames, and rounds sizes up. */
ssize_t cgc_check_leaks(void (*report)(const struct cgc_leak *leak, void *context), void *context);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif
#undef CGC_UNREAD_

#endif
