/* Partly runs while the world is stopped.
 *
 * A link's word lies within its holder's size at all times: it is cancelled before a part is cut
 * off, and no link is cleared while its holder is being copied. */
#include "collect/registry/weak_links.h"

#include "collect/cycle.h"
#include "collect/mark/mark.h"
#include "collect/registry/module.h"
#include "collect/registry/registry.h"
#include "collect/registry/table.h"

#include <errno.h>

enum { ADDRESS, TARGET, HOLDER, KEY_COUNT };

struct link {
    struct table_key address, target;
    struct table_key holder; /* the block that the link lies in, if any */
    uintptr_t module;        /* of a link outside the heap */
};

static struct table links[LINK_KINDS] = {
    TABLE_OF(struct link, KEY_COUNT),
    TABLE_OF(struct link, KEY_COUNT),
    TABLE_OF(struct link, KEY_COUNT),
};
static struct table *const ephemerons = &links[LINK_EPHEMERON];

/* Leaves the holder without a span if the address is outside the heap. */
static bool find_holder(void **address, struct block *holder)
{
    *holder = (struct block){0};
    return !range_contains(region_range(&heap_region), (uintptr_t)address) ||
           registry_find_block(address, holder);
}

static void set_holder(struct table *table, struct link *link, struct block holder)
{
    table_set_key(table, link, HOLDER, holder.start);
    if (holder.span == NULL) {
        link->module = module_at(link->address.value);
        return;
    }
    registry_watch(holder);
    size_t end = link->address.value + sizeof(void *) - holder.start;
    if (holder.span->kind == SPAN_LARGE) /* the program may use more than it asked for */
        holder.span->asked_size = max_size(holder.span->asked_size, end);
}

static void enrol_holder(struct table *table, struct link *link, struct block holder)
{
    if (holder.span)
        registry_enrol(holder);
    set_holder(table, link, holder);
}

int weak_links_set(enum link_kind kind, void **address, struct block target, bool *had_link)
{
    struct table *table = &links[kind];
    struct block holder;
    if (!find_holder(address, &holder))
        return EINVAL;
    /* A block that nothing watches holds no link, so a new one needs no index. */
    bool may_have_link = holder.span == NULL || (*holder.state & SLOT_WATCHED);
    struct link *link = may_have_link ? table_find(table, ADDRESS, (uintptr_t)address) : NULL;
    *had_link = link != NULL;
    if (link == NULL)
        link = table_add(table, (uintptr_t)address);
    if (link == NULL)
        return ENOMEM;
    table_set_key(table, link, TARGET, target.start);
    registry_enrol(target);
    enrol_holder(table, link, holder);
    return 0;
}

static bool cancel(struct table *table, uintptr_t address)
{
    struct link *link = table_find(table, ADDRESS, address);
    if (link)
        table_take_out(table, link);
    return link != NULL;
}

bool weak_links_cancel(enum link_kind kind, void **address)
{
    return cancel(&links[kind], (uintptr_t)address);
}

int weak_links_readdress(enum link_kind kind, void **from, void **to)
{
    struct table *table = &links[kind];
    struct link *link = table_find(table, ADDRESS, (uintptr_t)from);
    struct block holder;
    if (link == NULL)
        return ENOENT;
    if (from != to && table_find(table, ADDRESS, (uintptr_t)to))
        return EEXIST;
    if (!find_holder(to, &holder))
        return EINVAL;
    table_set_key(table, link, ADDRESS, (uintptr_t)to);
    registry_enrol(registry_block(link->target.value));
    enrol_holder(table, link, holder);
    return 0;
}

size_t weak_links_bytes(void)
{
    return table_bytes(&links[LINK_WEAK]) + table_bytes(&links[LINK_LASTING]) +
           table_bytes(ephemerons);
}

bool weak_links_lie_in(struct block block)
{
    for (struct table *table = links; table < links + LINK_KINDS; table++) {
        if (table_find(table, HOLDER, block.start))
            return true;
    }
    return false;
}

