/* collect/mark/parallel.c: three markers share a graph in which two blocks lead to a third. A mark
 * is tested and set in two steps, and a stack is a set of blocks.
 *
 * No marker leaves before every block has been scanned, and none sleeps for ever.
 *
 * Each of these swaps two accesses that the code keeps in order.
 * weaken: s/NEWS_BEFORE_LOOK 1/NEWS_BEFORE_LOOK 0/
 * weaken: s/NEWS_BEFORE_SLEEPERS 1/NEWS_BEFORE_SLEEPERS 0/
 * weaken: s/BUSY_BEFORE_UNLOCK 1/BUSY_BEFORE_UNLOCK 0/
 */
#define NEWS_BEFORE_LOOK 1
#define NEWS_BEFORE_SLEEPERS 1
#define BUSY_BEFORE_UNLOCK 1

#define MARKERS 3
#define ALL_BLOCKS 15
#define CHILDREN(block) (block == 1 -> 2 | 4 : (block == 8 -> 0 : 8))
#define LOWEST(set) ((set) & -(set))

byte marks = 1, scanned, pool, offered, busy = 1, news, sleepers, asleep;
bool locked;

inline lock() { atomic { !locked -> locked = true } }

inline announce() {
    wakes = (NEWS_BEFORE_SLEEPERS -> false : sleepers > 0);
    news++;
    wakes = (NEWS_BEFORE_SLEEPERS -> sleepers > 0 : wakes);
    atomic { asleep = (wakes -> 0 : asleep); wakes = false }
}

inline offer_work() {
    lock();
    atomic {
        if
        :: pool == 0 -> pool = LOWEST(stack); stack = stack - pool
        :: else
        fi;
        offered = pool
    }
    locked = false;
    announce()
}

inline scan_one() {
    atomic {
        children = LOWEST(stack);
        stack = stack - children;
        scanned = scanned | children;
        children = CHILDREN(children)
    }
    do
    :: atomic { children == 0 -> break }
    :: atomic { marks & LOWEST(children) -> children = children - LOWEST(children) }
    :: children != 0 && !(marks & LOWEST(children)) ->
        atomic {
            marks = marks | LOWEST(children);
            stack = stack | LOWEST(children);
            children = children - LOWEST(children)
        }
    od
}

/* It sleeps at once: spinning first adds no behaviour. */
inline await_work() {
    do
    :: seen = news;
        if
        :: offered != 0 -> looks = true
        :: else -> looks = busy == 0
        fi;
        if
        :: looks ->
            lock();
            atomic { looks = false; stack = pool; pool = 0; offered = 0 }
            atomic {
                busy = busy + (BUSY_BEFORE_UNLOCK && stack != 0);
                is_over = busy == 0 && stack == 0
            }
            locked = false;
            if :: !BUSY_BEFORE_UNLOCK && stack != 0 -> busy++ :: else fi;
            if :: atomic { stack != 0 || is_over -> seen = 0; break } :: else fi
        :: else
        fi;
        atomic { seen = (NEWS_BEFORE_LOOK -> seen : news); sleepers++ }
        atomic { asleep = asleep | (news == seen) << _pid; seen = 0 }
        atomic { !(asleep >> _pid & 1) -> sleepers-- }
    od
}

active [MARKERS] proctype marker() {
    byte stack = _pid == 0, children, seen;
    bool is_over, is_last, looks, wakes;
    do
    :: if :: stack == 0 -> await_work() :: else fi;
        if :: is_over -> break :: else fi;
        do
        :: stack == 0 -> break
        :: else ->
            if
            :: stack != LOWEST(stack) && offered == 0 ->
                if :: busy < MARKERS -> offer_work() :: else fi
            :: else
            fi;
            scan_one()
        od;
        lock();
        atomic { busy--; is_last = busy == 0 }
        locked = false;
        if :: is_last -> is_last = false; announce() :: else fi
    od;
    assert(scanned == ALL_BLOCKS)
}
