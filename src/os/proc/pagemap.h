/* Which pages hold something, by the kernel's page tables. */
#pragma once

#include "base/compiler.h"

#include <linux/fs.h>
#include <linux/ioctl.h>

#ifndef PAGEMAP_SCAN /* Linux 6.7 */
struct page_region {
    uint64_t start, end, categories;
};

struct pm_scan_arg {
    uint64_t size, flags, start, end, walk_end, vec, vec_len, max_pages;
    uint64_t category_inverted, category_mask, category_anyof_mask, return_mask;
};

#define PAGEMAP_SCAN _IOWR('f', 16, struct pm_scan_arg)
#define PM_SCAN_WP_MATCHING (1 << 0)
#define PM_SCAN_CHECK_WPASYNC (1 << 1)
#define PAGE_IS_WPALLOWED (1 << 0)
#define PAGE_IS_WRITTEN (1 << 1)
#define PAGE_IS_FILE (1 << 2)
#define PAGE_IS_PRESENT (1 << 3)
#define PAGE_IS_SWAPPED (1 << 4)
#define PAGE_IS_PFNZERO (1 << 5)
#define PAGE_IS_HUGE (1 << 6)
#endif

#ifndef PAGE_IS_GUARD /* Linux 6.15 */
#define PAGE_IS_GUARD (1 << 8)
#endif

/* Is given runs of pages in address order. One that is not `present` is in swap, or is only a mark
 * in the page table, such as a guard: reading it in place may fault. */
struct page_visitor {
    void (*found)(void *context, struct range pages, bool present);
    void *context;
};

/* Each of these takes whole pages, and returns false if the kernel would not answer for them all.
 */

/* The pages of a private mapping that were ever written. `pagemap` is that file's descriptor. */
bool pagemap_scan_written(int pagemap, struct range pages, struct page_visitor visitor);

/* The same for kernels before 6.7, in time proportional to the addresses and not to the pages in
 * use. It also finds pages that were only read. */
bool pagemap_read_written(int pagemap, struct range pages, struct page_visitor visitor);

/* The pages that MADV_GUARD_INSTALL made unreadable. */
bool pagemap_scan_guards(int pagemap, struct range pages, struct page_visitor visitor);

/* The pages that are in memory, even if only another process has touched them. */
bool pagemap_find_resident(struct range pages, struct page_visitor visitor);