static bool lies_in(void *link, void *words)
{
    return range_contains(*(struct range *)words, ((struct link *)link)->address.value);
}

/* A big array that shrinks bit by bit must not pay for all its links each time. */
void weak_links_cut(struct block block, size_t size)
{
    size_t end = block.span->kind == SPAN_LARGE ? block.span->asked_size : block.span->slot_size;
    if (size >= end)
        return;
    struct range words = {block.start + align_down(size, sizeof(void *)), block.start + end};
    for (struct table *table = links; table < links + LINK_KINDS; table++) {
        if (range_size(words) / sizeof(void *) > table->count) {
            table_remove_if(table, lies_in, &words);
            continue;
        }
        for (uintptr_t at = words.start; at < words.end; at += sizeof at)
            cancel(table, at);
    }
}

void weak_links_move(struct block from, struct block to)
{
    for (struct table *table = links; table < links + LINK_KINDS; table++) {
        for (struct link *link; (link = table_find(table, HOLDER, from.start)) != NULL;) {
            table_set_key(table, link, ADDRESS, to.start + (link->address.value - from.start));
            set_holder(table, link, to);
        }
    }
}

/* dlclose may have unmapped a link outside the heap. */
static bool is_unloaded(const struct link *link)
{
    return link->holder.value == 0 && module_at(link->address.value) != link->module;
}

static void clear(const struct table *table, const struct link *link)
{
    void **word = (void **)link->address.value;
    if (is_unloaded(link))
        return;
    /* Release: for cgc_ephemeron_get, which finds the key gone if the value is. */
    __atomic_store_n(word, NULL, __ATOMIC_RELEASE);
    if (table == ephemerons)
        __atomic_store_n(word + 1, NULL, __ATOMIC_RELEASE);
}

static void clear_those_with(struct table *table, size_t key, struct block block)
{
    for (struct link *link; (link = table_find(table, key, block.start)) != NULL;) {
        clear(table, link);
        table_take_out(table, link);
    }
}

void weak_links_clear_those_to(struct block block)
{
    clear_those_with(&links[LINK_WEAK], TARGET, block);
    clear_those_with(ephemerons, TARGET, block);
}

/* Those in it are cleared for the modes in which a freed block may still be read. */
void weak_links_forget(struct block block)
{
    for (struct table *table = links; table < links + LINK_KINDS; table++) {
        clear_those_with(table, TARGET, block);
        clear_those_with(table, HOLDER, block);
    }
}

static bool points_into(const struct link *link, struct block block)
{
    return range_contains(block_slot(block), without_tag(*(const uintptr_t *)link->address.value));
}

void weak_links_mark_disguised(bool (*is_plain)(uintptr_t word))
{
    for (struct table *table = links; table < links + LINK_KINDS; table++) {
        for (size_t i = 0; i < table->count; i++) {
            const struct link *link = table_row(table, i);
            struct block target = registry_block(link->target.value);
            if (!block_is_marked(target) && (is_unloaded(link) || !points_into(link, target) ||
                                             !is_plain(*(const uintptr_t *)link->address.value)))
                mark_block(target);
        }
    }
}

void weak_links_follow(struct block from, struct block to)
{
    weak_links_move(from, to);
    for (struct table *table = links; table < links + LINK_KINDS; table++) {
        for (struct link *link; (link = table_find(table, TARGET, from.start)) != NULL;) {
            if (points_into(link, from)) /* unless a link of another kind shares the word */
                *(uintptr_t *)link->address.value += to.start - from.start;
            table_set_key(table, link, TARGET, to.start);
        }
    }
}

static bool is_unmarked(struct table_key block)
{
    return block.value != 0 && !block_is_marked(registry_block(block.value));
}

void weak_links_mark_targets(void)
{
    for (struct table *table = links; table < links + LINK_KINDS; table++) {
        for (size_t i = 0; i < table->count; i++)
            mark_block(registry_block(((struct link *)table_row(table, i))->target.value));
    }
}

static void mark_value(const struct link *ephemeron)
{
    marker_mark_word(&lead_marker, ((const uintptr_t *)ephemeron->address.value)[1]);
}

