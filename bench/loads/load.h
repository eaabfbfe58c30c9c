/* What the loads share. A load prints its own measurements with `report`, and returns a checksum
 * that must be the same under every allocator. */
#pragma once

#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define UNUSED __attribute__((unused))

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

/* Each load takes the words that follow its name. */
typedef uint64_t load_function(char **arguments);

load_function load_small, load_short_lived, load_medium, load_large, load_realloc;
load_function load_producer_consumer, load_server, load_aligned, load_false_sharing,
    load_thread_churn, load_many_threads;
load_function load_size_shift, load_mostly_freed;
load_function load_garbage, load_scattered, load_marking, load_stray_words, load_leaking_server;

/* Replaces blocks of up to `largest` bytes, chosen at random, in an array that may hold NULLs. */
uint64_t replace_blocks(char **slots, size_t count, size_t largest, size_t steps, uint64_t seed);
void free_blocks(char **slots, size_t count);

static inline void require(bool condition, const char *complaint)
{
    if (!condition) {
        fprintf(stderr, "%s\n", complaint);
        exit(EXIT_FAILURE);
    }
}

static inline void *allocate(size_t size)
{
    void *block = malloc(size);
    require(block != NULL, "out of memory");
    return block;
}

static inline void report(const char *name, double value)
{
    printf("metric %s %g\n", name, value);
}

static inline double resident_mib(void)
{
    char text[128] = "", *second_field;
    int file = open("/proc/self/statm", O_RDONLY);
    require(read(file, text, sizeof text - 1) > 0, "cannot read /proc/self/statm");
    close(file);
    (void)strtol(text, &second_field, 10);
    return strtod(second_field, NULL) * getpagesize() / MIB;
}

static inline double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* The high half of Knuth's 64-bit linear congruential generator, scaled to a 32-bit `limit`. */
static inline size_t random_below(uint64_t *state, size_t limit)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (*state >> 32) * limit >> 32;
}

/* From 8 to `largest`, and small more often than large, as in real programs. */
static inline size_t random_size(uint64_t *state, size_t largest)
{
    return 8 + random_below(state, 1 + random_below(state, largest - 7));
}
