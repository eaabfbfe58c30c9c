/* aio_is_unused and aio_is_idle run while the world is stopped. */
#include "roots/aio.h"

#include "os/readable.h"

#include <stdatomic.h>

enum { MOST_CONTEXTS = 256, CLAIMED = 1 };

/* A context's id is the address of its ring, which starts with this. */
struct ring_header {
    uint32_t id, capacity, head, tail, magic;
};

#define RING_MAGIC 0xa10a10a1

struct context {
    _Atomic uintptr_t id; /* 0 if free */
    int process;
    _Atomic unsigned submitters;
    _Atomic uint64_t accepted;
    bool was_touched;
};

static struct context contexts[MOST_CONTEXTS];

static struct context *find(uintptr_t id)
{
    for (size_t i = 0; id > CLAIMED && i < MOST_CONTEXTS; i++) {
        if (contexts[i].id == id)
            return &contexts[i];
    }
    return NULL;
}

void aio_note_setup(uintptr_t context)
{
    aio_note_destruction(context); /* of an earlier one at that address */
    for (struct context *slot = contexts; slot < contexts + MOST_CONTEXTS; slot++) {
        if (atomic_compare_exchange_strong(&slot->id, &(uintptr_t){0}, CLAIMED)) {
            slot->process = os_process_id();
            slot->submitters = 0;
            slot->accepted = 0;
            slot->was_touched = false;
            slot->id = context;
            return;
        }
    }
}

void aio_note_destruction(uintptr_t context)
{
    struct context *known = find(context);
    if (known)
        known->id = 0;
}

void aio_begin_submission(uintptr_t context)
{
    struct context *known = find(context);
    if (known)
        known->submitters++;
}

void aio_end_submission(uintptr_t context, long accepted)
{
    struct context *known = find(context);
    if (known) {
        known->accepted += accepted > 0 ? (uint64_t)accepted : 0;
        known->submitters--;
    }
}

/* Every call on a context reads its ring through the program's page tables. So while the ring has
 * no page there, even an inline call cannot have submitted anything. */
bool aio_is_unused(const struct mapping *ring)
{
    struct context *known = find(ring->entry.range.start);
    if (known == NULL || known->accepted != 0 || known->was_touched || !survey_read_details())
        return false;
    known->was_touched = !ring->details.is_untouched;
    return !known->was_touched;
}

/* Each request moves the tail one place when it completes, and fewer than the capacity can be in
 * flight. A forked child inherits the ring, but none of the requests. */
bool aio_is_idle(const struct mapping *ring)
{
    uintptr_t id = ring->entry.range.start;
    const struct context *known = find(id);
    if (known == NULL)
        return false;
    if (known->process != os_process_id())
        return true;
    if (known->accepted == 0)
        return aio_is_unused(ring);
    const volatile struct ring_header *header = (const volatile struct ring_header *)id;
    /* Acquire: pairs with the kernel's store of the tail, after the events. */
    return address_is_readable(id) && header->magic == RING_MAGIC && header->capacity != 0 &&
           known->submitters == 0 &&
           known->accepted % header->capacity == __atomic_load_n(&header->tail, __ATOMIC_ACQUIRE);
}
