/* How the layers above take part in collections. */
#pragma once

#include "heap/block.h"

enum collector_event {
    /* The world is stopped, and nothing has been marked in this stop yet. */
    COLLECTOR_STOPPED,
    /* The world is stopped. Mark extra roots with mark_block or mark_words. Comes in every stop
     * that scans the roots. */
    COLLECTOR_MARK_ROOTS,
    /* Marking is complete, and the world is stopped unless no observer needs that. A live block is
     * unreachable unless block_is_marked; garbage that is newer than a snapshot counts as marked.
     * To keep a block after all, mark it, and call mark_finish before asking about marks again. */
    COLLECTOR_MARKED,
    /* The world is running and no lock is held. Comes on the thread that ended a cycle, inside one
     * of its allocations or its call of collector_collect. */
    COLLECTOR_FINISHED,
};

struct collector_observer {
    void (*on_event)(enum collector_event event); /* may be NULL, as may the others */
    /* The program is freeing a SLOT_WATCHED block. No lock is held. */
    void (*on_free)(struct block block);
    /* realloc has copied a SLOT_WATCHED block, and will free `from` next. No lock is held. */
    void (*on_move)(struct block from, struct block to);
    /* The collector has moved a SLOT_WATCHED block. The world is stopped. */
    void (*on_evacuation)(struct block from, struct block to);
    /* Finds the first part of `roots` that is not to be scanned: word-aligned, not empty. */
    bool (*find_excluded)(struct range roots, struct range *excluded);
    /* After a snapshot, it can take COLLECTOR_MARKED with every lock held and the world running. */
    bool needs_no_last_stop;
    struct collector_observer *_Atomic next;
};

/* Adds it for good, after those already there. Lock-free. */
void observer_add(struct collector_observer *observer);

bool observers_exist(void);
bool observers_need_last_stop(void);

void observers_notify(enum collector_event event);
void observers_note_free(struct block block);
void observers_note_move(struct block from, struct block to);
void observers_note_evacuation(struct block from, struct block to);
bool observers_exclude(struct range roots, struct range *excluded);
