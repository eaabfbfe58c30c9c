#include "os/write_tracker.h"

#include "os/private_fd.h"
#include "os/proc/pagemap.h"
#include "os/syscall.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

/* Linux 6.7; older headers lack them. */
#define FEATURE_WP_UNPOPULATED (1 << 13)
#define FEATURE_WP_ASYNC (1 << 15)
#define USER_MODE_ONLY 1

enum { RUNS_PER_CALL = 256 };

static struct private_fd faults;
static int pagemap = -1;

static const char *open_faults(void)
{
    long fd = os_syscall(SYS_userfaultfd, O_CLOEXEC | O_NONBLOCK | USER_MODE_ONLY);
    if (fd < 0)
        return "userfaultfd is refused";
    struct uffdio_api api = {UFFD_API, .features = FEATURE_WP_ASYNC | FEATURE_WP_UNPOPULATED};
    const char *problem = NULL;
    if (os_syscall(SYS_ioctl, fd, UFFDIO_API, &api) < 0)
        problem = "the kernel is older than 6.7";
    else if (!private_fd_hold(&faults, (int)fd))
        problem = "no descriptor is free";
    os_syscall(SYS_close, fd);
    return problem;
}

const char *write_tracker_begin(void)
{
    pagemap =
        (int)os_syscall(SYS_openat, AT_FDCWD, "/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC);
    const char *problem = NULL;
    if (pagemap < 0)
        problem = "the process may not read its own pagemap";
    else if (private_fd_get(&faults) < 0)
        problem = open_faults();
    if (problem)
        write_tracker_end();
    return problem;
}

void write_tracker_end(void)
{
    if (pagemap >= 0)
        os_syscall(SYS_close, pagemap);
    pagemap = -1;
}

static bool protect(struct range pages, uint64_t mode)
{
    struct uffdio_writeprotect request = {{pages.start, range_size(pages)}, mode};
    return os_syscall(SYS_ioctl, faults.number, UFFDIO_WRITEPROTECT, &request) == 0;
}

/* Some kernels leave pages looking armed when tracking ends, so registering alone is not enough. */
bool write_tracker_restart(struct range range)
{
    struct uffdio_register request = {{range.start, range_size(range)},
                                      .mode = UFFDIO_REGISTER_MODE_WP};
    if (os_syscall(SYS_ioctl, faults.number, UFFDIO_REGISTER, &request) < 0)
        return false;
    if (protect(range, UFFDIO_WRITEPROTECT_MODE_DONTWAKE))
        return true;
    write_tracker_forget(range);
    return false;
}

void write_tracker_arm(struct range pages)
{
    protect(pages, UFFDIO_WRITEPROTECT_MODE_WP);
}

/* Returns the number of runs, or a negative number. Part of the range may be untracked: it is new,
 * was moved, or the program closed our descriptor. The kernel then stops there, after reporting
 * nothing but perhaps arming some pages; restarting the whole range makes up for that. */
static long scan(struct pm_scan_arg *request)
{
    request->size = sizeof *request;
    request->flags |= PM_SCAN_CHECK_WPASYNC;
    request->category_mask = PAGE_IS_WRITTEN;
    request->vec_len = RUNS_PER_CALL;
    long count = os_syscall(SYS_ioctl, pagemap, PAGEMAP_SCAN, request);
    if (count == -EPERM && write_tracker_restart((struct range){request->start, request->end}))
        count = os_syscall(SYS_ioctl, pagemap, PAGEMAP_SCAN, request);
    return count;
}

bool write_tracker_find(struct range range, void (*found)(void *context, struct range written),
                        void *context)
{
    struct page_region runs[RUNS_PER_CALL];
    while (range.start < range.end) {
        struct pm_scan_arg request = {.start = range.start,
                                      .end = range.end,
                                      .vec = (uintptr_t)runs,
                                      .return_mask = PAGE_IS_WRITTEN};
        long count = scan(&request);
        if (count < 0 || request.walk_end <= range.start)
            return false;
        for (long i = 0; i < count; i++)
            found(context, (struct range){runs[i].start, runs[i].end});
        range.start = request.walk_end;
    }
    return true;
}

bool write_tracker_take(struct range *range, size_t limit,
                        void (*found)(struct range written, bool present))
{
    struct page_region runs[RUNS_PER_CALL];
    struct pm_scan_arg request = {
        .flags = PM_SCAN_WP_MATCHING,
        .start = range->start,
        .end = range->end,
        .vec = (uintptr_t)runs,
        .max_pages = limit / os_page_size(),
        .category_anyof_mask = PAGE_IS_PRESENT | PAGE_IS_SWAPPED,
        .return_mask = PAGE_IS_PRESENT | PAGE_IS_PFNZERO,
    };
    long count = scan(&request);
    if (count < 0 || request.walk_end <= range->start)
        return false;
    for (long i = 0; i < count; i++) {
        if (!(runs[i].categories & PAGE_IS_PFNZERO))
            found((struct range){runs[i].start, runs[i].end}, runs[i].categories & PAGE_IS_PRESENT);
    }
    range->start = request.walk_end;
    return true;
}

bool write_tracker_is_open(void)
{
    return faults.number != 0;
}

void write_tracker_forget(struct range range)
{
    struct uffdio_range request = {range.start, range_size(range)};
    if (private_fd_get(&faults) >= 0)
        os_syscall(SYS_ioctl, faults.number, UFFDIO_UNREGISTER, &request);
}

void write_tracker_close(void)
{
    private_fd_close(&faults);
}
