/* The readers of /proc. */
#include "os/proc/file.h"
#include "os/proc/maps.h"
#include "os/proc/memory.h"
#include "os/proc/pagemap.h"
#include "os/proc/task.h"

#include <criterion/criterion.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#define PAGE ((size_t)getpagesize())

enum { PAGE_COUNT = 5000 };

Test(proc_file, cuts_long_lines_and_keeps_the_rest)
{
    int fd = memfd_create("lines", 0);
    for (int i = 0; i < 1000; i++)
        dprintf(fd, "%-*d\n", i % 100 == 7 ? PROC_LINE_CAPACITY * (i / 100) / 3 : 30, i);
    struct proc_file file;
    proc_open(&file, "/proc/self/fd/%d", fd);
    for (unsigned i = 0; i < 1000; i++) {
        const char *line = proc_next_line(&file);
        cr_assert(line && proc_number(line, 10) == i && strlen(line) <= PROC_LINE_CAPACITY);
    }
    cr_assert_null(proc_next_line(&file));
}

Test(proc_file, reports_a_missing_file)
{
    struct proc_file file;
    proc_open(&file, "/proc/self/no such file");
    cr_assert_null(proc_next_line(&file));
    cr_assert_not(proc_close(&file));
}

Test(proc_file, leaves_a_reused_descriptor_open)
{
    struct proc_file file;
    proc_open(&file, PROC_SELF "status");
    dup2(memfd_create("the program's", 0), file.fd);
    cr_assert_not(proc_close(&file));
    cr_assert_eq(close(file.fd), 0);
}

Test(maps, parses_an_entry)
{
    struct maps_entry entry;
    cr_assert(
        maps_parse_entry("7f00a000-7f00c000 r-xs 0001f000 fe:01 42    /a b (deleted)", &entry));
    cr_assert(entry.range.start == 0x7f00a000 && entry.range.end == 0x7f00c000);
    cr_assert(entry.protection == (PROT_READ | PROT_EXEC) && entry.shared);
    cr_assert_str_eq(entry.name, "/a b (deleted)");
    cr_assert_not(maps_parse_entry("Anonymous:  4 kB", &entry));
    cr_assert_not(maps_parse_entry("1000-2000 r", &entry));
}

Test(maps, tells_memory_from_devices)
{
    static const struct {
        const char *name;
        enum backing backing;
    } cases[] = {
        {"", BACKING_ANONYMOUS},
        {"[anon:arena]", BACKING_ANONYMOUS},
        {"[aio]", BACKING_AIO},
        {"[vvar]", BACKING_DEVICE},
        {"/dev/dri/card0", BACKING_DEVICE},
        {"anon_inode:[perf_event]", BACKING_DEVICE},
        {"/dev/shm/queue", BACKING_MEMORY},
        {"/SYSV00000000 (deleted)", BACKING_MEMORY},
        {"/usr/lib/[aio]", BACKING_FILE},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char line[100];
        struct maps_entry entry;
        snprintf(line, sizeof line, "1000-2000 rw-p 00000000 00:00 0 %s", cases[i].name);
        cr_assert(maps_parse_entry(line, &entry) && entry.backing == cases[i].backing, "%s", line);
    }
}

Test(maps, parses_details)
{
    struct maps_details details = {0};
    maps_parse_detail("Anonymous:             0 kB", &details);
    maps_parse_detail("SwapPss:               8 kB", &details);
    maps_parse_detail("VmFlags: rd wr mr mw me uw ac", &details);
    cr_assert_not(details.has_private_pages || details.has_swapped_pages ||
                  details.has_fault_handler);
    maps_parse_detail("Swap:                  8 kB", &details);
    maps_parse_detail("VmFlags: rd wr um ac", &details);
    cr_assert(details.has_private_pages && details.has_swapped_pages && details.has_fault_handler);
}

static char *pages;
static bool reported[PAGE_COUNT];

