/* liburing makes its system calls inline, so the ledger hears of its requests here.
 *
 * Each wrapper has liburing's version of its name, and not as the default. So the loader binds a
 * program's calls to it, but neither the linker nor dlsym takes cgc for liburing. */
#include "base/say.h"
#include "preload/wrap/next.h"
#include "preload/wrap/symbols.h"
#include "roots/ledger.h"

#include <dlfcn.h>
#include <stdlib.h>

/* The start of `struct io_uring`, which liburing's inline functions have made its ABI. */
struct liburing_ring {
    struct {
        uint32_t *head, *tail, *mask, *count, *flags, *dropped, *indices;
        char *entries;
        uint32_t flushed, prepared;
        uint64_t unused[4];
    } requests;
    struct {
        uint32_t *head, *tail, *mask, *count, *flags, *overflow;
        char *entries;
        uint64_t unused[4];
    } completions;
    uint32_t flags;
    int fd;
};

/* No function below takes more. */
typedef int submit_function(struct liburing_ring *ring, uintptr_t a, uintptr_t b, uintptr_t c,
                            uintptr_t d);

/* Called with the loader's list locked. */
static int search(struct dl_phdr_info *information, size_t size, void *context)
{
    (void)information, (void)size;
    struct next *next = context;
    next->address = symbol_address(object_defining(object_first(), NULL, next->name), next->name);
    return 1;
}

/* liburing may have come with a plug-in, and may have gone with it since. */
static submit_function *find(struct next *next)
{
    struct dl_find_object object;
    void *address = next->address;
    if (_dl_find_object(address, &object) == 0 &&
        symbol_address(object.dlfo_link_map, next->name) == address)
        return address;
    dl_iterate_phdr(search, next);
    if (next->address == NULL) {
        say("cannot find %s: the program must be linked with liburing", next->name);
        abort();
    }
    return next->address;
}

static void update_ledger(const struct liburing_ring *ring)
{
    struct ring_queues queues = {
        .flags = ring->flags,
        .request_count = *ring->requests.count,
        .completion_count = *ring->completions.count,
        .request_tail = ring->requests.tail,
        .completion_tail = ring->completions.tail,
        .mapped_request_count = ring->requests.count,
        .requests = ring->requests.entries,
        .completions = ring->completions.entries,
    };
    ledger_update_from(ring->fd, queues, ring->requests.prepared);
}

#define SUBMITS(function, version)                                                            \
    EXPORT submit_function wrapped_##function;                                                \
    __asm__(".symver wrapped_" #function ", " #function "@LIBURING_" version ", remove");     \
    int wrapped_##function(struct liburing_ring *ring, uintptr_t a, uintptr_t b, uintptr_t c, \
                           uintptr_t d)                                                       \
    {                                                                                         \
        static struct next next = {.name = #function};                                        \
        update_ledger(ring);                                                                  \
        return find(&next)(ring, a, b, c, d);                                                 \
    }

SUBMITS(io_uring_submit, "2.0")
SUBMITS(io_uring_submit_and_wait, "2.0")
SUBMITS(io_uring_submit_and_wait_timeout, "2.2")
SUBMITS(io_uring_submit_and_get_events, "2.3")
