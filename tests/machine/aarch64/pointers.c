/* Places and forms that pointers have only on aarch64. */
#include "roots/common.h"

#include <malloc.h>

enum { MEMORY_TAGS = 1 << 18, MATRIX = 1 << 23, TAGGED_PAGES = 0x20 };

#define MOVZ UINT32_C(0xd2800000)
#define MOVK UINT32_C(0xf2800000)
#define RET UINT32_C(0xd65f03c0)
#define NOP UINT32_C(0xd503201f)

static uintptr_t disguised[BLOCK_COUNT];

static uint32_t wide_move(uint32_t kind, unsigned target, uintptr_t value, unsigned part)
{
    return kind | part << 21 | (uint32_t)(uint16_t)(value >> 16 * part) << 5 | target;
}

/* Across a boundary of pages, and of the pieces in which code is read. */
static uint32_t *function_place(char *code, int id)
{
    return (uint32_t *)(code + (id + 1) * PAGE) - 1 - id % 5;
}

/* Each function returns its block: it takes the parts in its own order, between other work. */
static NOINLINE void generate(char *code, unsigned last_target)
{
    for (int id = 0; id < BLOCK_COUNT; id++) {
        uintptr_t block = (uintptr_t)make_block(id);
        uint32_t *next = function_place(code, id);
        disguised[id] = ~block;
        for (unsigned step = 0; step < 3; step++) {
            *next++ =
                wide_move(step ? MOVK : MOVZ, step == 2 ? last_target : 0, block, (step + id) % 3);
            *next++ = id % 2 ? NOP : wide_move(MOVZ, 9, ~block, step);
        }
        *next = RET;
    }
}

static char *generated_code(unsigned last_target)
{
    size_t size = (BLOCK_COUNT + 1) * PAGE;
    char *code = map_pages(size, MAP_PRIVATE, -1);
    generate(code, last_target);
    __builtin___clear_cache(code, code + size);
    MUST(mprotect(code, size, PROT_READ | PROT_EXEC) == 0);
    return code;
}

static void built_by_instructions(void)
{
    char *code = generated_code(0);
    churn();
    for (int id = 0; id < BLOCK_COUNT; id++)
        check_block(((void *(*)(void))function_place(code, id))(), id);
}

/* The last part goes to another register. Only where that part is the lowest can the rest still
 * point to some block. */
static void in_code_that_builds_something_else(void)
{
    generated_code(9);
    churn();
    check_reclaimed(disguised);
}

static void *with_tag(const void *pointer, uintptr_t tag)
{
    return (void *)((uintptr_t)pointer | tag << 56);
}

enum { LARGE = 40 << 20 };

static char *volatile far_inside;

static NOINLINE void make_large_block(void)
{
    char *block = malloc(LARGE);
    far_inside = with_tag(block + LARGE - BLOCK_SIZE, 0xa5);
    memset(far_inside, 1, BLOCK_SIZE);
}

static void top_byte_deep_in_a_block(void)
{
    make_large_block();
    churn();
    check_block(far_inside, 0);
}

static void top_byte_given_back(void)
{
    void *block = make_block(3);
    MUST(malloc_usable_size(with_tag(block, 0x3c)) == malloc_usable_size(block));
    block = realloc(with_tag(block, 0x3c), 100 * BLOCK_SIZE);
    churn();
    check_block(block, 3);
    free(with_tag(block, 0xff));
    MUST(malloc_usable_size(block) == 0);
}

/* Reading it through an address without its tag would be a fault. */
static void in_tagged_memory(void)
{
    enum { TAGGED_ADDRESSES = 1, FAULT_AT_ONCE = 2 };
    NEEDS(getauxval(AT_HWCAP2) & MEMORY_TAGS);
    MUST(prctl(PR_SET_TAGGED_ADDR_CTRL, TAGGED_ADDRESSES | FAULT_AT_ONCE, 0, 0, 0) == 0);
    void **plain =
        mmap(NULL, PAGE, PROT_READ | PROT_WRITE | TAGGED_PAGES, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    void **slots = with_tag(plain, 5);
    for (int id = 0; id < BLOCK_COUNT; id += 2) {
        register void **granule __asm__("x0") = slots + id;
        __asm__ volatile(".inst 0xd9200800" : : "r"(granule) : "memory"); /* stg x0, [x0] */
    }
    hold_in(slots);
    pid_t child = fork();
    if (child == 0)
        _exit(*(void *volatile *)plain == NULL);
    int status;
    MUST(waitpid(child, &status, 0) == child && WIFSIGNALED(status)); /* the checks are on again */
}

static void *make_disguised(void *unused)
{
    (void)unused;
    return (void *)~(uintptr_t)make_block(0);
}

#define HOLDER(name, prepare, ...)                                          \
    static void *name(void *unused)                                         \
    {                                                                       \
        void *word;                                                         \
        MUST(pthread_join(start_thread(make_disguised, NULL), &word) == 0); \
        NEEDS(prepare);                                                     \
        SPIN_HOLDING(word, standing, dismissed, __VA_ARGS__);               \
        check_block(word, 0);                                               \
        return unused;                                                      \
    }

/* Those vectors do not fit in the signal frame's first part. */
HOLDER(hold_in_last_lane, (prctl(PR_SVE_SET_VL, 256) & PR_SVE_VL_LEN_MASK) == 256,
       ".arch_extension sve\ndup z31.d, 0\ninsr z31.d, x9\nrev z31.d, z31.d",
       "rev z31.d, z31.d\nfmov x9, d31", "v31")

static void in_longest_vector(void)
{
    churn_beside(hold_in_last_lane);
}

/* By number, for older assemblers: smstart za; ldr za[w12, 0], [sp]; and the reverse. The row goes
 * through the stack, where the word is wiped again. */
#define ON_ROW(before, code, after) \
    "sub sp, sp, 256\nmov w12, 5\n" before "\n" code "\n" after "\nadd sp, sp, 256"
HOLDER(hold_in_matrix, getauxval(AT_HWCAP2) & MATRIX,
       ON_ROW("str x9, [sp]", ".inst 0xd503457f, 0xe10003e0", "str xzr, [sp]"),
       ON_ROW("", ".inst 0xe12003e0, 0xd503447f", "ldr x9, [sp]"), "x12")

static void in_matrix(void)
{
    churn_beside(hold_in_matrix);
}

static _Thread_local void *own_blocks[BLOCK_COUNT];

static void *fill_tls(void *unused)
{
    make_blocks(own_blocks);
    disguise(own_blocks, disguised);
    return unused;
}

/* It lies above the descriptor, which is still a root. */
static void finished_threads_tls_keeps_nothing(void)
{
    MUST(pthread_join(start_thread(fill_tls, NULL), NULL) == 0);
    churn();
    check_reclaimed(disguised);
}

SCENARIO_MAIN(SCENARIO(built_by_instructions), SCENARIO(in_code_that_builds_something_else),
              SCENARIO(top_byte_deep_in_a_block), SCENARIO(top_byte_given_back),
              SCENARIO(in_tagged_memory), SCENARIO(in_longest_vector), SCENARIO(in_matrix),
              SCENARIO(finished_threads_tls_keeps_nothing))
