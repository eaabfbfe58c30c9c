/* Partly runs while the world is stopped. */
#include "collect/registry/finalizers.h"

#include "collect/cycle.h"
#include "collect/mark/mark.h"
#include "collect/registry/finalizer_order.h"
#include "collect/registry/registry.h"
#include "collect/registry/table.h"

#include <errno.h>
#include <string.h>

enum { NOT_DUE = 0, CANCELLED = 0 };

struct finalizer {
    struct table_key block;
    struct callback callback;
    size_t ticket; /* its place in the queue, or NOT_DUE */
};

_Atomic size_t finalizers_due;

static struct table finalizers = TABLE_OF(struct finalizer, 1);

/* Tickets only rise. Those from `head` up to `tail` are waiting. */
static struct {
    struct region blocks; /* an address or CANCELLED for each ticket from `first` on */
    size_t first, head, tail;
} queue = {.blocks = {.limit = 16 * GIB}, .first = 1, .head = 1, .tail = 1};

static uintptr_t *queue_place(size_t ticket)
{
    return (uintptr_t *)queue.blocks.start + (ticket - queue.first);
}

static struct finalizer *find(uintptr_t block)
{
    return table_find(&finalizers, 0, block);
}

static void leave_queue(struct finalizer *finalizer)
{
    if (finalizer->ticket == NOT_DUE)
        return;
    *queue_place(finalizer->ticket) = CANCELLED;
    finalizer->ticket = NOT_DUE;
    finalizers_due--;
}

int finalizers_set(struct block block, struct callback callback)
{
    struct finalizer *finalizer = find(block.start);
    if (finalizer == NULL)
        finalizer = table_add(&finalizers, block.start);
    if (finalizer == NULL)
        return ENOMEM;
    leave_queue(finalizer);
    finalizer->callback = callback;
    registry_watch(block);
    return 0;
}

struct callback finalizers_get(struct block block)
{
    const struct finalizer *finalizer = find(block.start);
    return finalizer ? finalizer->callback : (struct callback){0};
}

static void drop(struct finalizer *finalizer)
{
    leave_queue(finalizer);
    table_remove(&finalizers, finalizer);
}

void *finalizers_take(struct callback *callback)
{
    if (finalizers_due == 0)
        return NULL;
    while (*queue_place(queue.head) == CANCELLED)
        queue.head++;
    uintptr_t block = *queue_place(queue.head);
    struct finalizer *finalizer = find(block);
    *callback = finalizer->callback;
    drop(finalizer);
    return (void *)block;
}

void finalizers_forget(struct block block)
{
    struct finalizer *finalizer = find(block.start);
    if (finalizer)
        drop(finalizer);
}

void finalizers_move(struct block from, struct block to)
{
    struct finalizer *finalizer = find(from.start);
    if (finalizer == NULL)
        return;
    table_set_key(&finalizers, finalizer, 0, to.start);
    if (finalizer->ticket != NOT_DUE)
        *queue_place(finalizer->ticket) = to.start;
}

void finalizers_mark_roots(void)
{
    for (size_t i = 0; i < finalizers.count; i++) {
        const struct finalizer *finalizer = table_row(&finalizers, i);
        uintptr_t block = finalizer->block.value, context = (uintptr_t)finalizer->callback.context;
        if (finalizer->ticket != NOT_DUE)
            mark_block(registry_block(block));
        /* A context in the block itself would keep it from ever being finalized. */
        if (context != 0 && !range_contains(block_slot(registry_block(block)), context))
            marker_mark_word(&lead_marker, context);
    }
}

static struct block block_of_row(size_t index)
{
    const struct finalizer *finalizer = table_row(&finalizers, index);
    return registry_block(finalizer->block.value);
}

/* Drops the places that have been served, and makes room for `more`. */
static bool queue_make_room(size_t more)
{
    if (finalizers_due == 0)
        queue.head = queue.tail;
    size_t waiting = queue.tail - queue.head, size = (waiting + more) * sizeof(uintptr_t);
    if (!region_grow(&queue.blocks, size))
        return false;
    memmove(queue.blocks.start, queue_place(queue.head), waiting * sizeof(uintptr_t));
    queue.first = queue.head;
    region_discard(&queue.blocks, size);
    return true;
}

/* The search gives blocks in the reverse of the order to finalize them in. */
static void give_last_free_ticket(uintptr_t block, void *free_tickets)
{
    struct finalizer *finalizer = find(block);
    if (finalizer == NULL)
        return;
    finalizer->ticket = --((struct range *)free_tickets)->end;
    *queue_place(finalizer->ticket) = block;
    finalizers_due++;
}

/* If memory runs out, none is queued: the ones found so far are those that should go last. */
static void queue_in_order(size_t count)
{
    struct range free_tickets = {queue.tail, queue.tail + count};
    bool complete = true;
    for (size_t i = 0; complete && i < finalizers.count; i++)
        complete = finalizer_order_search(block_of_row(i), give_last_free_ticket, &free_tickets);
    finalizer_order_reset();
    if (complete)
        queue.tail += count;
    for (size_t ticket = free_tickets.end; !complete && ticket < queue.tail + count; ticket++)
        leave_queue(find(*queue_place(ticket)));
}

void finalizers_queue_unmarked(void)
{
    size_t count = 0;
    for (size_t i = 0; i < finalizers.count; i++)
        count += !block_is_marked(block_of_row(i));
    if (count == 0)
        return;
    if (queue_make_room(count))
        queue_in_order(count);
    for (size_t i = 0; i < finalizers.count; i++)
        mark_block(block_of_row(i));
    cycle_finish_marking();
}
