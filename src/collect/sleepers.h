/* Only its own thread may touch a bin, and a sleeping one never does. So the world is stopped, and
 * the bins of the threads that are waiting in a system call are emptied for them. */
#pragma once

/* Needs the collector's lock, with signals blocked. Does nothing if the world cannot be stopped. */
void sleepers_empty_bins(void);
