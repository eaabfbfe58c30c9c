#include "os/vector.h"

#include "os/arch/cpu.h"

#include <arm_neon.h>
#include <string.h>

#define ADDRESS_MASK (((uintptr_t)1 << ARCH_ADDRESS_BITS) - 1)
#define READ_AHEAD 2048

enum { PAIR = 2 * sizeof(uintptr_t), LINE = 4 * PAIR };

struct bounds {
    uint64x2_t start, size;
};

/* The words may lie at any address. */
static inline uint64x2_t load_pair(uintptr_t address)
{
    return vreinterpretq_u64_u8(vld1q_u8((const uint8_t *)address));
}

/* All ones in each lane that is wanted. */
static inline uint64x2_t test_pair(uint64x2_t words, struct bounds bounds)
{
    uint64x2_t addresses = vandq_u64(words, vdupq_n_u64(ADDRESS_MASK));
    return vcltq_u64(vsubq_u64(addresses, bounds.start), bounds.size);
}

static inline uintptr_t *append_pair(uintptr_t *next, uint64x2_t words, uint64x2_t chosen)
{
    *next = vgetq_lane_u64(words, 0);
    next += vgetq_lane_u64(chosen, 0) & 1;
    *next = vgetq_lane_u64(words, 1);
    return next + (vgetq_lane_u64(chosen, 1) & 1);
}

/* A line without a pointer costs one branch. */
static inline uintptr_t *append_line(uintptr_t *next, uintptr_t line, struct bounds bounds)
{
    uint64x2_t words[4], chosen[4];
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++) {
        words[i] = load_pair(line + i * PAIR);
        chosen[i] = test_pair(words[i], bounds);
    }
    uint64x2_t any = vorrq_u64(vorrq_u64(chosen[0], chosen[1]), vorrq_u64(chosen[2], chosen[3]));
    if (vmaxvq_u32(vreinterpretq_u32_u64(any)) == 0)
        return next;
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++)
        next = append_pair(next, words[i], chosen[i]);
    return next;
}

static size_t gather_within_neon(const struct range *ranges, size_t count, struct range wanted,
                                 uintptr_t *found)
{
    struct bounds bounds = {vdupq_n_u64(wanted.start), vdupq_n_u64(range_size(wanted))};
    uintptr_t *next = found;
    for (const struct range *range = ranges; range < ranges + count; range++) {
        struct range rest = *range;
        for (; range_size(rest) >= LINE; rest.start += LINE) {
            __builtin_prefetch((const void *)(rest.start + READ_AHEAD));
            next = append_line(next, rest.start, bounds);
        }
        for (; range_size(rest) >= PAIR; rest.start += PAIR) {
            uint64x2_t words = load_pair(rest.start);
            next = append_pair(next, words, test_pair(words, bounds));
        }
        if (range_size(rest) != 0) {
            memcpy(next, (const void *)rest.start, sizeof *next);
            next += range_contains(wanted, *next & ADDRESS_MASK);
        }
    }
    return (size_t)(next - found);
}

static size_t gather_run_neon(struct range run, struct range wanted, uintptr_t *found)
{
    return gather_within_neon(&run, 1, wanted, found);
}

/* The portable routine is made of arch_match_bytes, which uses NEON already. */
static void classify_slots_neon(const uint8_t *states, const uint8_t *marks, uint8_t mark,
                                size_t groups, struct slot_bits *bits)
{
    vector_portable.classify_slots(states, marks, mark, groups, bits);
}

/* Every processor that runs Linux on aarch64 has NEON. */
const struct vector_routines *vector_best(void)
{
    static const struct vector_routines neon = {gather_within_neon, gather_run_neon,
                                                classify_slots_neon};
    return &neon;
}

/* A call preserves the low halves of V8 to V15. Writing a register clears all above what is
 * written, SVE's part too. */
void vector_clear_registers(void)
{
    __asm__ volatile(".irp n, 8,9,10,11,12,13,14,15\nfmov d\\n, d\\n\n.endr\n"
                     ".irp n, 0,1,2,3,4,5,6,7,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n"
                     "movi v\\n\\().2d, 0\n.endr" ::
                         : "v0", "v1", "v2", "v3", "v4", "v5", "v6", "v7", "v16", "v17", "v18",
                           "v19", "v20", "v21", "v22", "v23", "v24", "v25", "v26", "v27", "v28",
                           "v29", "v30", "v31");
}
