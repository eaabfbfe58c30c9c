#include "inspect/inspect.h"

#include "base/options.h"
#include "base/say.h"
#include "collect/collector.h"
#include "collect/registry/registry.h"
#include "heap/keep.h"
#include "inspect/audit/audit.h"
#include "inspect/ending.h"
#include "inspect/keep.h"
#include "inspect/lock.h"
#include "inspect/records.h"
#include "inspect/remedies.h"
#include "inspect/report/report.h"
#include "inspect/report/request.h"
#include "inspect/report/roll.h"
#include "os/output.h"

#include <string.h>
#include <sys/single_threaded.h>

/* The loader's part of a link map is over twice this. Most of its other arrays are smaller. */
enum { LEAST_LINK_MAP_SIZE = 512 };

struct inspection inspection;
__thread size_t inspect_ignoring;

/* What the loader has just allocated. By the thread's next allocation, which comes before the
 * library is even mapped, a link map has its name. */
static __thread uintptr_t new_link_map;

static bool wants_fast_path(void)
{
    return !inspection.records && !inspection.samples && !inspection.keeps && !options.verify;
}

/* Needs the lock. */
static void choose_paths(void)
{
    bool only_samples = inspection.samples && !inspection.keeps && !options.verify;
    inspection.unseen_below = only_samples ? min_size(options.sample, LARGEST_SLOT) : 0;
    inspection.binned_below = wants_fast_path() || options.verify ? 0 : LARGEST_SLOT;
    thread_heaps_set_fast(wants_fast_path());
}

/* Needs the collector's lock and ours. They last after the library is closed. */
static void apply_remedies(unsigned remedies)
{
    if (remedies & REMEDY_KEEP) {
        inspection.keeps = sites_start();
        if (!inspection.keeps)
            collector_stop_for_good(SKIP_NO_MEMORY);
    }
    if ((remedies & REMEDY_ALIGN_4) && options.align > 4) {
        options.align = 4;
        collector_distrust_marks();
    }
}

static bool start_stacks(void)
{
    bool started = depot_start();
    if (!started)
        say("there is no memory for allocation stacks");
    return started;
}

void inspect_reconfigure(void)
{
    if (!inspect_lock())
        return;
    modules_apply_keep_rules();
    if (__libc_single_threaded)
        apply_remedies(remedies_for_loaded_modules());
    else if (options.keep[0] != '\0') /* another thread may be changing the loader's list */
        apply_remedies(REMEDY_KEEP);
    bool may_sample = options.mode == MODE_COLLECT || options.mode == MODE_LEAKS;
    inspection.samples = may_sample && !inspection.records && options.sample != 0 && start_stacks();
    if (inspection.samples)
        sample_start();
    if (inspection.samples || inspection.records)
        output_hold_errors(!report_goes_to_command());
    choose_paths();
    inspect_unlock();
    ending_reconfigure();
}

void inspect_configure(void)
{
    inspection.loader = module_loader_range();
    inspection.audits = options.mode == MODE_AUDIT;
    bool wants_records = inspection.audits || (options.mode == MODE_LEAKS && options.sample == 0);
    inspection.records = wants_records && start_stacks();
    if (inspection.audits)
        audit_start();
    report_configure();
    inspect_reconfigure();
}

static COLD void examine_link_map(void)
{
    unsigned remedies = remedies_for_link_map(new_link_map);
    new_link_map = 0;
    if (remedies)
        collector_lock();
    if (inspect_lock()) {
        apply_remedies(remedies);
        if (remedies)
            choose_paths();
        if (thread_heap_attached() && wants_fast_path())
            this_thread_heap->fast_limit = LARGEST_SLOT;
        inspect_unlock();
    }
    if (remedies)
        collector_unlock();
}

void inspect_loader_allocated(void *address, size_t size)
{
    request_keep_listening();
    if (size < LEAST_LINK_MAP_SIZE || !inspect_lock())
        return;
    if (modules_note_closed())
        depot_forget_guesses();
    inspect_unlock();
    new_link_map = (uintptr_t)address;
    sample_distance = 0;
    thread_heap_attach(); /* or that might come first, and turn the fast path on */
    if (thread_heap_attached())
        this_thread_heap->fast_limit = 0;
}

static ALWAYS_INLINE void note(struct block block, size_t size, uintptr_t caller)
{
    struct frame frame = frame_of_caller();
    if (inspection.records) {
        if (unlikely(frame.address != caller))
            frame_seek(&frame, caller);
        record_write(block, size, depot_capture(&frame));
    } else if (inspection.samples) {
        sample_consider(block, size, frame, caller);
    }
    if (unlikely(inspect_ignoring > 0 || (inspection.keeps && keep_covers(frame, caller))))
        heap_keep_block(block);
}

void *inspect_allocated(void *address, size_t size, void *caller)
{
    struct block block = registry_block((uintptr_t)address);
    if (unlikely(new_link_map != 0))
        examine_link_map();
    note(block, size, (uintptr_t)caller);
    return address;
}

/* The program may never touch most of a large part. */
static void zero(struct range part)
{
    struct range pages = {align_up(part.start, ARCH_HUGE_PAGE),
                          align_down(part.end, ARCH_HUGE_PAGE)};
    if (pages.start < pages.end && memory_discard(pages)) {
        memset((void *)pages.end, 0, part.end - pages.end);
        part.end = pages.start;
    }
    if (part.start < part.end)
        memset((void *)part.start, 0, range_size(part));
}

void inspect_resized(struct block block, size_t old_slot_size, size_t size, void *caller)
{
    if (inspection.records) {
        size_t old_size = min_size(record_size(block), block_usable_size(block));
        zero((struct range){block.start + size, block.start + old_size});
        zero((struct range){block.start + old_slot_size, block_slot(block).end});
    }
    if (inspection.audits)
        audit_note_release(block);
    if (inspection.samples)
        sample_forget(block);
    note(block, size, (uintptr_t)caller);
}

void inspect_after_fork(void)
{
    depot_after_fork();
    sample_after_fork();
    audit_after_fork();
    report_after_fork();
    request_after_fork();
    ending_after_fork();
    roll_after_fork();
}