static bool is_written(size_t page)
{
    return page % 7 < 2 || page == PAGE_COUNT - 1;
}

static struct range write_some_pages(void)
{
    pages =
        mmap(NULL, PAGE_COUNT * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    madvise(pages, PAGE_COUNT * PAGE, MADV_NOHUGEPAGE);
    for (size_t page = 0; page < PAGE_COUNT; page++) {
        if (is_written(page))
            pages[page * PAGE] = 1;
    }
    return (struct range){(uintptr_t)pages, (uintptr_t)pages + PAGE_COUNT * PAGE};
}

static void note_pages(void *context, struct range run, bool present)
{
    (void)context;
    (void)present;
    for (uintptr_t at = run.start; at < run.end; at += PAGE)
        reported[(at - (uintptr_t)pages) / PAGE] = true;
}

static const struct page_visitor noter = {.found = note_pages};

static void expect_written_pages(void)
{
    for (size_t page = 0; page < PAGE_COUNT; page++)
        cr_assert_eq(reported[page], is_written(page), "page %zu", page);
}

/* Most kernels answer a read of fresh memory with one shared page of zeros; some have none. */
static bool reading_takes_a_private_page(void)
{
    enum { EXCLUSIVE_BIT = 56 };
    volatile char *page =
        mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    uint64_t entry;
    cr_assert_eq(*page, 0);
    cr_assert_eq(
        pread(proc_pagemap(), &entry, sizeof entry, (off_t)((uintptr_t)page / PAGE * sizeof entry)),
        sizeof entry);
    return entry >> EXCLUSIVE_BIT & 1;
}

Test(pagemap, scan_finds_written_pages_only)
{
    struct range range = write_some_pages();
    if (!reading_takes_a_private_page())
        cr_assert_eq(((volatile char *)pages)[3 * PAGE], 0);
    if (!pagemap_scan_written(proc_pagemap(), range, noter))
        cr_skip_test("the kernel has no PAGEMAP_SCAN");
    expect_written_pages();
}

Test(pagemap, reading_finds_written_pages)
{
    cr_assert(pagemap_read_written(proc_pagemap(), write_some_pages(), noter));
    expect_written_pages();
}

Test(pagemap, residency_finds_written_pages)
{
    cr_assert(pagemap_find_resident(write_some_pages(), noter));
    expect_written_pages();
}

Test(proc_memory, copies_up_to_a_hole)
{
    uintptr_t start = write_some_pages().start;
    munmap(pages + 2 * PAGE, PAGE);
    char copy[3 * PAGE];
    cr_assert_eq(proc_memory_copy(copy, (struct range){start, start + sizeof copy}), 2 * PAGE);
    cr_assert_eq(copy[PAGE], 1);
    cr_assert_eq(proc_memory_copy(copy, (struct range){start + 2 * PAGE, start + 3 * PAGE}), 0);
}

static void *inspect_self(void *count_before)
{
    prctl(PR_SET_NAME, ") 1 1\n) R 16 16");
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGUSR2);
    pthread_sigmask(SIG_SETMASK, &set, NULL);
    raise(SIGUSR2);

    struct task_status status;
    cr_expect(task_read_status(TASK_SELF, &status));
    cr_expect(status.id == gettid() && status.state == 'R');
    cr_expect(status.pending == 1U << (SIGUSR2 - 1) && status.blocked == status.pending);
    cr_expect_eq(task_read_kind(gettid()), TASK_PROGRAM);
    cr_expect_eq(task_count(), (size_t)count_before + 1);
    cr_expect(task_exists(gettid()) && task_processor_time(gettid()) > 0);
    return NULL;
}

Test(task, describes_a_thread)
{
    pthread_t thread;
    cr_assert_eq(pthread_create(&thread, NULL, inspect_self, (void *)task_count()), 0);
    pthread_join(thread, NULL);
    cr_assert_not(task_exists(getppid()));
}
