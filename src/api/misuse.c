#include "api/misuse.h"

#include "api/process.h"
#include "base/bitmap.h"
#include "base/options.h"
#include "base/say.h"
#include "base/stats.h"
#include "collect/collector.h"
#include "heap/block.h"

#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_SITES = 4096 };

/* Past MOST_SITES, misuse is still counted but no longer printed. */
static bool is_new_site(const void *caller)
{
    static const void *_Atomic sites[MOST_SITES];
    size_t start = (uintptr_t)caller * 0x9e3779b97f4a7c15 >> 32;
    for (size_t probe = 0; probe < MOST_SITES; probe++) {
        const void *found = NULL;
        if (atomic_compare_exchange_strong(&sites[(start + probe) % MOST_SITES], &found, caller))
            return true;
        if (found == caller)
            return false;
    }
    return false;
}

static const char *describe_site(const void *caller, struct writer *text)
{
    struct dl_find_object object;
    if (_dl_find_object((void *)caller, &object) != 0) {
        writer_print(text, "%p", caller);
    } else {
        const struct link_map *module = object.dlfo_link_map;
        writer_print(text, "%s+0x%lx", module->l_name[0] ? module->l_name : program_invocation_name,
                     (uintptr_t)caller - module->l_addr);
    }
    return writer_string(text);
}

static void blow_fuse(const void *address, const char *call, const char *finding)
{
    static atomic_flag said = ATOMIC_FLAG_INIT;
    collector_stop_for_good(SKIP_FUSE);
    if (!atomic_flag_test_and_set(&said))
        say("%s(%p): %s; reclaiming is now off. Run the program under `cgc audit` to find the "
            "hidden "
            "pointer",
            call, address, finding);
}

void misuse_blow_fuse(const void *address, const char *call)
{
    blow_fuse(address, call, "this block had been judged unreachable");
}

/* The slot of a reclaimed block may have been reused and freed since, or its page put to another
 * use: then only the page remembers. */
static bool may_have_been_reclaimed(uintptr_t address)
{
    return options.mode == MODE_COLLECT && options.on_misuse != MISUSE_ABORT &&
           address % GRANULE == 0 && page_of(address) < page_map.horizon &&
           bitmap_test(page_map.reclaimed, page_of(address));
}

static bool goes_on(void)
{
    if (options.on_misuse != MISUSE_DEFAULT)
        return options.on_misuse == MISUSE_CONTINUE;
    return options.mode == MODE_PROTECT || options.mode == MODE_IGNORE_FREE;
}

static void complain(const void *address, const char *call, const char *fault, const void *caller)
{
    char buffer[256];
    struct writer text = WRITER_TO_ARRAY(buffer);
    if (is_new_site(caller))
        say("%s(%p): %s (called from %s)", call, address, fault, describe_site(caller, &text));
    if (!goes_on())
        abort();
}

void misuse_reject(const void *address, const char *call, const char *fault, const void *caller)
{
    process_start();
    stats.invalid_frees++;
    complain(address, call, fault, caller);
}

void misuse_report(const void *address, const char *call, const void *caller)
{
    process_start();
    uintptr_t at = (uintptr_t)address;
    if (strcmp(call, "free") == 0 && peer_free((void *)address))
        return;
    struct block block;
    bool in_slot = block_find(at, &block), at_start = in_slot && block.start == at;
    if (at_start && *block.state == SLOT_RECLAIMED && options.mode == MODE_COLLECT) {
        misuse_blow_fuse(address, call);
        return;
    }
    bool twice =
        in_slot ? at_start : range_contains(region_range(&heap_region), at) && at % GRANULE == 0;
    const char *fault = "invalid free: no block starts here";
    if (twice)
        fault = "double free: this block is already free";
    else if (in_slot && block_is_live(block))
        fault = "invalid free: this points into a block, not to its start";
    atomic_fetch_add(twice ? &stats.double_frees : &stats.invalid_frees, 1);

    char buffer[256];
    struct writer text = WRITER_TO_ARRAY(buffer);
    if (may_have_been_reclaimed(at) && collector_stopped_by() != SKIP_BAD_OPTION) {
        writer_print(&text, "%s, or one that had been judged unreachable was here", fault);
        blow_fuse(address, call, writer_string(&text));
        return;
    }
    complain(address, call, fault, caller);
}
