/* Everything outside the heap that may hold a pointer. Valid only while the world is stopped. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

enum root_kind { ROOT_STACK, ROOT_REGISTERS, ROOT_DATA, ROOT_MAPPING, ROOT_KERNEL };

struct root {
    enum root_kind kind;
    struct range readable; /* word-aligned, and safe to read until the visit returns */
    uintptr_t address;     /* where the program sees it: `readable` may be a copy; 0 if nowhere */
    int thread;            /* for stacks and registers */
    const char *name;      /* a path, "[heap]", "epoll", ... or "" */
};

struct root_visitor {
    void (*visit)(void *context, const struct root *root);
    /* Optional. Is offered each private, anonymous, writable mapping that holds no thread's stack
     * pointer and can be read in place. If it returns true, the mapping is not visited. */
    bool (*claim)(void *context, struct range mapping);
    void *context;
    /* Whether to read all of a shared file mapping. If not, only the pages of a writable one that
     * are in memory are read. */
    bool reads_files;
};

/* Reads the list of mappings, for the other calls to use until the world resumes. */
enum skip_reason roots_survey(void);

/* Visits every root, in pieces. Unless it returns SKIP_NONE, some may have been missed. */
enum skip_reason roots_scan(const struct root_visitor *visitor);

/* Calls `found`, in address order, for each part of `range` that is not plain private, anonymous,
 * readable and writable memory: guard pages, holes, code, files mapped over it. */
void roots_find_irregular(struct range range, void (*found)(void *context, struct range part),
                          void *context);

/* Visits what was ever written in `range`, whatever its protection, without faulting and without
 * touching the rest. For heap blocks that are irregular, or so big that they may be sparse. */
enum skip_reason roots_scan_carefully(struct range range, const struct root_visitor *visitor);

/* The list of mappings shows neither the guards of MADV_GUARD_INSTALL nor the ranges whose missing
 * pages a userfaultfd supplies, and finding them is slow. These make roots_find_irregular look from
 * now on. They may be called at any time, before the program's own call. */
void roots_expect_guards(void);
void roots_expect_fault_handler(void);
