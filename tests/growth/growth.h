/* What the growth scenarios share: the bound on memory, and ways to measure against it. */
#pragma once

#include "support/scenario.h"

#include <fcntl.h>
#include <stdbool.h>
#include <time.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

#define PROMISED_SLACK (32 * MIB)
/* The promise is about the heap, but code, stacks and static data are measured with it. */
#define OUTSIDE_THE_HEAP (2 * MIB)

enum { PATIENCE_SECONDS = 20 };

static size_t resident_at_start;

/* Unlike proc_kib it allocates nothing, which would give the heap a chance to purge. */
HELPER size_t status_number(const char *key)
{
    static char text[8192];
    int file = open("/proc/self/status", O_RDONLY);
    ssize_t length = read(file, text, sizeof text - 1);
    MUST(length > 0 && close(file) == 0);
    text[length] = '\0';
    const char *line = strstr(text, key);
    MUST(line != NULL);
    return strtoul(line + strlen(key), NULL, 10);
}

HELPER size_t gained(const char *key)
{
    size_t bytes = status_number(key) * KIB;
    return bytes > resident_at_start ? bytes - resident_at_start : 0;
}

HELPER size_t resident(void)
{
    return gained("VmRSS:");
}

__attribute__((constructor)) static void start_measuring(void)
{
    resident_at_start = status_number("VmRSS:") * KIB;
}

HELPER void must_be_within(const char *what, size_t bytes, size_t limit)
{
    dprintf(STDERR_FILENO, "%s: %zu KiB, limit %zu KiB\n", what, bytes / KIB, limit / KIB);
    MUST(bytes <= limit);
}

/* `in_use` is the most that the program could reach and had touched. */
HELPER size_t promised(size_t in_use, size_t largest_block)
{
    return 2 * in_use + PROMISED_SLACK + largest_block + OUTSIDE_THE_HEAP;
}

HELPER void must_have_peaked_within(size_t limit)
{
    must_be_within("peak", gained("VmHWM:"), limit);
}

HELPER void must_shrink_to(size_t limit, void (*meanwhile)(void))
{
    for (time_t end = time(NULL) + PATIENCE_SECONDS; resident() > limit && time(NULL) < end;)
        meanwhile();
    must_be_within("resident", resident(), limit);
}

HELPER const char *setting(const char *name)
{
    const char *value = getenv(name);
    MUST(value != NULL);
    return value;
}

/* Marsaglia's xorshift, with its output multiplied so that every bit is good. */
static inline uint64_t random_word(void)
{
    static __thread uint64_t state = 88172645463325252;
    state ^= state >> 12;
    state ^= state << 25;
    state ^= state >> 27;
    return state * 0x2545f4914f6cdd1d;
}

static inline size_t random_between(size_t least, size_t most)
{
    return least + (random_word() >> 16) % (most - least + 1);
}

HELPER void *touched(size_t size)
{
    void *block = malloc(size);
    MUST(block != NULL);
    return memset(block, 'x', size);
}

/* Blocks of one size, each with the next one's address in its first word. */
HELPER void **make_list(size_t bytes, size_t block_size)
{
    void **list = NULL;
    for (size_t made = 0; made < bytes; made += block_size) {
        void **block = touched(block_size);
        *block = list;
        list = block;
    }
    return list;
}

HELPER void free_list(void **list)
{
    for (void **next; list != NULL; list = next) {
        next = *list;
        free(list);
    }
}
