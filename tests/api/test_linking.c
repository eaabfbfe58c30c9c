/* The ways to bring the library into a process, in the build folder. install-test has the rest. */
#include "support/launch.h"

#include <criterion/criterion.h>
#include <string.h>

#define OFTEN "collect_every=1M,poison=1"
#define NOT_PRELOADED "env -u LD_PRELOAD "
#define AS_BOEHM NOT_PRELOADED "LD_LIBRARY_PATH=" BUILD "compat "

static struct launch collects(const char *options, const char *command)
{
    /* With exec, the shell writes no statistics of its own. */
    struct launch run = launch(options, "exec %s", command);
    expect_collected(&run);
    return run;
}

static char *output_of(const char *command)
{
    struct launch run = launch(NULL, "%s", command);
    cr_assert_eq(run.status, 0, "%s: %s%s", command, run.output, run.errors);
    return run.output;
}

/* ld lists the bounds of the section cgc_next, but as hidden symbols. No program can link against
 * the wrappers of liburing. */
#define NAMES                                                                        \
    " | awk 'NF == 3 && !/cgc_next|LIBURING/ { sub(/@.*/, \"\", $3); print $3 }' | " \
    "LC_ALL=C sort"
/* A name that only one architecture has is followed by that. */
#define LISTED(file)                                                                          \
    "<(awk -v here=$(uname -m) '!/^#/ && (NF == 1 || $2 == here) { print $1 }' " SOURCES file \
    " | LC_ALL=C sort)"

Test(symbols, of_the_shared_library)
{
    output_of("nm -D --defined-only " BUILD "libcgc.so" NAMES
              " | diff - " LISTED("libcgc.symbols"));
}

Test(symbols, of_the_boehm_library)
{
    output_of("nm -D --defined-only " BUILD "compat/libgc.so" NAMES
              " | diff - " LISTED("libgc.symbols"));
}

Test(symbols, of_the_archive_are_the_same_without_operators)
{
    output_of("nm -g --defined-only " BUILD "libcgc.a" NAMES
              " | diff - <(grep -v ^_Z " LISTED("libcgc.symbols") ")");
}

/* Markers call these, on threads where the loader could not bind them. */
Test(symbols, that_the_archive_needs_are_never_bound_lazily)
{
    char *kinds = output_of("readelf --relocs --wide " BUILD "libcgc.a | "
                            "awk '$5 ~ /^(memcpy|getauxval)$/ { print $3 }' | sort -u");
    cr_assert(strstr(kinds, "GOT") && !strstr(kinds, "PLT") && !strstr(kinds, "26"), "%s", kinds);
}

Test(symbols, are_all_documented)
{
    cr_assert_str_eq(output_of("cd " SOURCES "../..; for name in $(grep ^cgc_ " SOURCES
                               "libcgc.symbols | grep -v ^cgc_private_); do grep -Lw $name "
                               "include/cgc.h packaging/cgc.3 "
                               "docs/api.md; done; for name in $(grep ^GC_ " SOURCES
                               "libgc.symbols); do grep -Lw $name docs/boehm.md; done; true"),
                     "");
}

/* glibc reckons with 144 bytes of initial-exec TLS for the libraries that come by dlopen. */
Test(shared_library, needs_libc_alone_and_little_tls)
{
    cr_assert_str_eq(output_of("objdump -p " BUILD "libcgc.so | awk '/NEEDED|SONAME/ {print $2}'"),
                     "libc.so.6\nlibcgc.so.0\n");
    char *size = output_of("readelf -lW " BUILD "libcgc.so | awk '$1 == \"TLS\" {print $6}'");
    cr_assert(strtoul(size, NULL, 16) > 0 && strtoul(size, NULL, 16) <= 144, "%s", size);
}

Test(linked, shared)
{
    collects(OFTEN, NOT_PRELOADED PROGRAMS "linked-shared threads_and_fork");
    collects(OFTEN, NOT_PRELOADED PROGRAMS "linked-shared pointers_in_a_pipe");
}

Test(linked, archive)
{
    collects(OFTEN, NOT_PRELOADED PROGRAMS "linked-archive threads_and_fork");
    collects(OFTEN, NOT_PRELOADED PROGRAMS "linked-archive pointers_in_a_pipe");
}

