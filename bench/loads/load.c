/* Usage: load NAME [ARGUMENT...] */
#include "load.h"

#include <inttypes.h>
#include <string.h>

#ifndef START_ALLOCATOR
#define START_ALLOCATOR()
#endif

static const struct {
    const char *name;
    load_function *run;
    int argument_count;
} loads[] = {
    {"small", load_small, 0},
    {"short_lived", load_short_lived, 0},
    {"medium", load_medium, 0},
    {"large", load_large, 0},
    {"realloc", load_realloc, 0},
    {"producer_consumer", load_producer_consumer, 0},
    {"server", load_server, 0},
    {"aligned", load_aligned, 0},
    {"false_sharing", load_false_sharing, 0},
    {"thread_churn", load_thread_churn, 0},
    {"many_threads", load_many_threads, 0},
    {"size_shift", load_size_shift, 0},
    {"mostly_freed", load_mostly_freed, 0},
    {"garbage", load_garbage, 3},
    {"scattered", load_scattered, 2},
    {"marking", load_marking, 2},
    {"stray_words", load_stray_words, 0},
    {"leaking_server", load_leaking_server, 0},
};

int main(int argc, char **argv)
{
    START_ALLOCATOR();
    for (size_t i = 0; i < sizeof loads / sizeof *loads; i++) {
        if (argc == 2 + loads[i].argument_count && strcmp(argv[1], loads[i].name) == 0) {
            printf("checksum %" PRIx64 "\n", loads[i].run(argv + 2));
            return 0;
        }
    }
    fputs("no such load, or the wrong number of arguments\n", stderr);
    return 2;
}