void weak_links_mark_values(void)
{
    for (size_t i = 0; i < ephemerons->count; i++)
        mark_value(table_row(ephemerons, i));
}

static void follow(const struct link *ephemeron)
{
    if (!is_unmarked(ephemeron->holder) && !is_unmarked(ephemeron->target))
        mark_value(ephemeron);
}

static void follow_those_with(size_t key, uintptr_t block)
{
    const struct link *ephemeron = table_find(ephemerons, key, block);
    for (; ephemeron; ephemeron = table_find_next(ephemerons, key, ephemeron))
        follow(ephemeron);
}

/* Keys and holders are watched, so a list of the watched blocks that get marked says which
 * ephemerons to look at again. Passes over them all would take quadratic time on a chain. The
 * last pass finds nothing, unless the list ran out of memory. */
void weak_links_finish_marking(void)
{
    static struct marker woken;
    mark_finish();
    mark_plan.newly_watched = ephemerons->count > 0 ? &woken : NULL;
    for (bool may_have_missed = mark_plan.newly_watched != NULL; may_have_missed;) {
        size_t marked = lead_marker.counts.marked;
        for (size_t i = 0; i < ephemerons->count; i++)
            follow(table_row(ephemerons, i));
        for (mark_finish(); woken.depth > 0; mark_finish()) {
            while (woken.depth > 0) {
                uintptr_t block = marker_entries(&woken)[--woken.depth].start;
                follow_those_with(TARGET, block);
                follow_those_with(HOLDER, block);
            }
        }
        may_have_missed = lead_marker.counts.marked != marked;
    }
    mark_plan.newly_watched = NULL;
    region_discard(&woken.stack, 256 * KIB);
}

struct link_survey weak_links_survey(void)
{
    struct link_survey survey = {0};
    for (struct table *table = links; table < links + LINK_KINDS; table++) {
        for (size_t i = 0; i < table->count && !survey.has_link_to_clear; i++) {
            const struct link *link = table_row(table, i);
            bool is_orphan = is_unmarked(link->holder), is_void = is_unmarked(link->target);
            survey.has_unmarked_holder |= is_orphan;
            survey.has_unmarked_target |= is_void;
            survey.has_link_to_clear |= is_void && !is_orphan;
        }
    }
    return survey;
}

/* Backward, since the last row takes the place of any that goes, also between two calls. The word
 * is cleared because the cycle may yet be given up. */
bool weak_links_drop_orphans(struct link_walk *walk, size_t bytes)
{
    for (; walk->kind < LINK_KINDS; walk->kind++, walk->rows = SIZE_MAX) {
        struct table *table = &links[walk->kind];
        for (walk->rows = min_size(walk->rows, table->count); walk->rows > 0;) {
            if (bytes < sizeof(struct link))
                return true;
            bytes -= sizeof(struct link);
            struct link *link = table_row(table, --walk->rows);
            if (link->holder.value != 0 && block_is_condemned(registry_block(link->holder.value))) {
                clear(table, link);
                table_take_out(table, link);
            }
        }
        table_trim(table);
    }
    return false;
}

static bool clear_if_unmarked(void *link, void *table)
{
    bool goes = is_unmarked(((struct link *)link)->target);
    if (goes)
        clear(table, link);
    return goes;
}

void weak_links_clear_unmarked(void)
{
    for (struct table *table = links; table < links + LINK_KINDS; table++)
        table_trim(table);
    table_remove_if(&links[LINK_WEAK], clear_if_unmarked, &links[LINK_WEAK]);
    table_remove_if(ephemerons, clear_if_unmarked, ephemerons);
}

static bool has_ended(void *link, void *table)
{
    return is_unmarked(((struct link *)link)->holder) ||
           (table == &links[LINK_LASTING] && clear_if_unmarked(link, table));
}

void weak_links_conclude(void)
{
    for (struct table *table = links; table < links + LINK_KINDS; table++)
        table_remove_if(table, has_ended, table);
}
