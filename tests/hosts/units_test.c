/* What forks, emulators and jails do to the library, tested from the inside. */
#include "heap/fixture.h"
#include "heap/remote.h"
#include "os/helper.h"
#include "os/limits.h"
#include "os/vector.h"

#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

static struct thread_heap *owner;
static _Atomic bool is_parked;

static void protect_queue(int access)
{
    uintptr_t page = align_down((uintptr_t)&owner->remote_spans, (size_t)getpagesize());
    mprotect((void *)page, 1, access);
}

static void park(int signal)
{
    (void)signal;
    protect_queue(PROT_READ | PROT_WRITE);
    is_parked = true;
    for (;;)
        pause();
}

static void *free_remotely(void *block)
{
    remote_free(block_of(block).span, block_of(block).state);
    return NULL;
}

/* A fault holds the other thread for good just before it queues the span, as a fork would. */
Test(fork, between_flagging_a_span_and_queueing_it, .init = start_heap)
{
    char *first = new_block(100), *second = new_block(100);
    cr_assert_not_null(new_block(100)); /* keeps the span */
    owner = this_thread_heap;
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = park}, NULL);
    protect_queue(PROT_READ);
    pthread_t thread;
    cr_assert_eq(pthread_create(&thread, NULL, free_remotely, first), 0);
    while (!is_parked)
        sched_yield();
    cr_assert(block_of(first).span->remote_groups != 0 && owner->remote_spans == NULL);

    thread_heaps_orphan_others();
    const uint8_t *states[] = {block_of(first).state, block_of(second).state};
    free_remotely(second);
    remote_drain(owner);
    cr_assert(*states[0] == SLOT_FREE && *states[1] == SLOT_FREE);
}

/* The page after it cannot be read, which matters where masked loads fault. */
Test(vector, gathering_stays_within_the_last_page)
{
    size_t size = (size_t)getpagesize();
    char *pages = mmap(NULL, 2 * size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    cr_assert_eq(mprotect(pages + size, size, PROT_NONE), 0);
    uintptr_t *end = (uintptr_t *)(pages + size), found[8 + GATHER_SLACK];
    for (size_t count = 0; count < 8; count++) {
        end[-1 - (ptrdiff_t)count] = size;
        struct range words = {(uintptr_t)(end - count), (uintptr_t)end};
        cr_assert_eq(vector_best()->gather_within(&words, 1, (struct range){1, 2 * size}, found),
                     count);
    }
}

static void put(const char *path, const char *text)
{
    FILE *file = fopen(path, "we");
    cr_assert(file && fputs(text, file) >= 0 && fclose(file) == 0, "%s", path);
}

Test(limits, outlast_chroot)
{
    if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("cgroups", "/sys/fs/cgroup", "tmpfs", 0, NULL) != 0)
        cr_skip_test("not possible on this machine");
    int outside = open("/", O_RDONLY | O_CLOEXEC);
    cr_assert(chdir("/sys/fs/cgroup") == 0 && mkdir("memory", 0700) == 0);
    cr_assert(mkdir("proc", 0700) == 0);
    const char *files[] = {"memory.max", "memory/memory.limit_in_bytes"};
    for (size_t i = 0; i < COUNT_OF(files); i++)
        put(files[i], "5000000\n");
    cr_assert_eq(limits_read().memory, 5000000);
    for (size_t i = 0; i < COUNT_OF(files); i++)
        put(files[i], "7000000\n");
    cr_assert_eq(limits_read().memory, 7000000);

    cr_assert_eq(chroot("."), 0);
    size_t without_proc = limits_read().memory;
    bool has_proc = mount("proc", "/proc", "proc", 0, NULL) == 0;
    size_t with_proc = limits_read().memory;
    cr_assert(fchdir(outside) == 0 && chroot(".") == 0);
    cr_assert(without_proc == 7000000 && has_proc && with_proc == 7000000);
}

static _Atomic bool job_is_wound_up;

static uint64_t work_until_dismissed(void)
{
    job_is_wound_up = helper_is_dismissed();
    return job_is_wound_up ? HELPER_DONE : clock_now() + MILLISECOND;
}

static void *wind_up(void *unused)
{
    helper_wind_up();
    return unused;
}

static void start_and_pin(void)
{
    helper_init();
    helper_allow();
    helper_pin();
    helper_post(HELPER_PREFAULT, work_until_dismissed);
    if (!helper_start())
        cr_skip_test("no helper can start here");
}

/* As when a crash handler forks or executes, inside a stop. */
Test(helper, can_be_held_by_the_thread_that_pins_it, .timeout = 60)
{
    start_and_pin();
    helper_hold();
    cr_assert(job_is_wound_up);
}

/* As when a marker aborts, while the thread that collects waits for it. */
Test(helper, is_wound_up_while_another_thread_pins_it, .timeout = 60)
{
    start_and_pin();
    pthread_t thread;
    cr_assert_eq(pthread_create(&thread, NULL, wind_up, NULL), 0);
    pthread_join(thread, NULL);
    cr_assert(job_is_wound_up);
}
