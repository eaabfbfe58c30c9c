#include "os/vector.h"

#include "os/arch/cpu.h"

#include <string.h>

#define ADDRESS_MASK (((uintptr_t)1 << ARCH_ADDRESS_BITS) - 1)

static size_t gather_within(const struct range *ranges, size_t count, struct range wanted,
                            uintptr_t *found)
{
    uintptr_t *next = found;
    for (const struct range *range = ranges; range < ranges + count; range++) {
        for (uintptr_t at = range->start; at < range->end; at += sizeof at) {
            memcpy(next, (const void *)at, sizeof *next);
            next += range_contains(wanted, *next & ADDRESS_MASK);
        }
    }
    return (size_t)(next - found);
}

static size_t gather_run(struct range run, struct range wanted, uintptr_t *found)
{
    return gather_within(&run, 1, wanted, found);
}

static void classify_slots(const uint8_t *states, const uint8_t *marks, uint8_t mark, size_t groups,
                           struct slot_bits *bits)
{
    for (; groups > 0; groups--, states += 64, marks += 64) {
        *bits++ = (struct slot_bits){.live = arch_match_bytes(states, 0x80, 0x80),
                                     .marked = arch_match_bytes(marks, 0xff, mark)};
    }
}

const struct vector_routines vector_portable = {gather_within, gather_run, classify_slots};
