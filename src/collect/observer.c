#include "collect/observer.h"

static struct collector_observer *_Atomic observers;

#define EACH_OBSERVER(observer)                                        \
    for (struct collector_observer * (observer) = observers; observer; \
         (observer) = (observer)->next)

void observer_add(struct collector_observer *observer)
{
    struct collector_observer *_Atomic *link = &observers;
    for (struct collector_observer *found = NULL;
         !atomic_compare_exchange_strong(link, &found, observer); found = NULL)
        link = &found->next;
}

bool observers_exist(void)
{
    return observers != NULL;
}

bool observers_need_last_stop(void)
{
    EACH_OBSERVER (observer) {
        if (!observer->needs_no_last_stop)
            return true;
    }
    return false;
}

void observers_notify(enum collector_event event)
{
    EACH_OBSERVER (observer) {
        if (observer->on_event)
            observer->on_event(event);
    }
}

void observers_note_free(struct block block)
{
    EACH_OBSERVER (observer) {
        if (observer->on_free)
            observer->on_free(block);
    }
}

void observers_note_move(struct block from, struct block to)
{
    EACH_OBSERVER (observer) {
        if (observer->on_move)
            observer->on_move(from, to);
    }
}

void observers_note_evacuation(struct block from, struct block to)
{
    EACH_OBSERVER (observer) {
        if (observer->on_evacuation)
            observer->on_evacuation(from, to);
    }
}

bool observers_exclude(struct range roots, struct range *excluded)
{
    EACH_OBSERVER (observer) {
        if (observer->find_excluded && observer->find_excluded(roots, excluded))
            return true;
    }
    return false;
}
