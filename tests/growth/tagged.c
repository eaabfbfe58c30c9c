/* Keeps a block by one word, which points $OFFSET bytes into it and has $TAG in its top 16 bits. */
#include "growth/growth.h"

enum { TAG_SHIFT = 48, MARK_SIZE = 64 };

static volatile uintptr_t word;
static uintptr_t tag;
static size_t offset;

HELPER void make(void)
{
    char *block = malloc(offset + 16 * KIB);
    MUST(block != NULL);
    word = (uintptr_t)memset(block + offset, 'm', MARK_SIZE) | tag;
}

HELPER void check_and_free(void)
{
    char *mark = (char *)(word ^ tag);
    for (int i = 0; i < MARK_SIZE; i++)
        MUST(mark[i] == 'm');
    free(mark - offset);
}

static void keep(void)
{
    tag = strtoul(setting("TAG"), NULL, 16) << TAG_SHIFT;
    offset = strtoul(setting("OFFSET"), NULL, 10);
    make();
    leak_mib(4);
    check_and_free();
}

SCENARIO_MAIN(SCENARIO(keep))
