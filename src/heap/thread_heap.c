#include "heap/thread_heap.h"

#include "heap/pages.h"
#include "heap/small.h"

#include <pthread.h>

static const struct thread_heap no_heap = {.token = NO_HEAP_TOKEN};

__thread struct thread_heap *this_thread_heap = (struct thread_heap *)&no_heap;
static __thread bool thread_has_ended;

static struct {
    struct lock lock; /* comes before any heap's lock */
    struct region memory;
    size_t stride;
    _Atomic size_t count;
    struct thread_heap *orphans;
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

static void abandon(struct thread_heap *heap)
{
    this_thread_heap = (struct thread_heap *)&no_heap;
    lock_acquire(&heap->lock);
    small_empty_bins(heap);
    lock_release(&heap->lock);
    lock_acquire(&registry.lock);
    add_orphan(heap);
    lock_release(&registry.lock);
}

static void on_thread_exit(void *heap)
{
    thread_has_ended = true;
    abandon(heap);
}

struct thread_heap *thread_heap_enter(void)
{
    struct thread_heap *heap = adopt_or_create();
    if (!heap)
        return NULL;
    this_thread_heap = heap; /* first, since a late key makes pthread_setspecific allocate */
    if (registry.has_exit_key && !thread_has_ended)
        pthread_setspecific(registry.exit_key, heap);
    return heap;
}

void thread_heap_leave(struct thread_heap *heap)
{
    if (unlikely(thread_has_ended))
        abandon(heap);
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
    registry.orphans = NULL;
    for (size_t i = 0; i < registry.count; i++) {
        if (thread_heap_at(i) != this_thread_heap) {
            small_repair_bins(thread_heap_at(i));
            add_orphan(thread_heap_at(i));
        }
    }
}
