/* Runs while the world is stopped. */
#include "roots/rings.h"

#include "base/options.h"
#include "os/proc/file.h"
#include "roots/aio.h"
#include "roots/ledger.h"
#include "roots/threads.h"

#include <string.h>

enum { COUNTERS = 2 };

static void parse_counter(struct ring_info *ring, const char *line, const char *name,
                          uint32_t *counter)
{
    if (proc_after(line, name)) {
        *counter = (uint32_t)proc_field(line, name, 10);
        ring->counters_seen++;
    }
}

/* A completion's value, or a registered buffer's address. */
static uintptr_t find_pointer(const char *line)
{
    const char *value = strstr(line, "user_data:"), *buffer = strstr(line, ": 0x");
    if (value)
        return proc_field(value, "user_data:", 10);
    return buffer ? proc_field(buffer, ": 0x", 16) : 0;
}

uintptr_t ring_parse_line(struct ring_info *ring, const char *line)
{
    ring->inode |= proc_field(line, "ino:", 10);
    parse_counter(ring, line, "SqTail:", &ring->queued);
    parse_counter(ring, line, "CachedSqHead:", &ring->submitted);
    /* The requests that wait for a descriptor, and then the completions that found no room. */
    ring->in_lists |= proc_after(line, "PollList:") != NULL;
    ring->has_listed_request |= ring->in_lists && *line == ' ';
    return ring->counters_seen != 0 ? find_pointer(line) : 0;
}

static bool is_idle(const struct ring_info *ring)
{
    return ring->counters_seen == COUNTERS && ring->in_lists && !ring->has_listed_request &&
           ring->queued == ring->submitted && ledger_is_settled(ring->inode, ring->submitted);
}

void rings_count(struct ring_census *census, const struct ring_info *ring)
{
    if (!is_idle(ring)) {
        census->busy++;
        return;
    }
    census->idle++;
    EACH_MAPPING (mapping, ALL_ADDRESSES) {
        if (mapping->entry.backing == BACKING_IO_URING && mapping->entry.inode == ring->inode)
            mapping->is_idle_ring = true;
    }
}

static bool has_worker(void)
{
    bool found = false;
    EACH_THREAD (thread)
        found |= thread->serves_rings;
    return found;
}

enum skip_reason rings_find_obstacle(const struct ring_census *census)
{
    /* An audit reclaims nothing, and shows whether the option would be safe. */
    if (options.async_io == ASYNC_IO_COLLECT || options.mode == MODE_AUDIT)
        return SKIP_NONE;
    /* A ring can outlive its descriptor, and then there is no asking it. */
    if (census->busy != 0 || (census->idle == 0 && has_worker()))
        return SKIP_IO_URING;
    EACH_MAPPING (mapping, ALL_ADDRESSES) {
        if (mapping->entry.backing == BACKING_IO_URING && !mapping->is_idle_ring)
            return SKIP_IO_URING;
        if (mapping->entry.backing == BACKING_AIO && !aio_is_idle(mapping))
            return SKIP_KERNEL_AIO;
    }
    return SKIP_NONE;
}
