/* A model of a heap, a machine and a program, which runs under the real policy. */
#pragma once

#include "collect/policy.h"

struct machine {
    uint64_t fault_cost, cost_per_mib; /* nanoseconds */
    size_t memory;
    bool has_huge_pages;
};

/* One stretch of a program. It allocates `bytes` in blocks of one size. Its reachable memory moves
 * towards `reachable` first; every other block replaces an old one, which is freed or leaked. */
struct stretch {
    size_t bytes, block_size, reachable;
    unsigned leaked_percent;
    uint64_t time_per_mib;
    size_t pages_written_per_mib; /* at random places of the reachable memory */
};

enum { STRETCHES = 6 };

struct program {
    struct stretch stretches[STRETCHES];
};

struct result {
    uint64_t time, longest_pause;
    size_t cycles, snapshots;
    size_t peak;
    /* The most by which the heap and its copies, as they grew, were over the promise. */
    size_t worst_excess;
};

struct program simulation_random_program(unsigned seed);

struct result simulation_run(const struct program *program, struct machine machine,
                             const struct options *settings);
