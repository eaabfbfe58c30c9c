/* heap/remote.c as a whole: two threads free the slots of two spans, while two heaps drain. A span
 * that becomes empty is released, and may pass to the other heap while it is still queued.
 *
 * No slot is counted twice, no span is queued twice or lost from a queue, and a drain finds every
 * slot whose thread flagged its group. Where the flag was set already, the sweep finds the slot.
 *
 * Each of these swaps two accesses that the code keeps in order.
 * weaken: s/OWNER_BEFORE_STATE 1/OWNER_BEFORE_STATE 0/
 * weaken: s/STATE_BEFORE_FLAG 1/STATE_BEFORE_FLAG 0/
 * weaken: s/LINK_BEFORE_CLEARING 1/LINK_BEFORE_CLEARING 0/
 * weaken: s/CLEARING_BEFORE_STATES 1/CLEARING_BEFORE_STATES 0/
 */
#define OWNER_BEFORE_STATE 1
#define STATE_BEFORE_FLAG 1
#define LINK_BEFORE_CLEARING 1
#define CLEARING_BEFORE_STATES 1

#define NONE 2 /* as a span or a heap */
#define SLOTS 4
/* The first span has two slots in one group and a third in another. */
#define SPAN_OF(slot) ((slot) / 3)
#define GROUP_OF(slot) (1 << (slot) % 3 / 2)

mtype = {LIVE, REMOTE, FREE};
mtype state[SLOTS] = LIVE;
bool left_to_sweep[SLOTS];
byte used[2], owner[2], groups[2], link[2], queue[2] = NONE;
bool is_queued[2];

/* Each loop around a compare-and-swap is one step. */
inline announce(span, heap, bits) {
    atomic { flagged = groups[span]; groups[span] = flagged | bits }
    if
    :: flagged == 0 ->
        atomic {
            assert(heap != NONE && !is_queued[span]);
            is_queued[span] = true;
            link[span] = queue[heap];
            queue[heap] = span
        }
    :: else
    fi;
    flagged = 0
}

inline remote_free(slot) {
    heap = (OWNER_BEFORE_STATE -> owner[SPAN_OF(slot)] : NONE);
    /* The load of the flags may overtake the store of the state, or not. */
    if
    :: is_flagged = groups[SPAN_OF(slot)] & GROUP_OF(slot);
       if :: STATE_BEFORE_FLAG -> state[slot] = REMOTE :: else fi
    :: if :: STATE_BEFORE_FLAG -> state[slot] = REMOTE :: else fi;
       is_flagged = groups[SPAN_OF(slot)] & GROUP_OF(slot)
    fi;
    heap = (OWNER_BEFORE_STATE -> heap : owner[SPAN_OF(slot)]);
    if
    :: is_flagged -> left_to_sweep[slot] = true
    :: else -> announce(SPAN_OF(slot), heap, GROUP_OF(slot))
    fi;
    if :: !STATE_BEFORE_FLAG -> state[slot] = REMOTE :: else fi
}

/* Under the owner's lock. */
inline take_slots(span, bits) {
    for (i : 0 .. SLOTS - 1) {
        atomic {
            if
            :: SPAN_OF(i) == span && (bits & GROUP_OF(i)) && state[i] == REMOTE ->
                assert(used[span] > 0);
                state[i] = FREE;
                used[span]--
            :: else
            fi
        }
    }
    if
    :: used[span] == 0 ->
        owner[span] = NONE;
        if :: atomic { used[span] = 1; owner[span] = 1 } :: skip fi
    :: else
    fi
}

inline drain(self) {
    atomic { current = queue[self]; queue[self] = NONE }
    do
    :: current == NONE -> break
    :: else ->
        next = link[current];
        if
        :: !CLEARING_BEFORE_STATES && owner[current] == self -> take_slots(current, groups[current])
        :: else
        fi;
        atomic { taken = groups[current]; groups[current] = 0; is_queued[current] = false }
        next = (LINK_BEFORE_CLEARING -> next : link[current]);
        heap = owner[current];
        if
        :: heap == self && CLEARING_BEFORE_STATES -> take_slots(current, taken)
        :: heap != self && heap != NONE -> announce(current, heap, taken)
        :: else
        fi;
        atomic { current = next; next = 0; taken = 0; heap = 0 }
    od
}

proctype freer(byte first, second) {
    byte heap, flagged, is_flagged;
    remote_free(first);
    remote_free(second)
}

/* Whichever thread holds the heap's lock. */
proctype holder(byte own) {
    byte current, next, taken, heap, flagged, i;
    do
    :: queue[own] != NONE -> drain(own)
    :: own == 0 && owner[0] == 0 -> take_slots(0, 3); break /* a sweep */
    :: break
    od
}

init {
    byte current, next, taken, heap, flagged, i;
    atomic {
        used[0] = 3;
        used[1] = 1;
        run freer(3, 0);
        run freer(1, 2);
        run holder(0);
        run holder(1)
    }
    _nr_pr == 1;
    atomic {
        drain(0);
        drain(1);
        for (i : 0 .. SLOTS - 1) {
            assert(groups[SPAN_OF(i)] == 0);
            assert(state[i] == FREE || (state[i] == REMOTE && left_to_sweep[i]))
        }
    }
}
