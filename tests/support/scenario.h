/* The frame of scenario programs: ordinary C programs, run under the preloaded library, that keep
 * blocks in some way, leak enough to cause collections, and check the blocks. */
#pragma once

#include "machine.h"

#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifndef NOINLINE
#define NOINLINE __attribute__((noinline))
#endif
#define HELPER static __attribute__((noinline, unused))
#define MUST(condition) ((condition) ? (void)0 : scenario_fail(#condition, __FILE__, __LINE__))

/* RAW(SYS_close, fd): a number and up to six arguments. */
#define RAW(...) RAW_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)
#define RAW_PADDED(number, a, b, c, d, e, f, ...) RAW_CALL(number, a, b, c, d, e, f)

/* Defines functions from their code in machine.h. */
#define ASSEMBLE(code) __asm__(".pushsection .text\n.p2align 2\n" code ".popsection")

enum { BLOCK_COUNT = 32, BLOCK_SIZE = 80 };

HELPER _Noreturn void scenario_fail(const char *condition, const char *file, int line)
{
    dprintf(STDERR_FILENO, "%s:%d: failed: %s\n", file, line, condition);
    _exit(1);
}

HELPER void *make_block(int id)
{
    void *block = malloc(BLOCK_SIZE);
    MUST(block != NULL);
    return memset(block, 1 + id % 64, BLOCK_SIZE);
}

HELPER void check_block(const void *block, int id)
{
    for (int i = 0; i < BLOCK_SIZE; i++)
        MUST(((const char *)block)[i] == 1 + id % 64);
}

HELPER void make_blocks(void **slots)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        slots[id] = make_block(id);
}

HELPER void check_blocks(void *const *slots)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        check_block(slots[id], id);
}

/* Stale copies of a pointer in dead frames would keep its block, and so hide a missing root. */
HELPER void wipe_dead_frames(void)
{
    char frames[8192];
    explicit_bzero(frames, sizeof frames);
}

/* Drops blocks of the kept blocks' size, so that one wrongly reclaimed is soon overwritten. */
HELPER void leak_mib(size_t mib)
{
    wipe_dead_frames();
    for (size_t leaked = 0; leaked < mib << 20; leaked += BLOCK_SIZE) {
        void *volatile block = malloc(BLOCK_SIZE);
        MUST(block != NULL);
        memset(block, 0x7e, BLOCK_SIZE);
    }
}

HELPER long proc_kib(const char *path, const char *key)
{
    char line[128];
    long kib = -1;
    FILE *file = fopen(path, "r");
    while (fgets(line, sizeof line, file)) {
        if (strncmp(line, key, strlen(key)) == 0)
            kib = strtol(line + strlen(key), NULL, 10);
    }
    fclose(file);
    MUST(kib >= 0);
    return kib;
}

HELPER pthread_t start_thread(void *(*body)(void *), void *argument)
{
    pthread_t thread;
    MUST(pthread_create(&thread, NULL, body, argument) == 0);
    return thread;
}

struct scenario {
    const char *name;
    void (*run)(void);
};

// clang-format off
#define SCENARIO(function) {#function, function}
// clang-format on

/* Defines main, which runs the scenario that its argument names. */
#define SCENARIO_MAIN(...)                                                              \
    int main(int argc, char **argv)                                                     \
    {                                                                                   \
        static const struct scenario scenarios[] = {__VA_ARGS__};                       \
        for (size_t i = 0; argc > 1 && i < sizeof scenarios / sizeof *scenarios; i++) { \
            if (strcmp(argv[1], scenarios[i].name) == 0) {                              \
                scenarios[i].run();                                                     \
                return 0;                                                               \
            }                                                                           \
        }                                                                               \
        fputs("no such scenario\n", stderr);                                            \
        return 2;                                                                       \
    }
