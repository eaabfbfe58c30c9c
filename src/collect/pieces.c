/* Runs while the world is stopped. */
#include "collect/pieces.h"

#include "os/clock.h"
#include "os/proc/task.h"
#include "os/syscall.h"

enum { MOST_ROUNDS = 32, WARY_CYCLES = 16 };
#define TIME_FOR_ROUNDS (3 * MILLISECOND)

static int wary_cycles, rounds;
static uint64_t enough_at; /* in processor time, or a busy machine would get fewer rounds */

bool pieces_allow_snapshots(uint64_t pause)
{
    return wary_cycles == 0 && pause >= TIME_FOR_ROUNDS;
}

void pieces_begin_rounds(void)
{
    wary_cycles -= wary_cycles > 0;
    rounds = 0;
    enough_at = task_processor_time(os_thread_id()) + TIME_FOR_ROUNDS;
}

bool pieces_want_another_round(void)
{
    if (rounds++ < PIECES_FEWEST_ROUNDS)
        return true;
    return rounds <= MOST_ROUNDS &&
           (wary_cycles > 0 || task_processor_time(os_thread_id()) < enough_at);
}

void pieces_note_sighting(void)
{
    wary_cycles = WARY_CYCLES;
}

bool pieces_were_sighted(void)
{
    return wary_cycles > 0;
}
