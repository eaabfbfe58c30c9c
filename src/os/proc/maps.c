/* Runs while the world is stopped. */
#include "os/proc/maps.h"

#include "os/proc/file.h"

#include <string.h>
#include <sys/mman.h>

/* The first match counts. */
static const struct {
    const char *prefix;
    enum backing backing;
} backings[] = {
    {"[heap]", BACKING_ANONYMOUS},
    {"[stack", BACKING_ANONYMOUS},
    {"[anon:", BACKING_ANONYMOUS},
    {"[anon_shmem:", BACKING_MEMORY},
    {"/anon_hugepage", BACKING_MEMORY},
    {"/dev/hugepages/", BACKING_MEMORY},
    {"/dev/shm/", BACKING_MEMORY},
    {"/dev/zero", BACKING_MEMORY},
    {"/memfd:", BACKING_MEMORY},
    {"/SYSV", BACKING_MEMORY},
    {"/secretmem (deleted)", BACKING_SECRET},
    {"anon_inode:[io_uring]", BACKING_IO_URING},
    {"/[aio]", BACKING_AIO},
    {"[aio]", BACKING_AIO}, /* gVisor's */
    {"/dev/", BACKING_DEVICE},
    {"/dmabuf:", BACKING_DEVICE},
    {"/sys/", BACKING_DEVICE},
    {"/", BACKING_FILE},
};

static enum backing backing_of(const char *name)
{
    if (*name == '\0')
        return BACKING_ANONYMOUS;
    for (size_t i = 0; i < COUNT_OF(backings); i++) {
        if (proc_after(name, backings[i].prefix))
            return backings[i].backing;
    }
    return BACKING_DEVICE;
}

/* "start-end rwxp offset device inode name" */
bool maps_parse_entry(const char *line, struct maps_entry *entry)
{
    uintptr_t start = proc_take_number(&line, 16);
    if (*line++ != '-')
        return false;
    uintptr_t end = proc_take_number(&line, 16);
    const char *access = proc_skip_words(line, 0);
    if (strnlen(access, 4) < 4)
        return false;
    entry->range = (struct range){start, end};
    entry->protection = (access[0] == 'r' ? PROT_READ : 0) | (access[1] == 'w' ? PROT_WRITE : 0) |
                        (access[2] == 'x' ? PROT_EXEC : 0);
    entry->shared = access[3] == 's';
    entry->offset = proc_number(proc_skip_words(access, 1), 16);
    entry->inode = proc_number(proc_skip_words(access, 3), 10);
    entry->name = proc_skip_words(access, 4);
    entry->backing = backing_of(entry->name);
    return true;
}

void maps_parse_detail(const char *line, struct maps_details *details)
{
    /* A huge page that a fork has yet to copy counts as shared. */
    if (proc_field(line, "Anonymous:", 10) || proc_field(line, "Private_Hugetlb:", 10) ||
        proc_field(line, "Shared_Hugetlb:", 10))
        details->has_private_pages = true;
    if (proc_after(line, "Rss:"))
        details->is_untouched = proc_field(line, "Rss:", 10) == 0;
    details->tells_private |= proc_after(line, "Anonymous:") != NULL;
    details->tells_swapped |= proc_after(line, "Swap:") != NULL;
    if (proc_field(line, "Swap:", 10))
        details->has_private_pages = details->has_swapped_pages = true;
    if (proc_after(line, "VmFlags:") && (strstr(line, " um") || strstr(line, " ui")))
        details->has_fault_handler = true;
}
