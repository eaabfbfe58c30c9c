/* The heap on a kernel whose pages are larger than its own. */
#include "fixture.h"

#include <string.h>
#include <sys/auxv.h>

enum { BIG_PAGE = 64 * 1024, BLOCKS = 64, SIZE = 100000 };

static bool pretending;

unsigned long __getauxval(unsigned long type);

/* The helper calls this too, and has no TLS for dlsym. */
unsigned long getauxval(unsigned long type)
{
    return pretending && type == AT_PAGESZ ? BIG_PAGE : __getauxval(type);
}

/* Such a kernel would refuse a part of a page, or take a neighbour's bytes with it. */
Test(big_pages, only_whole_ones_go_back_to_the_kernel, .init = start_heap, .fini = heap_check)
{
    pretending = true;
    options.huge_pages = 0;
    char *blocks[BLOCKS];
    for (int i = 0; i < BLOCKS; i++)
        blocks[i] = memset(new_block(SIZE), 1, pages_for(SIZE) * PAGE_BYTES);
    for (int i = 1; i < BLOCKS - 1; i += 2)
        delete_block(blocks[i]);
    cr_assert(idle_trim());

    uintptr_t end = align_down((uintptr_t)blocks[BLOCKS - 1], BIG_PAGE);
    for (uintptr_t page = align_up((uintptr_t)blocks[0], BIG_PAGE); page < end; page += BIG_PAGE) {
        cr_assert_eq(resident_bytes((struct range){page, page + BIG_PAGE}) % BIG_PAGE, 0);
    }
}
