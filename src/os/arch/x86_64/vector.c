#include "os/vector.h"
#include "os/arch/cpu.h"
#include "os/readable.h"

#include <cpuid.h>
#include <immintrin.h>

#define ADDRESS_MASK (((uintptr_t)1 << ARCH_ADDRESS_BITS) - 1)
#define READ_AHEAD 2048
#define AVX2 __attribute__((target("avx2,popcnt")))

/* For each choice among four words, the order of 32-bit lanes that moves them to the front. */
#define WORD(index) 2 * (index), 2 * (index) + 1
static const _Alignas(32) uint32_t chosen_first[16][8] = {
    {0},
    {WORD(0)},
    {WORD(1)},
    {WORD(0), WORD(1)},
    {WORD(2)},
    {WORD(0), WORD(2)},
    {WORD(1), WORD(2)},
    {WORD(0), WORD(1), WORD(2)},
    {WORD(3)},
    {WORD(0), WORD(3)},
    {WORD(1), WORD(3)},
    {WORD(0), WORD(1), WORD(3)},
    {WORD(2), WORD(3)},
    {WORD(0), WORD(2), WORD(3)},
    {WORD(1), WORD(2), WORD(3)},
    {WORD(0), WORD(1), WORD(2), WORD(3)},
};

/* An address is wanted when `address - end` is negative and `address - start` is not. */
static AVX2 inline uintptr_t *append_within(uintptr_t *next, __m256i words, __m256i start,
                                            __m256i end)
{
    __m256i address = _mm256_and_si256(words, _mm256_set1_epi64x(ADDRESS_MASK));
    __m256i signs =
        _mm256_andnot_si256(_mm256_sub_epi64(address, start), _mm256_sub_epi64(address, end));
    unsigned chosen = (unsigned)_mm256_movemask_pd(_mm256_castsi256_pd(signs));
    __m256i order = _mm256_load_si256((const __m256i *)chosen_first[chosen]);
    _mm256_storeu_si256((__m256i *)next, _mm256_permutevar8x32_epi32(words, order));
    return next + __builtin_popcount(chosen);
}

/* A masked load reads zeros, which are never wanted. It must not reach into the next page: QEMU 7.2
 * faults there even for the words that are masked off. */
static AVX2 size_t gather_within_avx2(const struct range *ranges, size_t count, struct range wanted,
                                      uintptr_t *found)
{
    static const long long first_words[8] = {-1, -1, -1, -1};
    __m256i start = _mm256_set1_epi64x((long)wanted.start),
            end = _mm256_set1_epi64x((long)wanted.end);
    uintptr_t *next = found;
    for (const struct range *range = ranges; range < ranges + count; range++) {
        const char *at = (const char *)range->start;
        size_t left = range_size(*range);
        for (; left > sizeof(__m256i); at += sizeof(__m256i), left -= sizeof(__m256i)) {
            __builtin_prefetch(at + READ_AHEAD);
            next = append_within(next, _mm256_loadu_si256((const __m256i *)at), start, end);
        }
        if (unlikely(!same_grain(range->end - 1, (uintptr_t)at + sizeof(__m256i) - 1))) {
            next +=
                vector_portable.gather_run((struct range){(uintptr_t)at, range->end}, wanted, next);
            continue;
        }
        __m256i mask = _mm256_loadu_si256((const __m256i *)((const char *)&first_words[4] - left));
        next = append_within(next, _mm256_maskload_epi64((const long long *)at, mask), start, end);
    }
    return (size_t)(next - found);
}

/* The processor fetches ahead within each page by itself, so four pages at once come a third faster
 * than one. The lines of four pages map to those of the next four, a line from each page in turn.
 */
static inline uintptr_t line_to_prefetch(uintptr_t address)
{
    enum { PAGE = 4096, STREAMS = 4, WINDOW = STREAMS * PAGE };
    size_t line = address % WINDOW / ARCH_CACHE_LINE;
    return align_down(address, WINDOW) + WINDOW + line % STREAMS * PAGE +
           line / STREAMS * ARCH_CACHE_LINE;
}

static AVX2 size_t gather_run_avx2(struct range run, struct range wanted, uintptr_t *found)
{
    __m256i start = _mm256_set1_epi64x((long)wanted.start),
            end = _mm256_set1_epi64x((long)wanted.end);
    uintptr_t *next = found;
    for (; range_size(run) >= ARCH_CACHE_LINE; run.start += ARCH_CACHE_LINE) {
        const __m256i *line = (const __m256i *)run.start;
        __builtin_prefetch((const void *)line_to_prefetch(run.start), 0, 2);
        next = append_within(next, _mm256_loadu_si256(line), start, end);
        next = append_within(next, _mm256_loadu_si256(line + 1), start, end);
    }
    size_t count = (size_t)(next - found);
    return range_size(run) == 0 ? count : count + gather_within_avx2(&run, 1, wanted, next);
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
                                     .marked = equal_bytes(marking, mark)};
    }
}

static const struct vector_routines vector_avx2 = {gather_within_avx2, gather_run_avx2,
                                                   classify_slots_avx2};

enum { SAVES_SSE = 0x03, SAVES_AVX = 0x06, SAVES_AVX512 = 0xe6 };

/* The sets of registers that the kernel saves. Not __builtin_cpu_supports: its constructor would
 * run cpuid, slow in a virtual machine, in every process. */
static bool kernel_saves(unsigned wanted)
{
    static _Atomic unsigned saved;
    if (saved == 0) {
        unsigned a = 0, b = 0, c = 0, d = 0, sets = SAVES_SSE;
        if (__get_cpuid(1, &a, &b, &c, &d) && (c & bit_OSXSAVE))
            __asm__("xgetbv" : "=a"(sets), "=d"(d) : "c"(0));
        saved = sets;
    }
    return (saved & wanted) == wanted;
}

static bool has_avx2(void)
{
    unsigned a = 0, b = 0, c = 0, d = 0;
    return kernel_saves(SAVES_AVX) && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}

void vector_clear_registers(void)
{
    if (kernel_saves(SAVES_AVX512))
        __asm__ volatile(".irp n, 16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n"
                         "vpxord %zmm\\n, %zmm\\n, %zmm\\n\n.endr");
    if (kernel_saves(SAVES_AVX))
        __asm__ volatile("vzeroall");
    __asm__ volatile(
        ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\npxor %%xmm\\n, %%xmm\\n\n.endr" ::
            : "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9",
              "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15");
}

const struct vector_routines *vector_best(void)
{
    static const struct vector_routines *_Atomic best;
    if (best == NULL)
        best = has_avx2() ? &vector_avx2 : &vector_portable;
    return best;
}
