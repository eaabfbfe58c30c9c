/* Keeps new blocks off the kernel pages that hold old ones.
 *
 * Between minor cycles those pages are write-protected. Reusing a slot there costs a fault, a
 * rescan and a system call, in every cycle. So garbage that shares a page with a survivor is left
 * for the next full cycle, as long as there is not much of it. */
#pragma once

#include "heap/span.h"
#include "os/vector.h"

/* Sets the bits of the small span's garbage that is to stay, and counts them; with 0, `spared`
 * means nothing. Both arrays have an entry for each group. */
size_t old_pages_find_spared(const struct span *span, const struct slot_bits *bits,
                             uint64_t *spared);
