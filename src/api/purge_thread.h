/* purge_thread=1: a thread that lets time pass for a heap whose program sleeps. The caller holds no
 * lock, since creating a thread allocates. */
#pragma once

/* Starts it if the option is set and it is not running. It ends when the option is unset. */
void purge_thread_start(void);

void purge_thread_after_fork(void);
