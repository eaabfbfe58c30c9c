/* Counted nodes that check their own end, for scenario programs. */
#pragma once

#include "api/garbage.h"

#include <stdatomic.h>
#include <stddef.h>

enum { ALIVE = 0x600d, FINALIZED = 0xdead };

struct node {
    struct node *left, *right;
    uintptr_t extra; /* not a pointer field */
    int health, id;
};

static _Atomic long finalized;

HELPER const struct cgc_layout *node_layout(void)
{
    static const struct cgc_layout *_Atomic layout;
    if (layout == NULL)
        layout = cgc_layout_of(sizeof(struct node), (size_t[]){0, sizeof(void *)}, 2);
    return layout;
}

/* It takes over the caller's references to its children. */
HELPER struct node *make_node(struct node *left, struct node *right)
{
    struct node *node = cgc_malloc_counted(node_layout(), 1);
    MUST(node != NULL && node->left == NULL && node->extra == 0 && node->health == 0);
    *node = (struct node){left, right, 0, ALIVE, 0};
    return node;
}

HELPER void note_end(void *block, void *unused)
{
    (void)unused;
    struct node *node = block;
    MUST(node->health == ALIVE);
    node->health = FINALIZED;
    finalized++;
}

HELPER struct node *with(cgc_finalizer *finalizer, struct node *node)
{
    MUST(cgc_set_finalizer(node, finalizer, NULL) == 0);
    return node;
}

HELPER struct node *make_leaf(void)
{
    return with(note_end, make_node(NULL, NULL));
}

HELPER bool is_alive(const struct node *node)
{
    return cgc_base(node) == node && node->health == ALIVE;
}

static _Atomic long made;

HELPER struct node *make_tree(int depth)
{
    made += depth == 0;
    return depth == 0 ? make_leaf() : make_node(make_tree(depth - 1), make_tree(depth - 1));
}

HELPER void check_tree(const struct node *node)
{
    MUST(node->health == ALIVE);
    if (node->left)
        check_tree(node->left), check_tree(node->right);
}

enum { PLACES = 16, THREADS = 4 };

static struct node *_Atomic *places;

HELPER void run_threads(void *(*body)(void *))
{
    pthread_t threads[THREADS];
    places = calloc(PLACES, sizeof *places);
    for (uintptr_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(body, (void *)i);
    for (int i = 0; i < THREADS; i++)
        MUST(pthread_join(threads[i], NULL) == 0);
    for (int place = 0; place < PLACES; place++)
        cgc_release(atomic_exchange(&places[place], NULL));
}
