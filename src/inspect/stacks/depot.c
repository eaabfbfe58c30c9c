/* Most allocations repeat a stack that the same call has had at the same stack pointer. So the pair
 * picks a guess, and the guess's nodes supply each frame's rule: checking it is a whole unwinding,
 * but one without look-ups. Only the frames inside the first right guess are looked up. */
#include "inspect/stacks/depot.h"

#include "inspect/lock.h"

#include <string.h>

enum { GUESS_BITS = 15, MOST_NODES = 1 << 26, FIRST_ROOT = NO_STACK + 1 };
/* More than a report shows, so that a deep stack still serves as a guess after some returns. */
enum { UNWOUND_DEPTH = 2 * STACK_DEPTH };

struct node {
    uint32_t site; /* NO_SITE in a root */
    uint32_t caller;
    uint32_t second_caller; /* so that a walk waits for only every other load */
    /* A node's callees form a search tree, which branches on the bits of their sites. */
    uint32_t callees, siblings[2];
};

static struct vector nodes = VECTOR_OF(struct node, MOST_NODES);
/* Threads race for these freely: any node is a valid guess. */
static struct region guesses = {.limit = sizeof(uint32_t) << GUESS_BITS};
static uint32_t root;

static struct node *node_at(uint32_t index)
{
    return (struct node *)nodes.memory.start + index;
}

/* Acquire and release: these pair up, so that a node is complete before another thread finds it. */
static uint32_t load_link(const uint32_t *link)
{
    return __atomic_load_n(link, __ATOMIC_ACQUIRE);
}

#define STORE_LINK(link, node) __atomic_store_n(link, node, __ATOMIC_RELEASE)

static uint32_t add_node(uint32_t site, uint32_t caller)
{
    struct node node = {.site = site, .caller = caller, .second_caller = node_at(caller)->caller};
    return vector_append(&nodes, &node, 1) ? (uint32_t)nodes.count - 1 : NO_STACK;
}

bool depot_start(void)
{
    if (root == NO_STACK && sites_start() && region_grow(&guesses, guesses.limit) &&
        vector_append(&nodes, NULL, 1))
        root = add_node(NO_SITE, NO_STACK);
    return root != NO_STACK;
}

static uint32_t *link_to_callee(uint32_t caller, uint32_t site)
{
    uint32_t *link = &node_at(caller)->callees;
    for (uint32_t bits = site, node; (node = load_link(link)) != NO_STACK; bits >>= 1) {
        if (node_at(node)->site == site)
            break;
        link = &node_at(node)->siblings[bits & 1];
    }
    return link;
}

static uint32_t find_callee(uint32_t caller, uint32_t site)
{
    uint32_t node = load_link(link_to_callee(caller, site));
    if (likely(node != NO_STACK && node_at(node)->site == site))
        return node;
    if (!inspect_lock())
        return NO_STACK;
    uint32_t *link = link_to_callee(caller, site);
    node = *link != NO_STACK ? *link : add_node(site, caller);
    STORE_LINK(link, node);
    inspect_unlock();
    return node;
}

static uint16_t guess_index(const struct frame *frame)
{
    return (frame->address + (frame->stack_pointer << 20)) * UINT64_C(0x9e3779b97f4a7c15) >>
           (64 - GUESS_BITS);
}

static uint32_t *guess_at(uint16_t index)
{
    return (uint32_t *)guesses.start + index;
}

/* Compares up to `depth` frames. Returns 0 if they agree, or else a stack pointer above all those
 * that did. */
static ALWAYS_INLINE uintptr_t find_difference(uint32_t stack, struct frame frame, size_t depth)
{
    const struct node *all_nodes = node_at(0), *node = &all_nodes[stack];
    const struct node *next = &all_nodes[node->caller];
    const struct site *all_sites = site_at(0);
    for (;;) {
        const struct site *site = &all_sites[node->site];
        if (unlikely(site->address != frame.address))
            return frame.stack_pointer | 1;
        if (unlikely(--depth == 0))
            return 0;
        if (unlikely(!frame_try_step(&frame, site))) {
            if (frame.address == 0)
                return 0;
            frame = frame_step(frame, site);
        }
        const struct node *after_next = &all_nodes[node->second_caller];
        node = next;
        next = after_next;
    }
}

/* Guesses for the frames inside `difference` most likely differ there too, and are not tried. */
static NOINLINE uint32_t capture_slowly(const struct frame *first, uintptr_t difference)
{
    struct frame frame = *first;
    uint32_t new_sites[UNWOUND_DEPTH], stack = root;
    uint16_t guess_indexes[UNWOUND_DEPTH];
    size_t count = 0;
    for (; frame.address != 0 && count < UNWOUND_DEPTH; count++) {
        guess_indexes[count] = guess_index(&frame);
        uint32_t guess = load_link(guess_at(guess_indexes[count]));
        if (count > 0 && frame.stack_pointer + 1 >= difference) {
            difference =
                find_difference(guess, frame, STACK_DEPTH - min_size(count, STACK_DEPTH / 2));
            if (difference == 0) {
                stack = guess;
                break;
            }
        }
        new_sites[count] = site_find(frame.address);
        if (new_sites[count] == NO_SITE)
            break;
        frame = frame_step(frame, site_at(new_sites[count]));
    }
    while (count-- > 0) {
        stack = find_callee(stack, new_sites[count]);
        if (stack == NO_STACK)
            return root;
        STORE_LINK(guess_at(guess_indexes[count]), stack);
    }
    return stack;
}

uint32_t depot_capture(const struct frame *frame)
{
    uint32_t guess = load_link(guess_at(guess_index(frame)));
    uintptr_t difference = find_difference(guess, *frame, STACK_DEPTH);
    return likely(difference == 0) ? guess : capture_slowly(frame, difference);
}

size_t depot_read(uint32_t stack, uint32_t frames[STACK_DEPTH])
{
    size_t depth = 0;
    for (; stack != NO_STACK && node_at(stack)->site != NO_SITE && depth < STACK_DEPTH; depth++) {
        frames[depth] = node_at(stack)->site;
        stack = node_at(stack)->caller;
    }
    return depth;
}

bool depot_is_inherited(uint32_t stack)
{
    return root > FIRST_ROOT && stack < root;
}

bool depot_is_all_inherited(void)
{
    return root > FIRST_ROOT && nodes.count == root + 1;
}

void depot_forget_guesses(void)
{
    if (root != NO_STACK && !memory_discard(region_range(&guesses)))
        memset(guesses.start, 0, guesses.limit);
}

/* The child's stacks grow from a root of their own, so their names tell them from the parent's. */
void depot_after_fork(void)
{
    uint32_t own_root = root != NO_STACK ? add_node(NO_SITE, NO_STACK) : NO_STACK;
    if (own_root != NO_STACK)
        root = own_root;
    depot_forget_guesses();
}
