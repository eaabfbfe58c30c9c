/* How long to wait for a thread that has not answered the stop signal. */
#pragma once

#include "roots/threads.h"

/* Waits until the thread is no longer THREAD_ORDERED: it has stopped, is inert, or is gone and
 * forgotten. Gives up sooner the less likely that looks, and by `deadline` in any case. */
enum skip_reason patience_await(struct thread *thread, uint64_t deadline);

/* Whether a thread that made an earlier attempt fail still keeps that attempt's signal waiting. */
bool patience_is_still_silent(struct thread *thread);
