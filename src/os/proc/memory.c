/* Runs while the world is stopped. */
#include "os/proc/memory.h"

#include "os/proc/file.h"
#include "os/syscall.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/uio.h>

struct lazy_file {
    bool tried;
    int fd;
};

static struct lazy_file pagemap, memory, pipe_ends[2];

static int open_once(struct lazy_file *file, const char *path)
{
    if (!file->tried)
        file->fd = (int)os_syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    file->tried = true;
    return file->fd;
}

static void close_if_open(struct lazy_file *file)
{
    if (file->tried && file->fd >= 0)
        os_syscall(SYS_close, file->fd);
    file->tried = false;
}

int proc_pagemap(void)
{
    return open_once(&pagemap, PROC_SELF "pagemap");
}

bool proc_memory_never_waits(void)
{
    return open_once(&memory, PROC_SELF "mem") >= 0;
}

static bool open_pipe_once(void)
{
    int ends[2] = {-1, -1};
    if (!pipe_ends[0].tried) {
        os_syscall(SYS_pipe2, ends, O_CLOEXEC | O_NONBLOCK);
        pipe_ends[0] = (struct lazy_file){true, ends[0]};
        pipe_ends[1] = (struct lazy_file){true, ends[1]};
    }
    return pipe_ends[0].fd >= 0;
}

/* A pipe may hold as little as one page. */
static long copy_through_pipe(void *copy, struct range source)
{
    size_t size = min_size(source.end, align_up(source.start + 1, os_page_size())) - source.start;
    long sent =
        open_pipe_once() ? os_syscall(SYS_write, pipe_ends[1].fd, source.start, size) : -EMFILE;
    return sent <= 0 ? sent : os_syscall(SYS_read, pipe_ends[0].fd, copy, sent);
}

long proc_memory_copy(void *copy, struct range source)
{
    size_t size = range_size(source);
    struct iovec to = {copy, size}, from = {(void *)source.start, size};
    long copied = proc_memory_never_waits()
                      ? os_syscall(SYS_pread64, memory.fd, copy, size, source.start)
                      : os_syscall(SYS_process_vm_readv, os_thread_id(), &to, 1, &from, 1, 0);
    if (copied == -EPERM || copied == -ENOSYS) /* as under Docker 20.10's filter */
        copied = copy_through_pipe(copy, source);
    return copied == -EIO || copied == -EFAULT ? 0 : copied;
}

void proc_memory_close(void)
{
    close_if_open(&pagemap);
    close_if_open(&memory);
    close_if_open(&pipe_ends[0]);
    close_if_open(&pipe_ends[1]);
}
