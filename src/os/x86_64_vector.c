#include "os/vector.h"
#include "os/x86_64.h"

#include <cpuid.h>
#include <immintrin.h>

#define ADDRESS_MASK (((uintptr_t)1 << ARCH_ADDRESS_BITS) - 1)
#define AVX2 __attribute__((target("avx2")))

static uint64_t words_within(const uintptr_t *words, struct range range)
{
    uint64_t within = 0;
    for (size_t i = 0; i < VECTOR_WORDS; i++)
        within |= (uint64_t)range_contains(range, words[i] & ADDRESS_MASK) << i;
    return within;
}

static void classify_slots(const uint8_t *states, const uint8_t *marks, uint8_t mark, size_t groups,
                           struct slot_bits *bits)
{
    for (; groups > 0; groups--, states += 64, marks += 64) {
        *bits++ = (struct slot_bits){.live = arch_match_bytes(states, 0x80, 0x80),
                                     .marked = arch_match_bytes(marks, 0xff, mark),
                                     .blank = arch_match_bytes(marks, 0xff, 0)};
    }
}

const struct vector_routines vector_portable = {words_within, classify_slots};

/* An address is within the range when `address - end` is negative and `address - start` is not. */
static AVX2 uint64_t words_within_avx2(const uintptr_t *words, struct range range)
{
    __m256i mask = _mm256_set1_epi64x(ADDRESS_MASK);
    __m256i start = _mm256_set1_epi64x((long)range.start),
            end = _mm256_set1_epi64x((long)range.end);
    uint64_t within = 0;
#pragma GCC unroll 16
    for (size_t i = 0; i < VECTOR_WORDS; i += 4) {
        __m256i address = _mm256_and_si256(_mm256_loadu_si256((const __m256i *)(words + i)), mask);
        __m256i signs =
            _mm256_andnot_si256(_mm256_sub_epi64(address, start), _mm256_sub_epi64(address, end));
        within |= (uint64_t)_mm256_movemask_pd(_mm256_castsi256_pd(signs)) << i;
    }
    return within;
}

static AVX2 inline uint64_t top_bits(__m256i low, __m256i high)
{
    return (uint32_t)_mm256_movemask_epi8(low) | (uint64_t)_mm256_movemask_epi8(high) << 32;
}

static AVX2 inline uint64_t equal_bytes(const __m256i *bytes, uint8_t value)
{
    __m256i wanted = _mm256_set1_epi8((char)value);
    return top_bits(_mm256_cmpeq_epi8(bytes[0], wanted), _mm256_cmpeq_epi8(bytes[1], wanted));
}

static AVX2 void classify_slots_avx2(const uint8_t *states, const uint8_t *marks, uint8_t mark,
                                     size_t groups, struct slot_bits *bits)
{
    const __m256i *state = (const __m256i *)states, *marking = (const __m256i *)marks;
    for (; groups > 0; groups--, state += 2, marking += 2) {
        *bits++ = (struct slot_bits){.live = top_bits(state[0], state[1]),
                                     .marked = equal_bytes(marking, mark),
                                     .blank = equal_bytes(marking, 0)};
    }
}

static const struct vector_routines vector_avx2 = {words_within_avx2, classify_slots_avx2};

/* Not __builtin_cpu_supports: its constructor would run cpuid, slow in a virtual machine, in every
 * process. */
static bool has_avx2(void)
{
    unsigned a = 0, b = 0, c = 0, d = 0;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE))
        return false;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    bool kernel_saves_registers = (a & 6) == 6;
    return kernel_saves_registers && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}

const struct vector_routines *vector_best(void)
{
    static const struct vector_routines *_Atomic best;
    if (best == NULL)
        best = has_avx2() ? &vector_avx2 : &vector_portable;
    return best;
}
