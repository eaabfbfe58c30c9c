/* Runs the scenario programs of this folder under the preloaded library. */
#include "support/launch.h"

#include <criterion/criterion.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>

#define OPTIONS "collect_every=512K,poison=1"
#define TEXT(number) #number
#define REFUSING(call) PROGRAMS "/refuse " TEXT(call)
#define OLD_KERNEL REFUSING(SYS_ioctl) /* no PAGEMAP_SCAN */

enum { STATUS_UNSUPPORTED = 77 };

/* `reason` is why some collections must have been skipped, or NULL. */
static struct launch run(const char *options, const char *prefix, const char *command,
                         const char *reason)
{
    struct launch result = launch(options, "exec %s " PROGRAMS "/%s", prefix, command);
    if (result.status == STATUS_UNSUPPORTED)
        cr_skip_test("not possible on this machine");
    expect_collected(&result);
    if (reason) {
        char key[64];
        snprintf(key, sizeof key, "skip_reasons.%s", reason);
        cr_assert_gt(launch_stat(&result, key), 0, "no collection was skipped for %s", reason);
    }
    return result;
}

/* Otherwise a scenario could pass because only its first steps were collected. */
static void run_unhindered(const char *options, const char *prefix, const char *command)
{
    struct launch result = run(options, prefix, command, NULL);
    cr_assert_eq(launch_stat(&result, "skipped_collections"),
                 launch_stat(&result, "skip_reasons.thread_silent"));
    cr_assert_lt(launch_stat(&result, "skipped_collections"), launch_stat(&result, "collections"));
}

