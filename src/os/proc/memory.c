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

static struct lazy_file pagemap, memory;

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

long proc_memory_copy(void *copy, struct range source)
{
    size_t size = range_size(source);
    struct iovec to = {copy, size}, from = {(void *)source.start, size};
    long copied = proc_memory_never_waits()
                      ? os_syscall(SYS_pread64, memory.fd, copy, size, source.start)
                      : os_syscall(SYS_process_vm_readv, os_thread_id(), &to, 1, &from, 1, 0);
    return copied == -EIO || copied == -EFAULT ? 0 : copied;
}

void proc_memory_close(void)
{
    close_if_open(&pagemap);
    close_if_open(&memory);
}
