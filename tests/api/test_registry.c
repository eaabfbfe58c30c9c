/* The registry's containers, against simple models, and the limit of a count. */
#include "collect/count/counts.h"
#include "collect/registry/root_ranges.h"
#include "collect/registry/table.h"

#include <criterion/criterion.h>
#include <stdlib.h>

enum { IDS = 5000, GROUPS = 40 };

struct row {
    struct table_key id, group;
};

static struct table table = TABLE_OF(struct row, 2);
static uintptr_t group_of[IDS + 1]; /* 0: no such row */

static void expect_model(void)
{
    size_t count = 0;
    for (uintptr_t id = 1; id <= IDS; id++) {
        const struct row *row = table_find(&table, 0, id);
        cr_assert_eq(row ? row->group.value : 0, group_of[id]);
        count += row != NULL;
    }
    cr_assert_eq(table.count, count);
}

Test(table, grows_and_shrinks_with_shared_keys)
{
    unsigned seed = 1;
    for (int i = 0; i < 4 * IDS; i++) {
        uintptr_t id = 1 + rand_r(&seed) % IDS;
        struct row *row = group_of[id] ? table_find(&table, 0, id) : table_add(&table, id);
        group_of[id] = rand_r(&seed) % GROUPS;
        table_set_key(&table, row, 1, group_of[id]);
        if (group_of[id] == 0)
            table_remove(&table, row);
    }
    size_t full_capacity = table.capacity;
    for (uintptr_t group = 1; group < GROUPS; group++) {
        expect_model();
        for (struct row *row; (row = table_find(&table, 1, group)) != NULL;) {
            group_of[row->id.value] = 0;
            table_remove(&table, row);
        }
    }
    cr_assert(table.count == 0 && table.capacity < full_capacity);
}

static bool is_doomed(void *row, void *divisor)
{
    uintptr_t id = ((struct row *)row)->id.value;
    bool goes = id % *(uintptr_t *)divisor == 0;
    group_of[id] = goes ? 0 : group_of[id];
    return goes;
}

Test(table, loses_few_or_many_rows_while_partly_indexed)
{
    unsigned seed = 1;
    for (uintptr_t divisor = 40; divisor > 0; divisor--) {
        for (uintptr_t id = 1; id <= IDS; id++) {
            if (group_of[id] == 0)
                table_set_key(&table, table_add(&table, id), 1, group_of[id] = 1 + id % 7);
            if (rand_r(&seed) % IDS == 0)
                table_find(&table, rand_r(&seed) % 2, 1);
        }
        table_remove_if(&table, is_doomed, &divisor);
        expect_model();
        size_t found = 0;
        for (uintptr_t group = 1; group <= 7; group++) {
            const void *row = table_find(&table, 1, group);
            for (; row; row = table_find_next(&table, 1, row))
                found++;
        }
        cr_assert_eq(found, table.count);
    }
}

Test(root_ranges, the_last_rule_wins)
{
    enum { WORDS = 200, WORD = sizeof(uintptr_t) };
    enum range_rule rules[WORDS] = {RANGE_DEFAULT};
    unsigned seed = 1;
    for (int round = 0; round < 500; round++) {
        size_t first = rand_r(&seed) % WORDS, end = min_size(WORDS, first + rand_r(&seed) % 30);
        enum range_rule rule = rand_r(&seed) % 3;
        cr_assert_eq(root_ranges_set((struct range){first * WORD, end * WORD}, rule), 0);
        while (first < end)
            rules[first++] = rule;

        struct range rest = {0, WORDS * WORD}, found = {0};
        size_t wrong = 0;
        for (size_t word = 0; word < WORDS; word++, rest.start += WORD) {
            bool excluded = root_ranges_find_excluded(rest, &found) && found.start == rest.start;
            wrong += excluded != (rules[word] == RANGE_EXCLUDED);
        }
        cr_assert_eq(wrong, 0);
    }
}

/* Getting there by retains would take seconds. */
Test(count, sticks_at_its_maximum)
{
    static uint8_t state = SLOT_LIVE | SLOT_TYPED;
    static _Atomic uint32_t word = COUNT_BITS - 2;
    side_tables = (struct side_tables){.first_state = (uintptr_t)&state, .words = &word};
    struct block block = {.state = &state};
    cr_assert(count_raise(block, COUNT_GONE));
    cr_assert(count_lower(block, END_AT_ZERO) == RELEASE_KEEPS && word == COUNT_BITS - 2);
    for (int i = 0; i < 5; i++)
        cr_assert(count_raise(block, COUNT_GONE));
    for (enum release_rule rule = END_AT_ZERO; rule <= LEAVE_AT_ZERO; rule++)
        cr_assert(count_lower(block, rule) == RELEASE_KEEPS && word == COUNT_BITS);
}
