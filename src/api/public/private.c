#include "api/private.h"

#include "api/allocate.h"
#include "api/public/entry.h"
#include "collect/mark/mark.h"
#include "collect/pacer.h"
#include "collect/registry/tracers.h"
#include "heap/idle.h"
#include "heap/keep.h"
#include "os/wipe.h"
#include "roots/stop_signal.h"

#include <pthread.h>
#include <string.h>

#define LIST_BYTES (4 * KIB)

static const struct private_client *client;

static struct allocation allocation_of(size_t size, size_t flags, const void *layout)
{
    return (struct allocation){{size, .zeroed = !(flags & SLOT_POINTER_FREE)}, flags, layout};
}

/* Blocks that wait for their finalizers can be reclaimed only after those have run. */
static void *allocate_and_attend(struct allocation allocation, void *caller)
{
    for (;;) {
        void *block = allocate_as(allocation, caller);
        bool has_finalized = finalizers_due > 0 && client->attend_finalizers() > 0;
        if (block || !has_finalized)
            return block;
    }
}

static void *allocate_or_tell(size_t size, size_t flags, const void *layout, void *caller)
{
    void *block = allocate_and_attend(allocation_of(size, flags, layout), caller);
    return block ? block : client->out_of_memory(size);
}

static void *allocate_any(size_t size, size_t flags, const void *layout)
{
    void *block = allocate_at_hand(allocation_of(size, flags & ~SLOT_KEPT, layout));
    if (unlikely(block == NULL))
        return call_and_wipe(allocate_or_tell, size, flags, layout, CALLER());
    if (flags & SLOT_KEPT)
        heap_keep_block(registry_block((uintptr_t)block));
    return block;
}

static void *allocate_with_alignment(size_t size, size_t alignment)
{
    struct allocation allocation = allocation_of(size, 0, NULL);
    allocation.block.alignment = alignment;
    void *block = allocate_and_attend(allocation, CALLER());
    return block ? block : client->out_of_memory(size);
}

/* The list is plain, and so keeps itself, until the caller can see all of it. */
static void fill_list(size_t size, size_t flags, const void *layout, void **list)
{
    size_t last_byte = layout ? min_size(size, SIZE_MAX / 2) + sizeof(void *) - 1 : size;
    struct allocation plain = allocation_of(last_byte, 0, NULL);
    plain.block.always_pad = true;
    void **first = allocate_and_attend(plain, CALLER()), **last = first;
    struct bin *bin = first ? allocate_bin_for(last_byte) : NULL;
    struct thread_heap *heap = this_thread_heap;
    for (size_t left = bin ? LIST_BYTES / (last_byte + 1) : 0; left > 0 && !bin_is_empty(bin);
         left--)
        last = *last = bin_take(heap, bin, last_byte, true);
    *list = first;
    for (void **next = flags || layout ? first : NULL; next != NULL;) {
        struct block block = registry_block((uintptr_t)next);
        next = *next;
        if (layout)
            *block_layout_field(block) = layout;
        hold_in_register(next);
        *block.state |= (flags & ~SLOT_KEPT) | (layout ? SLOT_TYPED : 0);
        if (flags & SLOT_KEPT)
            heap_keep_block(block);
    }
}

static void allocate_list(size_t size, size_t flags, const void *layout, void **list)
{
    call_and_wipe(fill_list, size, flags, layout, list);
}

static void *resize(void *address, size_t size, bool is_padded)
{
    struct block block;
    size_t old_size = find_block_start(address, &block) ? block_capacity(block) : 0;
    bool fills_slot = !is_padded && size == old_size;
    void *resized = fills_slot ? address : reallocate(address, size, CALLER());
    if (resized == NULL)
        return NULL;
    block = registry_block((uintptr_t)resized);
    size_t kept = old_size != 0 ? min_size(old_size, size) : size; /* 0 after misuse */
    if (!(*block.state & SLOT_POINTER_FREE))
        memset((char *)resized + kept, 0, block_capacity(block) - kept);
    return resized;
}

static bool describe(const void *address, struct private_block *found)
{
    struct block block;
    if (!registry_find_block(address, &block))
        return false;
    const struct traced_layout *layout =
        block_is_traced(block) ? (const void *)block_layout_of(block) : NULL;
    *found = (struct private_block){
        .start = (void *)block.start,
        .size = block_capacity(block),
        .flags = *block.state,
        .trace_context = layout ? layout->trace.context : NULL,
        .is_marked = block.span->has_marks && block_is_marked(block),
    };
    return true;
}

static int swap_finalizer(void *address, struct callback *callback, enum finalizer_order order)
{
    struct callback wanted = callback_to(callback->function, callback->context);
    struct block block;
    int error = EINVAL;
    *callback = (struct callback){0};
    enter_registry();
    if (find_block_start(address, &block)) {
        *callback = finalizers_get(block);
        error = wanted.function ? finalizers_set(block, wanted, order) : 0;
        if (wanted.function == NULL && callback->function != NULL)
            finalizers_forget(block);
    }
    registry_unlock_and_pace();
    cgc_keep_alive(address);
    return error;
}

static int make_all_finalizers_due(void)
{
    enter_registry();
    collector_distrust_marks(); /* a snapshot may have taken some for garbage */
    int error = finalizers_queue_all();
    collector_unlock();
    return error;
}

static int readdress_link(enum link_kind kind, void **from, void **to)
{
    enter_registry();
    int error = weak_links_readdress(kind, from, to);
    collector_unlock();
    return error;
}

static struct private_calls calls = {
    .allocate = allocate_any,
    .allocate_aligned = allocate_with_alignment,
    .allocate_list = allocate_list,
    .resize = resize,
    .describe = describe,
    .swap_finalizer = swap_finalizer,
    .make_all_finalizers_due = make_all_finalizers_due,
    .readdress_link = readdress_link,
    .link = weak_link_as,
    .run_finalizer = finalization_run_next,
    .lock = runtime_lock,
    .unlock = runtime_unlock,
    .collect = collector_collect,
    .step = collector_step,
    .trim = idle_trim,
    .finalizers_due = &finalizers_due,
    .mapped_bytes = &heap_region.size,
    .stop_signal = STOP_SIGNAL,
};

EXPORT const struct private_calls *cgc_private_attach(const char *version,
                                                      const struct private_client *new_client)
{
    enter_registry();
    bool is_welcome = client == NULL && strcmp(version, CGC_VERSION) == 0;
    if (is_welcome) {
        client = new_client;
        runtime_client = &client->runtime;
        pacer_expect_garbage();
        calls.thread_heap_offset = (char *)&this_thread_heap - (char *)__builtin_thread_pointer();
        calls.heap = (struct range){page_map.base, page_map.base + region_reach(heap_region.limit)};
    }
    collector_unlock();
    if (is_welcome)
        pthread_atfork(NULL, NULL, runtime_lock_after_fork);
    return is_welcome ? &calls : NULL;
}
