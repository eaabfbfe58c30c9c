/* Runs while the world is stopped, or in the snapshot. */
#include "collect/mark/root_copy.h"

#include "collect/mark/mark.h"
#include "heap/free_runs.h"
#include "roots/roots.h"
#include "roots/survey.h"

#include <string.h>

#define FIRST_SEARCH (64 * KIB)

struct word_list {
    struct region memory;
    size_t count;
};

static struct word_list copied = {.memory.limit = 16 * GIB}, witnesses = {.memory.limit = GIB};

static struct range words_of(const struct word_list *list)
{
    uintptr_t start = (uintptr_t)list->memory.start;
    return (struct range){start, start + list->count * sizeof(uintptr_t)};
}

static void append(struct word_list *list, uintptr_t word)
{
    if (likely(range_size(words_of(list)) < list->memory.size) ||
        region_grow(&list->memory, list->memory.size / 2 * 3 + sizeof word))
        ((uintptr_t *)list->memory.start)[list->count++] = word;
    else
        mark_note_failure(SKIP_NO_MEMORY);
}

void root_copy_reset(void)
{
    copied.count = witnesses.count = 0;
    region_discard(&copied.memory, 256 * KIB);
}

void root_copy_add_word(uintptr_t word)
{
    append(&copied, word);
}

void root_copy_add_words(struct range words)
{
    uintptr_t base = page_map.base, reach = page_map.horizon << PAGE_SHIFT, word;
    for (size_t step = options.align; words.start + sizeof word <= words.end; words.start += step) {
        memcpy(&word, (const void *)words.start, sizeof word);
        if (without_tag(word) - base < reach)
            append(&copied, word);
    }
}

bool root_copy_add_witness(struct range words, uintptr_t address)
{
    for (uintptr_t at = words.start; at < words.end; at += sizeof at) {
        if (*(const uintptr_t *)at != 0) {
            append(&witnesses, address + (at - words.start));
            return true;
        }
    }
    return false;
}

static void search_piece(void *context, const struct root *piece)
{
    bool *found = context;
    *found = *found || root_copy_add_witness(piece->readable, piece->address);
}

static void find_witness_in(struct range rest)
{
    bool found = false;
    struct root_visitor visitor = {.visit = search_piece, .context = &found};
    for (size_t step = FIRST_SEARCH; !found && rest.start < rest.end; step *= 4) {
        struct range part = {rest.start, min_size(rest.start + step, rest.end)};
        mark_note_failure(roots_scan_carefully(part, &visitor));
        rest.start = part.end;
    }
}

void root_copy_add_heap_witnesses(void)
{
    struct range heap = addresses_of((struct range){1, free_frontier});
    EACH_MAPPING (mapping, heap) {
        if (mapping_is_plain(mapping))
            find_witness_in(range_overlap(mapping->entry.range, heap));
    }
}

bool root_copy_witnesses_agree(void)
{
    const uintptr_t *const *addresses = (const void *)witnesses.memory.start;
    for (size_t i = 0; i < witnesses.count; i++) {
        if (*addresses[i] == 0)
            return false;
    }
    return true;
}

struct range root_copy_words(void)
{
    return words_of(&copied);
}
