/* The lines of /proc's maps and smaps. */
#pragma once

#include "base/compiler.h"

enum backing {
    BACKING_ANONYMOUS,
    BACKING_FILE,
    BACKING_MEMORY, /* shared anonymous memory, memfd, System V, /dev/shm */
    BACKING_SECRET, /* memfd_secret: the kernel will not copy it */
    BACKING_DEVICE, /* or the kernel's own */
    BACKING_IO_URING,
    BACKING_AIO,
};

struct maps_entry {
    struct range range;
    int protection; /* as for mprotect */
    bool shared;
    enum backing backing;
    uint64_t offset, inode;
    const char *name; /* points into the line */
};

/* What smaps adds, at the cost of walking every page table. */
struct maps_details {
    bool tells_private, tells_swapped; /* if not, the next two mean nothing */
    bool has_private_pages, has_swapped_pages;
    bool is_untouched;      /* no page of it is in the page tables */
    bool has_fault_handler; /* a missing page waits for a userfaultfd */
};

/* Returns false, and changes nothing, unless `line` is the first about a mapping. */
bool maps_parse_entry(const char *line, struct maps_entry *entry);

/* Adds what one of the further lines of smaps says. */
void maps_parse_detail(const char *line, struct maps_details *details);
