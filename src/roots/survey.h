/* The mappings that roots_survey found, in address order. Valid until the world resumes. */
#pragma once

#include "os/proc/maps.h"

struct mapping {
    struct maps_entry entry;
    struct maps_details details; /* after survey_read_details */
    bool is_ours;                /* part of a region */
    bool is_idle_ring;           /* an io_uring with nothing in flight */
    int thread;                  /* one whose stack pointer is in it, or 0 */
    struct range dead;           /* a part of a stack that holds nothing; empty if none is known */
    struct range dead_tls;       /* a finished thread's, if that lies above its descriptor */
};

struct mapping *survey_end(void);

/* The first mapping that ends after `address`, or survey_end. */
struct mapping *survey_from(uintptr_t address);

/* The mapping that holds `address`, or NULL. */
struct mapping *survey_at(uintptr_t address);

// NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a name to declare
#define EACH_MAPPING(name, span)                           \
    for (struct mapping *name = survey_from((span).start); \
         name < survey_end() && name->entry.range.start < (span).end; name++)
// NOLINTEND(bugprone-macro-parentheses)

#define ALL_ADDRESSES ((struct range){0, UINTPTR_MAX})

/* Private, anonymous, readable, writable and not executable. */
bool mapping_is_plain(const struct mapping *mapping);

/* Fills in every mapping's details, once in a stop. Returns false on failure. */
bool survey_read_details(void);

/* Whether some of the mapping may be in swap at this moment. */
bool survey_may_be_swapped(const struct mapping *mapping);

/* Whether a private mapping certainly has no page that was ever written. */
bool survey_is_known_empty(const struct mapping *mapping);

/* Whether some mapping may be registered with a userfaultfd for its missing pages. */
bool survey_may_have_fault_handler(void);

/* Inserts copies of `mapping` after it, for the caller to share its range among. The mappings
 * after it move. False if there is no memory. */
bool survey_repeat(struct mapping *mapping, size_t copies);
