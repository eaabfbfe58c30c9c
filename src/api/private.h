/* What the library for Boehm's interface needs beyond cgc.h. It changes with each version: the two
 * libraries are installed together. */
#pragma once

#include "base/skip.h"
#include "collect/registry/finalizers.h"
#include "collect/registry/runtime.h"
#include "collect/registry/weak_links.h"

struct private_client {
    struct runtime_client runtime;
    /* Inside an allocation, with no lock held, while finalizers are due. Returns how many it ran.
     */
    size_t (*attend_finalizers)(void);
    /* Its result is the allocation's. */
    void *(*out_of_memory)(size_t size);
};

/* A live block. */
struct private_block {
    void *start;
    size_t size;         /* with the spare byte */
    uint8_t flags;       /* of slot_state.h */
    void *trace_context; /* of its layout, if that has a trace function */
    bool is_marked;      /* by the cycle under way, or else the last */
};

/* A block of any size may use its spare byte. A scanned one comes zeroed. */
struct private_calls {
    /* `flags` are any of SLOT_POINTER_FREE and SLOT_KEPT. */
    void *(*allocate)(size_t size, size_t flags, const void *layout);
    void *(*allocate_aligned)(size_t size, size_t alignment);
    /* Links a few through their first words. The caller traces the list; NULL is out of memory. */
    void (*allocate_list)(size_t size, size_t flags, const void *layout, void **list);
    /* For a block and a size above 0; a scanned one grows by zeros. NULL is out of memory. */
    void *(*resize)(void *block, size_t size, bool is_padded);
    bool (*describe)(const void *address, struct private_block *block);

    /* These return 0 or an errno value. The first swaps `*callback` for the one before. */
    int (*swap_finalizer)(void *block, struct callback *callback, enum finalizer_order order);
    int (*make_all_finalizers_due)(void);
    int (*readdress_link)(enum link_kind kind, void **from, void **to);

    int (*link)(enum link_kind kind, void **link, const void *target); /* as cgc_weak_link */
    bool (*run_finalizer)(void);
    bool (*lock)(void); /* see runtime.h */
    void (*unlock)(void);
    enum skip_reason (*collect)(void); /* these two run no finalizer */
    bool (*step)(uint64_t time);
    bool (*trim)(void);

    const _Atomic size_t *finalizers_due;
    struct range heap; /* all that it can ever take */
    const _Atomic size_t *mapped_bytes;
    int stop_signal;
    ptrdiff_t thread_heap_offset; /* of this_thread_heap, from any thread's pointer */
};

/* NULL if `version` is not this library's, or there is a client already. */
EXPORT const struct private_calls *cgc_private_attach(const char *version,
                                                      const struct private_client *client);
