/* What glibc's allocation functions promise. Each scenario passes under glibc too. */
#include "support/scenario.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>

#define FAILS_WITH(call, error) (errno = 0, MUST((call) == NULL && errno == (error)))

static volatile size_t huge = SIZE_MAX - 64, nothing = 0;

static void zero_sizes(void)
{
    void *first = malloc(nothing), *second = calloc(nothing, 8), *third = realloc(NULL, nothing);
    MUST(first && second && third && first != second && second != third);
    MUST(realloc(first, nothing) == NULL);
    free(second);
    free(third);
    free(NULL);
    MUST(malloc_usable_size(NULL) == 0);
}

static void overflow(void)
{
    char *volatile block = make_block(1);
    void *aligned = block;
    FAILS_WITH(malloc(huge), ENOMEM);
    FAILS_WITH(malloc(huge + 64), ENOMEM);
    FAILS_WITH(malloc(huge / 2), ENOMEM);
    FAILS_WITH(malloc(huge >> 18), ENOMEM);
    FAILS_WITH(calloc(huge / 2, 4), ENOMEM);
    FAILS_WITH(realloc(block, huge), ENOMEM);
    FAILS_WITH(reallocarray(block, huge / 2, 4), ENOMEM);
    FAILS_WITH(memalign(4096, huge), ENOMEM);
    FAILS_WITH(memalign(huge, 1), EINVAL);
    FAILS_WITH(valloc(huge), ENOMEM);
    FAILS_WITH(pvalloc(huge), ENOMEM);
    MUST(posix_memalign(&aligned, 64, huge) == ENOMEM && aligned == block);
    check_block(block, 1);

    char *volatile large = malloc(1 << 20);
    FAILS_WITH(realloc(large, huge + 64), ENOMEM);
}

static void check_aligned(void *block, size_t alignment, size_t size)
{
    MUST(block && (uintptr_t)block % alignment == 0 && malloc_usable_size(block) >= size);
    memset(block, 1, malloc_usable_size(block));
    free(block);
}

static void alignment(void)
{
    void *block;
    for (size_t unit = sizeof block; unit <= 8 << 20; unit *= 2) {
        const size_t sizes[] = {0, 1, unit - 1, unit, 3 * unit, 32768, 40000};
        for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
            MUST(posix_memalign(&block, unit, sizes[i]) == 0);
            check_aligned(block, unit, sizes[i]);
            check_aligned(aligned_alloc(unit, sizes[i]), unit, sizes[i]);
            check_aligned(malloc(sizes[i]), 16, sizes[i]);
        }
    }
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    MUST(posix_memalign(&block, 24, 8) == EINVAL && posix_memalign(&block, 4, 8) == EINVAL);
    MUST(posix_memalign(&block, nothing, 8) == EINVAL);
    check_aligned(memalign(nothing + 48, 10), 64, 10);
    check_aligned(memalign(nothing, 10), 16, 10);
    check_aligned(valloc(10), page, 10);
    check_aligned(pvalloc(page + 1), page, 2 * page);
}

static void contents(void)
{
    unsigned char *block = NULL;
    size_t filled = 0;
    for (size_t size = 1; size < 80 << 20; size += size / 2 + 1) {
        MUST((block = realloc(block, size)) != NULL);
        make_block(0);
        free(memset(malloc(size), 1, size));
        char *zeroed = calloc(size, 1);
        MUST(memchr(zeroed, 1, size) == NULL);
        for (; filled < size; filled++)
            block[filled] = filled % 251;
    }
    for (; filled > 0; filled /= 7) {
        MUST((block = realloc(block, filled)) != NULL);
        for (size_t i = 0; i < filled; i++)
            MUST(block[i] == i % 251);
    }
    free(block);
}

static void errno_is_kept(void)
{
    errno = EDOM;
    for (size_t size = 1; size < 400 << 20; size *= 3)
        free(malloc(size));
    leak_mib(160);
    MUST(errno == EDOM);
}

static void information(void)
{
    size_t before = mallinfo2().uordblks;
    void *blocks[BLOCK_COUNT];
    make_blocks(blocks);
    struct mallinfo2 info = mallinfo2();
    MUST(info.uordblks >= before + BLOCK_COUNT * BLOCK_SIZE && info.arena >= info.uordblks);
    struct mallinfo (*narrow)(void) = dlsym(RTLD_DEFAULT, "mallinfo");
    MUST(narrow().uordblks >= BLOCK_COUNT * BLOCK_SIZE);
    MUST(mallopt(M_ARENA_MAX, 2) == 1);
    MUST(malloc_info(1, stdout) == EINVAL && malloc_info(0, stdout) == 0);
    malloc_stats();
    free(memset(malloc(100000), 1, 100000));
    MUST(malloc_trim(0) == 1);
    check_blocks(blocks);
}

/* Not under glibc 2.36, which lacks the sized frees. */
static void other_names(void)
{
    void *(*allocate)(size_t) = dlsym(RTLD_DEFAULT, "__libc_malloc");
    void (*release)(void *) = dlsym(RTLD_DEFAULT, "__libc_free");
    void (*release_sized)(void *, size_t) = dlsym(RTLD_DEFAULT, "free_sized");
    void (*release_aligned)(void *, size_t, size_t) = dlsym(RTLD_DEFAULT, "free_aligned_sized");
    void *volatile blocks[] = {allocate(10), malloc(10), malloc(10), aligned_alloc(64, 64)};
    free(blocks[0]);
    release(blocks[1]);
    release_sized(blocks[2], 10);
    release_aligned(blocks[3], 64, 64);
    for (int i = 0; i < 4; i++)
        MUST(malloc_usable_size(blocks[i]) == 0);
}

SCENARIO_MAIN(SCENARIO(zero_sizes), SCENARIO(overflow), SCENARIO(alignment), SCENARIO(contents),
              SCENARIO(errno_is_kept), SCENARIO(information), SCENARIO(other_names))
