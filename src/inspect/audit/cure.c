/* The search runs while the world is stopped. */
#include "inspect/audit/cure.h"

#include "base/bitmap.h"
#include "base/options.h"
#include "collect/mark/mark.h"
#include "collect/mark/target.h"
#include "heap/pages.h"
#include "inspect/check/graph.h"
#include "inspect/check/worklist.h"
#include "inspect/keep.h"
#include "inspect/records.h"

#include <string.h>

/* The heap's addresses have one or two values in their highest byte. A search for those passes over
 * most memory, 64 bytes at a time. */
enum { HIGHEST_BYTE = 5, HIGHEST_BYTE_MASK = 0x7f };
#define IN_ALIGNED_WORDS (UINT64_C(0x0101010101010101) << HIGHEST_BYTE)

struct search {
    bool (*is_wanted)(struct block block);
    bool wants_large_block;
    uint8_t inherited; /* what it takes to reach the memory being scanned; 0 if nothing */
};

static uint8_t combine(uint8_t inherited, uintptr_t place, uint8_t flags)
{
    size_t step = inherited ? inherited & CURE_STEP_MASK : options.align;
    while (place % step != 0)
        step /= 2;
    return (uint8_t)(step | (inherited & ~CURE_STEP_MASK) | flags);
}

static void consider(const struct search *search, uintptr_t place)
{
    uintptr_t word;
    memcpy(&word, (const void *)place, sizeof word);
    struct block block;
    if (!block_find(without_tag(word), &block) || !block_is_live(block) ||
        !search->is_wanted(block) || record_of(block)->cure != 0)
        return;
    uint8_t flags = (!options.interior && without_tag(word) != block.start ? CURE_INTERIOR : 0) |
                    (target_is_within_reach(word, block) ? 0 : CURE_TAGS);
    /* The marker passed over this word for some other reason, such as a block's layout. */
    if (!search->inherited && flags == 0 && place % options.align == 0)
        return;
    record_of(block)->cure = combine(search->inherited, place, flags);
    worklist_push(block);
}

static uint64_t match_highest_bytes(uintptr_t group)
{
    uint64_t matches = 0;
    uintptr_t last = page_address(page_map.horizon) >> 8 * HIGHEST_BYTE;
    for (uintptr_t value = page_map.base >> 8 * HIGHEST_BYTE; value <= last; value++)
        matches |= arch_match_bytes((const uint8_t *)group, HIGHEST_BYTE_MASK, (uint8_t)value);
    return matches;
}

static void search_piece(void *context, const struct root *piece)
{
    const struct search *search = context;
    struct range bytes = piece->readable;
    bool sees_all_aligned = !search->inherited && options.interior &&
                            (options.tags == TAGS_ALL || !search->wants_large_block);
    uint64_t unseen = sees_all_aligned ? ~IN_ALIGNED_WORDS : UINT64_MAX;
    for (uintptr_t group = align_down(bytes.start, ARCH_BYTE_GROUP); group < bytes.end;
         group += ARCH_BYTE_GROUP) {
        for (uint64_t found = match_highest_bytes(group) & unseen; found; found &= found - 1) {
            uintptr_t place = group + lowest_bit(found) - HIGHEST_BYTE;
            if (place >= bytes.start && place + sizeof place <= bytes.end)
                consider(search, place);
        }
    }
}

static void search_block(struct block block, void *context)
{
    struct search *search = context;
    bool is_marked = block_is_marked(block);
    search->inherited = !is_marked && record_of(block) ? record_of(block)->cure : 0;
    if (is_marked || search->inherited)
        graph_read_block(block, &(struct root_visitor){.visit = search_piece, .context = search});
}

void cure_find(bool (*is_wanted)(struct block block))
{
    struct search search = {.is_wanted = is_wanted};
    EACH_SPAN (span)
        search.wants_large_block |= span->kind == SPAN_LARGE && is_wanted(block_at(span, 0));
    roots_scan(&(struct root_visitor){.visit = search_piece, .context = &search});
    block_each(search_block, &search);
    for (struct block block; worklist_pop(&block);)
        search_block(block, &search);
}

/* "libx.so" for "/lib/libx.so.1", so that the rule outlives the version. */
static void describe_keep_rule(struct writer *text, const char *path)
{
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    const char *version = strstr(name, ".so.");
    const char *end = version ? version + strlen(".so") : name + strlen(name);
    /* A program's name alone could be part of many a library's path. */
    bool is_library = strstr(name, ".so") != NULL;
    writer_print(text, is_library || !slash ? "keep=" : "keep=/");
    for (; name < end; name++)
        writer_put(text, *name == ',' ? "?" : name, 1);
    if (!is_library)
        writer_put(text, "$", 1);
}

void cure_describe(struct writer *text, const struct group *group)
{
    size_t step = group->cure & CURE_STEP_MASK;
    bool needs_step = step != 0 && step < options.align;
    if (needs_step)
        writer_print(text, "align=%zu", step);
    if (group->cure & CURE_INTERIOR)
        writer_print(text, "%sinterior=1", needs_step ? "," : "");
    if (group->cure & CURE_TAGS)
        writer_print(text, "%stags=all", needs_step || (group->cure & CURE_INTERIOR) ? "," : "");
    const struct module *module = group->cure == 0 ? keep_candidate(group->stack) : NULL;
    if (module)
        describe_keep_rule(text, module->path);
}
