#include "heap/thread_heap.h"

#include "heap/pages.h"
#include "heap/remote.h"
#include "heap/small.h"

#include <pthread.h>

enum { COMMON_HEAPS = 8, THREADS_WITHOUT_WAIT = 8 };

static const struct thread_heap no_heap = {.token = NO_HEAP_TOKEN};

__thread struct thread_heap *this_thread_heap = (struct thread_heap *)&no_heap;
static __thread bool thread_has_ended;
static __thread uint32_t allocations_as_guest;

static struct {
    struct lock lock; /* comes before any heap's lock */
    struct region memory;
    size_t stride;
    _Atomic size_t count;
    struct thread_heap *orphans;
    struct thread_heap *_Atomic common[COMMON_HEAPS];
    _Atomic size_t attached_threads;
    uint64_t last_token;
    _Atomic size_t fast_limit;
    pthread_key_t exit_key;
    bool has_exit_key;
} registry = {
    .memory = {.limit = 256 * GIB}, .last_token = NO_HEAP_TOKEN, .fast_limit = LARGEST_SLOT};

size_t thread_heap_count(void)
{
    return registry.count;
}

struct thread_heap *thread_heap_at(size_t index)
{
    return (struct thread_heap *)(registry.memory.start + index * registry.stride);
}

static uint64_t new_token(void)
{
    return ++registry.last_token;
}

static struct thread_heap *create(void)
{
    if (!region_grow(&registry.memory, (registry.count + 1) * registry.stride))
        return NULL;
    struct thread_heap *heap = thread_heap_at(registry.count);
    heap->token = new_token();
    small_init_bins(heap);
    clear_earn(heap, PTRDIFF_MAX);
    registry.count++;
    return heap;
}

static struct thread_heap *adopt_or_create(void)
{
    lock_acquire(&registry.lock);
    struct thread_heap *heap = registry.orphans;
    if (heap)
        registry.orphans = heap->next_orphan;
    else
        heap = create();
    lock_release(&registry.lock);
    if (!heap)
        return NULL;

    lock_acquire(&heap->lock);
    small_empty_bins(heap); /* a fork leaves them as their thread last had them */
    heap->thread_pointer = (uintptr_t)__builtin_thread_pointer();
    heap->orphaned = false;
    lock_release(&heap->lock);
    do { /* thread_heaps_set_fast may be running */
        __atomic_store_n(&heap->fast_limit, registry.fast_limit, __ATOMIC_SEQ_CST);
    } while (heap->fast_limit != registry.fast_limit);
    return heap;
}

static void add_orphan(struct thread_heap *heap)
{
    heap->orphaned = true;
    heap->next_orphan = registry.orphans;
    registry.orphans = heap;
}

static void on_thread_exit(void *own_heap)
{
    struct thread_heap *heap = own_heap;
    thread_has_ended = true;
    this_thread_heap = (struct thread_heap *)&no_heap;
    registry.attached_threads--;
    lock_acquire(&heap->lock);
    small_empty_bins(heap);
    lock_release(&heap->lock);
    lock_acquire(&registry.lock);
    add_orphan(heap);
    lock_release(&registry.lock);
}

/* The thread is already counted among the attached. */
static void attach(void)
{
    struct thread_heap *heap = thread_has_ended ? NULL : adopt_or_create();
    if (!heap) {
        registry.attached_threads--;
        return;
    }
    this_thread_heap = heap; /* first, since a late key makes pthread_setspecific allocate */
    if (registry.has_exit_key)
        pthread_setspecific(registry.exit_key, heap);
}

void thread_heap_attach(void)
{
    if (thread_heap_attached())
        return;
    registry.attached_threads++;
    attach();
}

static struct thread_heap *common_heap(void)
{
    size_t index = ((uintptr_t)&this_thread_heap * 0x9e3779b97f4a7c15 >> 32) % COMMON_HEAPS;
    if (registry.common[index])
        return registry.common[index];
    lock_acquire(&registry.lock);
    struct thread_heap *heap = registry.common[index] ? NULL : create();
    if (heap) {
        heap->orphaned = heap->is_common = true;
        registry.common[index] = heap;
    }
    lock_release(&registry.lock);
    return registry.common[index];
}

/* The more heaps there are, the busier a thread must prove to be: the n-th waits for about 8 * n *
 * n allocations. */
struct thread_heap *thread_heap_find(void)
{
    size_t count = registry.attached_threads, rank = align_down(count, THREADS_WITHOUT_WAIT);
    if (allocations_as_guest++ >= THREADS_WITHOUT_WAIT * rank * rank &&
        atomic_compare_exchange_strong(&registry.attached_threads, &count, count + 1))
        attach();
    return thread_heap_attached() ? this_thread_heap : common_heap();
}

void thread_heaps_init(void)
{
    size_t size = sizeof(struct thread_heap) + small_bin_storage() * sizeof(struct free_slot);
    registry.stride = align_up(size, 4 * KIB);
    registry.has_exit_key = pthread_key_create(&registry.exit_key, on_thread_exit) == 0;
}

void thread_heaps_set_fast(bool fast)
{
    registry.fast_limit = fast ? LARGEST_SLOT : 0;
    for (size_t i = 0; i < registry.count; i++)
        __atomic_store_n(&thread_heap_at(i)->fast_limit, registry.fast_limit, __ATOMIC_SEQ_CST);
}

static void unlock_heaps(size_t count)
{
    while (count > 0)
        lock_release(&thread_heap_at(--count)->lock);
    lock_release(&registry.lock);
}

bool heap_lock_all(uint64_t deadline)
{
    if (!lock_acquire_by(&registry.lock, deadline))
        return false;
    size_t locked = 0;
    while (locked < registry.count && lock_acquire_by(&thread_heap_at(locked)->lock, deadline))
        locked++;
    if (locked == registry.count && lock_acquire_by(&page_lock, deadline))
        return true;
    unlock_heaps(locked);
    return false;
}

void heap_unlock_all(void)
{
    lock_release(&page_lock);
    unlock_heaps(registry.count);
}

void thread_heaps_renew_tokens(void)
{
    for (size_t i = 0; i < registry.count; i++)
        thread_heap_at(i)->token = new_token();
}

void thread_heaps_orphan_others(void)
{
    remote_after_fork();
    registry.orphans = NULL;
    registry.attached_threads = thread_heap_attached();
    for (size_t i = 0; i < registry.count; i++) {
        if (thread_heap_at(i) != this_thread_heap && !thread_heap_at(i)->is_common) {
            small_repair_bins(thread_heap_at(i));
            add_orphan(thread_heap_at(i));
        }
    }
}