#define COLLECTS(program, scenario)                          \
    Test(program, scenario)                                  \
    {                                                        \
        run_unhindered(OPTIONS, "", #program " " #scenario); \
    }

#define SKIPS(program, scenario, reason)                  \
    Test(program, scenario)                               \
    {                                                     \
        run(OPTIONS, "", #program " " #scenario, reason); \
    }

/* Each way of finding the written pages: PAGEMAP_SCAN, mincore, and reading the pagemap. */
#define COLLECTS_UNDUMPABLE_TOO(scenario)                                   \
    COLLECTS(mappings, scenario)                                            \
    Test(undumpable, scenario)                                              \
    {                                                                       \
        run_unhindered(OPTIONS, "env UNDUMPABLE=1", "mappings " #scenario); \
    }
#define COLLECTS_EVERY_WAY(scenario)                                \
    COLLECTS_UNDUMPABLE_TOO(scenario)                               \
    Test(old_kernel, scenario)                                      \
    {                                                               \
        run_unhindered(OPTIONS, OLD_KERNEL, "mappings " #scenario); \
    }

COLLECTS(pointers, global)
COLLECTS(pointers, complemented_is_lost)
COLLECTS(pointers, thread_local_storage)
COLLECTS(pointers, thread_keys)
COLLECTS(pointers, thread_results)
COLLECTS(pointers, thread_arguments)
COLLECTS(pointers, interior)
COLLECTS(pointers, tagged)
COLLECTS(pointers, one_past_the_end)
COLLECTS(pointers, in_machine_code)
COLLECTS(pointers, in_pieces)
COLLECTS(pointers, held_by_kernel)
COLLECTS(pointers, held_by_kernel_among_sockets)

Test(pointers, unaligned)
{
    run_unhindered(OPTIONS ",align=1", "", "pointers unaligned");
}

COLLECTS_EVERY_WAY(private_memory)
COLLECTS_EVERY_WAY(shared_memory)
COLLECTS_EVERY_WAY(secret_memory)
COLLECTS_EVERY_WAY(shared_after_fork)
COLLECTS_EVERY_WAY(protected_since)
COLLECTS_EVERY_WAY(protection_key)
COLLECTS_EVERY_WAY(in_swap)
COLLECTS_EVERY_WAY(sparse)
COLLECTS_EVERY_WAY(vast)
COLLECTS_EVERY_WAY(truncated_file)
COLLECTS_EVERY_WAY(vanishing)
COLLECTS_EVERY_WAY(guard_in_heap_block)
COLLECTS_EVERY_WAY(guard_marks)
COLLECTS_EVERY_WAY(many_mappings)
COLLECTS_UNDUMPABLE_TOO(missing_pages)

/* These take the paths for memory that is, or may be, in swap. */
Test(mappings, residency_unknown)
{
    run_unhindered(OPTIONS, REFUSING(SYS_mincore), "mappings shared_memory");
    run_unhindered(OPTIONS, "env UNDUMPABLE=1 " REFUSING(SYS_mincore), "mappings truncated_file");
    run_unhindered(OPTIONS, REFUSING(SYS_sysinfo), "mappings sparse");
    run_unhindered(OPTIONS, OLD_KERNEL " " REFUSING(SYS_mincore), "mappings vast");
}

Test(old_kernel, vast_in_swap)
{
    run_unhindered(OPTIONS, OLD_KERNEL, "mappings vast_in_swap");
}

COLLECTS(stacks, registers)
COLLECTS(stacks, callers_registers)

Test(stacks, callers_registers_through_a_snapshot)
{
    run_unhindered(OPTIONS ",incremental=1", "", "stacks callers_registers");
}

COLLECTS(stacks, frame_on_signal_stack)
COLLECTS(stacks, signal_stacks)
COLLECTS(stacks, coroutines)
COLLECTS(stacks, hand_made_coroutines)
COLLECTS(stacks, supplied_stacks)
COLLECTS(stacks, smallest_stack)
COLLECTS(stacks, full_stack)
COLLECTS(stacks, dead_frames_keep_nothing)
COLLECTS(stacks, finished_stack_in_a_longer_mapping)

COLLECTS(threads, started_by_glibc)
COLLECTS(threads, raw_clone)
COLLECTS(threads, waiting_for_signals)
COLLECTS(threads, exec_during_stop)
COLLECTS(threads, main_thread_exited)
COLLECTS(threads, changing_user)
COLLECTS(threads, cancelled)
SKIPS(threads, deaf_thread, "thread_silent")
SKIPS(threads, raw_wait_for_all_signals, "thread_silent")

Test(threads, thousands)
{
    run_unhindered("collect_every=4M,poison=1", "", "threads thousands");
}

COLLECTS(surroundings, descriptors_closed)
COLLECTS(surroundings, pid_namespace)
SKIPS(surroundings, no_descriptor_left, "no_proc")
SKIPS(surroundings, changed_root, "no_proc")
SKIPS(surroundings, raw_seccomp, "seccomp")
SKIPS(surroundings, seccomp_on_one_thread, "seccomp")
SKIPS(surroundings, io_uring, "io_uring")
COLLECTS(surroundings, io_uring_worker)
SKIPS(surroundings, kernel_aio, "kernel_aio")
SKIPS(surroundings, vfork_child, "vfork")
SKIPS(surroundings, thread_held_by_debugger, "thread_silent")

Test(surroundings, second_seccomp_filter)
{
    run(OPTIONS, OLD_KERNEL, "surroundings raw_seccomp", "seccomp");
}

Test(surroundings, unshare_after_collections)
{
    run_unhindered(OPTIONS ",parallel=1", "", "surroundings unshare_after_collections");
}

Test(neighbours, boehm, .disabled = !HAS_BOEHM)
{
    run_unhindered(OPTIONS, "", "boehm");
}

/* The tracer itself runs without the library, so that the statistics are the program's. */
static void run_traced(const char *tracer)
{
    if (launch(NULL, "%s /bin/true", tracer).status != 0)
        cr_skip_test("cannot run %s", tracer);
    char prefix[256];
    snprintf(prefix, sizeof prefix, "env -u LD_PRELOAD %s env LD_PRELOAD=\"$LD_PRELOAD\"", tracer);
    run(OPTIONS, prefix, "threads one_sleeper", NULL);
}

Test(neighbours, strace)
{
    run_traced("strace -f -o /dev/null");
}

Test(neighbours, gdb)
{
    run_traced("gdb -nx -batch -return-child-result -ex run --args");
}

/* STRESS_SECONDS makes it longer; launch allows two minutes. */
Test(stress, everything_at_once)
{
    const char *seconds = getenv("STRESS_SECONDS");
    char command[64];
    snprintf(command, sizeof command, "stress %s", seconds ? seconds : "2");
    run_unhindered(OPTIONS, "", command);
}