Test(linked, archive_and_preloaded)
{
    collects(OFTEN, PROGRAMS "linked-archive threads_and_fork");
    collects(OFTEN, PROGRAMS "linked-archive pointers_in_a_pipe");
}

Test(linked, fully_static)
{
    collects(OFTEN, NOT_PRELOADED PROGRAMS "linked-static threads_and_fork");
}

Test(linked, reports_leaks_once)
{
    const char *const commands[] = {NOT_PRELOADED PROGRAMS "linked-static",
                                    PROGRAMS "linked-archive", PROGRAMS "linked-shared"};
    for (size_t i = 0; i < sizeof commands / sizeof *commands; i++) {
        struct launch run = launch("mode=leaks", "exec %s lose_blocks", commands[i]);
        const char *report = strstr(run.errors, "detected memory leaks");
        cr_assert(run.status == 23 && report && !strstr(report + 1, "detected"), "%s: %d: %s",
                  commands[i], run.status, run.errors);
    }
}

Test(plugin, in_a_host_with_glibc_malloc)
{
    collects(OFTEN, NOT_PRELOADED PROGRAMS "plugin_host host_heap_is_a_root");
    collects(OFTEN, NOT_PRELOADED PROGRAMS "plugin_host unloading_is_harmless");
}

Test(plugin, in_a_preloaded_host)
{
    collects(OFTEN, "env ONE_HEAP=1 " PROGRAMS "plugin_host unloading_is_harmless");
}

Test(example, interpreter)
{
    const char *const settings[] = {"poison=1", "collect_every=4M,poison=1,incremental=1",
                                    "move=all,poison=1"};
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++) {
        struct launch run = collects(settings[i], NOT_PRELOADED "prlimit --nofile=256 " BUILD
                                                                "examples/lisp " SOURCES
                                                                "../../examples/lisp/demo.lisp");
        cr_assert_str_eq(run.output, "closures: 100001 ticks\n"
                                     "cycles: ring-is-whole yes\n"
                                     "symbols: still-the-same yes under-1000-left yes\n"
                                     "files: under-20-open yes still-readable define\n"
                                     "counts: still-readable define\n"
                                     "counts: closed-at-once yes\n"
                                     "memory: under-1000-KiB yes\n"
                                     "compaction: over-500-KiB-moved yes sum 200010000\n");
    }
}

static void passes_as_with_boehm(const char *scenario)
{
    struct launch run = launch(NULL, PROGRAMS "boehm %s", scenario);
    cr_assert_eq(run.status, 0, "with Boehm's collector: %s", run.errors);
    const char *const ways[] = {AS_BOEHM, NOT_PRELOADED BUILD "cgc run --boehm -- "};
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++) {
        run = launch("poison=1", "exec %s" PROGRAMS "boehm %s", ways[i], scenario);
        cr_assert_eq(run.status, 0, "%s: %s", ways[i], run.errors);
        cr_assert_gt(launch_stat(&run, "collections"), 0);
    }
}

#define AS_WITH_BOEHM(scenario)          \
    Test(boehm, scenario)                \
    {                                    \
        passes_as_with_boehm(#scenario); \
    }

AS_WITH_BOEHM(allocation)
AS_WITH_BOEHM(roots_and_links)
AS_WITH_BOEHM(finalization)
AS_WITH_BOEHM(out_of_memory)
AS_WITH_BOEHM(without_spare_bytes)
AS_WITH_BOEHM(descriptors)
AS_WITH_BOEHM(callbacks_and_counters)
AS_WITH_BOEHM(orders)
AS_WITH_BOEHM(moved_toggled_and_disclaimed)
AS_WITH_BOEHM(malloc_blocks_behind_unscanned_words)
AS_WITH_BOEHM(lock_delays_collections)

#define W3M "w3m -config /dev/null -T text/html -O UTF-8 -cols 100 -dump < <(" SOURCES "large-page)"

Test(boehm, w3m_renders_the_same_text)
{
    char *expected = output_of(W3M);
    cr_assert(strlen(expected) > 1 << 20 && strstr(expected, "Part 150 — café"));
    struct launch run = collects("collect_every=16M,poison=1", AS_BOEHM W3M);
    cr_assert(strcmp(run.output, expected) == 0);
    cr_assert_gt(launch_stat(&run, "reclaimed_bytes"), 20 << 20);
}
