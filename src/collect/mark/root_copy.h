/* The roots, as a snapshot gets them. While mark_plan.records is set, whatever would be marked is
 * copied here: a child process has no registers, and no memory of its own that is shared.
 *
 * The heap and the big private mappings are read in the snapshot itself. The program may have had
 * them wiped on fork, which the list of mappings does not show. So each needs a witness: a word
 * that is not zero. Only while the world is stopped, or in the snapshot. */
#pragma once

#include "base/compiler.h"

/* Also gives back the memory of the last copy. */
void root_copy_reset(void);

void root_copy_add_word(uintptr_t word);
void root_copy_add_words(struct range words);

/* `words` are what the program sees at `address`. False if they are all zeros. */
bool root_copy_add_witness(struct range words, uintptr_t address);
void root_copy_add_heap_witnesses(void);

/* In the snapshot. */
bool root_copy_witnesses_agree(void);
struct range root_copy_words(void);
