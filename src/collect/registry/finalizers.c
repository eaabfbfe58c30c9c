/* Partly runs while the world is stopped. */
#include "collect/registry/finalizers.h"

#include "collect/mark/mark.h"
#include "collect/registry/finalizer_order.h"
#include "collect/registry/registry.h"
#include "collect/registry/runtime.h"
#include "collect/registry/table.h"
#include "collect/registry/tracers.h"
#include "collect/registry/weak_links.h"
#include "os/lock.h"

#include <errno.h>
#include <string.h>

enum { NOT_DUE = 0, CANCELLED = 0, MARKED_BEFORE_DRAIN = 1024 };

struct finalizer {
    struct table_key block;
    struct callback callback;
    size_t ticket : 56; /* its place in the queue, or NOT_DUE */
    enum finalizer_order order : 8;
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

int finalizers_set(struct block block, struct callback callback, enum finalizer_order order)
{
    struct finalizer *finalizer = *block.state & SLOT_WATCHED ? find(block.start) : NULL;
    if (finalizer == NULL)
        finalizer = table_add(&finalizers, block.start);
    if (finalizer == NULL)
        return ENOMEM;
    leave_queue(finalizer);
    finalizer->callback = callback;
    finalizer->order = order;
    registry_enrol(block);
    return 0;
}

struct callback finalizers_get(struct block block)
{
    const struct finalizer *finalizer = *block.state & SLOT_WATCHED ? find(block.start) : NULL;
    return finalizer ? finalizer->callback : (struct callback){0};
}

size_t finalizers_bytes(void)
{
    return table_bytes(&finalizers);
}

size_t finalizers_count(void)
{
    return finalizers.count;
}

bool finalizers_index_some(size_t bytes)
{
    table_trim(&finalizers);
    return table_index_some(&finalizers, 0, bytes / sizeof(struct finalizer));
}

static void drop(struct finalizer *finalizer)
{
    leave_queue(finalizer);
    table_take_out(&finalizers, finalizer);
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

void finalizers_follow(struct block from, struct block to)
{
    struct finalizer *finalizer = find(from.start);
    if (finalizer && range_contains(block_slot(from), (uintptr_t)finalizer->callback.context))
        finalizer->callback.context =
            (void *)((uintptr_t)finalizer->callback.context - from.start + to.start);
    finalizers_move(from, to);
}

void finalizers_mark_roots(void)
{
    for (size_t i = 0; i < finalizers.count; i++) {
        const struct finalizer *finalizer = table_row(&finalizers, i);
        uintptr_t block = finalizer->block.value, context = (uintptr_t)finalizer->callback.context;
        if (finalizer->ticket != NOT_DUE)
            mark_block(registry_block(block));
        /* A context in the block itself would keep it from ever being finalized. In the other
         * orders, programs count on that. */
        if (context != 0 && (finalizer->order != ORDER_SORTED ||
                             !range_contains(block_slot(registry_block(block)), context)))
            marker_mark_word(&lead_marker, context);
    }
}

static struct finalizer *row(size_t index)
{
    return table_row(&finalizers, index);
}

static struct block block_of(const struct finalizer *finalizer)
{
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

static void give_ticket(struct finalizer *finalizer, size_t ticket)
{
    finalizer->ticket = ticket;
    *queue_place(ticket) = finalizer->block.value;
    finalizers_due++;
}

int finalizers_queue_all(void)
{
    if (!queue_make_room(finalizers.count))
        return ENOMEM;
    for (size_t i = 0; i < finalizers.count; i++) {
        if (row(i)->ticket == NOT_DUE)
            give_ticket(row(i), queue.tail++);
    }
    return 0;
}

bool finalizers_make_room(size_t count)
{
    return count == 0 || queue_make_room(count);
}

static void announce(uintptr_t block)
{
    if (runtime_client)
        runtime_client->finalizer_is_due((void *)block);
}

void finalizers_queue(uintptr_t block)
{
    struct finalizer *finalizer = find(block);
    if (finalizer == NULL || finalizer->ticket != NOT_DUE)
        return;
    give_ticket(finalizer, queue.tail++);
    announce(block);
}

void finalizers_announce(struct range blocks)
{
    for (const uintptr_t *at = (const void *)blocks.start; (uintptr_t)at < blocks.end; at++)
        announce(*at);
}

/* The unmarked blocks that become due together: those of ORDER_LAST, or all the others. */
struct batch {
    bool is_last;
    struct range free_tickets;
};

static bool is_in(const struct batch *batch, const struct finalizer *finalizer)
{
    return (finalizer->order == ORDER_LAST) == batch->is_last &&
           !block_is_marked(block_of(finalizer));
}

/* The search gives blocks in the reverse of the order to finalize them in. */
static void give_last_free_ticket(uintptr_t block, void *context)
{
    struct batch *batch = context;
    struct finalizer *finalizer = find(block);
    if (finalizer && is_in(batch, finalizer))
        give_ticket(finalizer, --batch->free_tickets.end);
}

/* If memory runs out, none is queued: the ones found so far are those that should go last. */
static void queue_sorted(struct batch batch, size_t count)
{
    batch.free_tickets = (struct range){queue.tail, queue.tail + count};
    bool complete = true;
    for (size_t i = 0; complete && i < finalizers.count; i++) {
        if (is_in(&batch, row(i)))
            complete = finalizer_order_search(block_of(row(i)), give_last_free_ticket, &batch);
    }
    finalizer_order_reset();
    if (complete)
        queue.tail += count;
    for (size_t ticket = batch.free_tickets.end; !complete && ticket < queue.tail + count; ticket++)
        leave_queue(find(*queue_place(ticket)));
}

static void queue_batch(struct batch batch)
{
    size_t count = 0;
    bool needs_sorting = false;
    for (size_t i = 0; i < finalizers.count; i++) {
        bool is_member = is_in(&batch, row(i));
        count += is_member;
        needs_sorting |= is_member && row(i)->order == ORDER_SORTED;
    }
    if (count == 0)
        return;
    bool has_room = queue_make_room(count);
    size_t tail = queue.tail;
    if (has_room && needs_sorting)
        queue_sorted(batch, count);
    for (size_t i = 0; has_room && !needs_sorting && i < finalizers.count; i++) {
        if (is_in(&batch, row(i)))
            give_ticket(row(i), queue.tail++);
    }
    /* If memory ran out, all are kept for another time. Draining keeps the stack small, and its
     * pages resident. */
    for (size_t i = 0; i < finalizers.count; i++) {
        if (row(i)->ticket != NOT_DUE || queue.tail == tail)
            mark_block(block_of(row(i)));
        if (lead_marker.depth >= MARKED_BEFORE_DRAIN)
            mark_drain(NO_DEADLINE);
    }
    weak_links_finish_marking();
}

struct holder {
    struct cgc_tracer tracer;
    struct range ignored;
};

static void hold(struct cgc_tracer *tracer, uintptr_t word)
{
    if (!range_contains(((struct holder *)tracer)->ignored, without_tag(word)))
        marker_mark_word(&lead_marker, word);
}

struct range finalizers_queue_unmarked(void)
{
    size_t first_ticket = queue.tail;
    bool has_first = false, has_last = false;
    table_trim(&finalizers);
    for (size_t i = 0; i < finalizers.count; i++) {
        enum finalizer_order order = row(i)->order;
        struct block block = block_of(row(i));
        if (block_is_marked(block))
            continue;
        *(order == ORDER_LAST ? &has_last : &has_first) = true;
        struct holder holder = {.tracer.visit = hold};
        if (order == ORDER_HOLDING_OTHERS)
            holder.ignored = block_slot(block);
        if (order >= ORDER_HOLDING)
            tracer_visit_block(&holder.tracer, block);
    }
    if (has_first || has_last)
        weak_links_finish_marking();
    if (has_first)
        queue_batch((struct batch){.is_last = false});
    if (has_last)
        queue_batch((struct batch){.is_last = true});
    return (struct range){(uintptr_t)queue_place(first_ticket), (uintptr_t)queue_place(queue.tail)};
}
