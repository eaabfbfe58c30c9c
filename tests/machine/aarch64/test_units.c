/* Reading and performing instructions, and reading signal frames. */
#include "os/arch/context.h"
#include "os/arch/imports.h"

#include <criterion/criterion.h>
#include <errno.h>

/* The address after some code, which is read and never run. */
#define AFTER(code)                                                          \
    ({                                                                       \
        uintptr_t end;                                                       \
        __asm__(".pushsection .text.samples, \"ax\"\n.p2align 2\nret\n" code \
                "\n9:\n.popsection\nadrp %0, 9b\nadd %0, %0, :lo12:9b"       \
                : "=r"(end));                                                \
        end;                                                                 \
    })

#define UNKNOWN UINT64_C(0xdeadbeef)

static uintptr_t frame[] = {11, UINT64_C(5) << 32 | 22};
static const int global __attribute__((used));

/* Register N holds N - 100, and the stack pointer is at `frame`. */
static ucontext_t *context_at(uintptr_t address)
{
    static ucontext_t context;
    context.uc_mcontext = (mcontext_t){.sp = (uintptr_t)frame, .pc = address};
    for (int number = 0; number < 31; number++)
        context.uc_mcontext.regs[number] = (uint64_t)(number - 100);
    return &context;
}

static uintptr_t first_argument(uintptr_t after_call)
{
    struct call_site site;
    uintptr_t argument;
    const ucontext_t *context = context_at(after_call);
    cr_assert(arch_find_call_site(context, &site) && site.returned);
    return arch_decode_first_argument(&site, context, &argument) ? argument : UNKNOWN;
}

#define EXPECT_FIRST(code, value) \
    cr_assert_eq(first_argument(AFTER(code "\nsvc 0")), (uintptr_t)(value), code)

Test(first_argument, is_read_from_the_code)
{
    EXPECT_FIRST("mov x0, x19; mov x1, x20; mov x8, 63", -81);
    EXPECT_FIRST("mov w0, w19; cmp x3, 0; b.eq 9f; str x4, [sp]", (uint32_t)-81);
    EXPECT_FIRST("sxtw x0, w21", -79);
    EXPECT_FIRST("mov x0, -100; ldp x1, x2, [x3]", -100);
    EXPECT_FIRST("mov x0, xzr", 0);
    EXPECT_FIRST("add x0, sp, 8", &frame[1]);
    EXPECT_FIRST("sub x0, x20, 1, lsl 12", -80 - 4096);
    EXPECT_FIRST("ldr x0, [sp, 8]", frame[1]);
    EXPECT_FIRST("ldr w0, [sp, 8]", 22);
    EXPECT_FIRST("adrp x0, global; mov x1, 0; add x0, x0, :lo12:global", &global);
}

Test(first_argument, is_not_guessed)
{
    EXPECT_FIRST("mov x8, 63", UNKNOWN);
    EXPECT_FIRST("mov x0, x1; mov x1, x2", UNKNOWN);
    EXPECT_FIRST("mov x0, x2; ldp x1, x2, [x3]", UNKNOWN);
    EXPECT_FIRST("mov x0, x19; sxtw x0, w0", UNKNOWN);
    EXPECT_FIRST("mov x0, x19; ldr x1, [x19], 8", UNKNOWN);
    EXPECT_FIRST("mov x0, x19; blr x3", UNKNOWN);
    EXPECT_FIRST("mov x0, 1; movk x0, 2, lsl 16", UNKNOWN);
    EXPECT_FIRST("mov x0, x19; csel x0, x0, x20, eq", UNKNOWN);
    EXPECT_FIRST("ldr x0, [x19]", UNKNOWN);
    EXPECT_FIRST("ldr x0, [sp, 8]; str x1, [sp, 8]", UNKNOWN);
    EXPECT_FIRST("ldr x0, [sp, 8]; add sp, sp, 16", UNKNOWN);
    EXPECT_FIRST("mov x0, x20; cbz x1, 1f; mov x0, x19; 1: mov x8, 63", UNKNOWN);
}

/* Ends a call with `result`, and compares the next instruction's effect with the processor's. */
/* The call ends at `end`, and the processor would have left these in x0, x1 and the flags. */
static void expect_step(uintptr_t end, long result, const uint64_t expected[3], const char *code)
{
    ucontext_t *context = context_at(end);
    struct call_site site;
    cr_assert(arch_find_call_site(context, &site));
    arch_end_call(context, &site, result);
    cr_assert_not(arch_find_call_site(context, &site), "%s", code);
    const mcontext_t *after = &context->uc_mcontext;
    cr_assert(after->regs[0] == expected[0] && after->regs[1] == expected[1] &&
                  after->pstate == expected[2],
              "%s with %ld", code, result);
}

#define EXPECT_STEP(code, result)                                        \
    do {                                                                 \
        uint64_t left[3];                                                \
        __asm__ volatile("mov x0, %3; mov x1, -99; msr nzcv, xzr\n" code \
                         "\nmov %0, x0; mov %1, x1; mrs %2, nzcv"        \
                         : "=r"(left[0]), "=r"(left[1]), "=r"(left[2])   \
                         : "r"(result)                                   \
                         : "x0", "x1", "cc");                            \
        expect_step(AFTER("svc 0\n" code) - 4, result, left, code);      \
    } while (0)

static void expect_steps(long result)
{
    EXPECT_STEP("cmn x0, 1, lsl 12", result);
    EXPECT_STEP("cmn w0, 4", result);
    EXPECT_STEP("cmp x0, 0", result);
    EXPECT_STEP("subs w1, w0, 5", result);
    EXPECT_STEP("add x1, x0, 4", result);
    EXPECT_STEP("mov x1, x0", result);
    EXPECT_STEP("mov w1, w0", result);
    EXPECT_STEP("sxtw x1, w0", result);
    EXPECT_STEP("mov w1, -2", result);
    EXPECT_STEP("movk x1, 7, lsl 16", result);
}

Test(ended_call, is_left_behind_as_the_processor_would)
{
    const long results[] = {-EINTR, -4096, -4097, 0, 5, INT32_MAX, INT32_MIN, INT64_MAX, INT64_MIN};
    for (size_t i = 0; i < COUNT_OF(results); i++)
        expect_steps(results[i]);
}

/* Where the thread is once the call has ended with EINTR, from the instruction after the call. */
static intptr_t distance_moved(uintptr_t end)
{
    ucontext_t *context = context_at(end - 4);
    context->uc_mcontext.regs[AARCH64_LINK] = end + 96;
    arch_end_call(context, &(struct call_site){.instruction = end - 8}, -EINTR);
    return (intptr_t)(arch_program_counter(context) - (end - 4));
}

Test(ended_call, follows_branches_and_leaves_the_rest_to_the_processor)
{
    cr_assert_eq(distance_moved(AFTER("ret")), 100);
    cr_assert_eq(distance_moved(AFTER("b . - 4")), -4);
    cr_assert_eq(distance_moved(AFTER("cbnz w0, . + 8")), 8);
    cr_assert_eq(distance_moved(AFTER("cbz x0, . + 8")), 4);
    cr_assert_eq(distance_moved(AFTER("tbnz x0, 63, . + 8")), 8);
    cr_assert_eq(distance_moved(AFTER("tbnz x0, 1, . + 8")), 4);
    cr_assert_eq(distance_moved(AFTER("ldr x1, [sp]")), 0);
    cr_assert_eq(distance_moved(AFTER("add sp, sp, 16")), 0);
    cr_assert_eq(distance_moved(AFTER("bl . + 8")), 0);
}

Test(signal_frame, reaches_to_the_end_of_its_extra_records)
{
    enum { EXTRA_SIZE = 32, TERMINATOR_SIZE = 16, MATRIX_SIZE = 16 + 128 * 128 };
    static struct {
        ucontext_t context;
        char more[MATRIX_SIZE];
    } whole;
    char *first = (char *)whole.context.uc_mcontext.__reserved;
    char *extra = first + sizeof(struct fpsimd_context);
    char *matrix = extra + EXTRA_SIZE + TERMINATOR_SIZE;
    *(struct _aarch64_ctx *)first = (struct _aarch64_ctx){FPSIMD_MAGIC, extra - first};
    cr_assert_eq(arch_vector_registers(&whole.context).end, (uintptr_t)extra);
    *(struct extra_context *)extra =
        (struct extra_context){{EXTRA_MAGIC, EXTRA_SIZE}, .datap = (uintptr_t)matrix};
    *(struct _aarch64_ctx *)matrix = (struct _aarch64_ctx){0x54366345, MATRIX_SIZE};
    cr_assert_eq(arch_vector_registers(&whole.context).end, (uintptr_t)matrix + MATRIX_SIZE);
    cr_assert_str_eq(arch_register_saved_at(&whole.context, (uintptr_t)extra - 8), "v31");
    cr_assert_str_eq(arch_register_saved_at(&whole.context, (uintptr_t)matrix + 64), "vector");
}

static const char *code_in_memory(void *unused, uint64_t address, size_t length)
{
    (void)unused, (void)length;
    return (const char *)address;
}

static uint64_t slot_before(uintptr_t return_address)
{
    return arch_find_import_slot((struct arch_code){code_in_memory, NULL}, return_address);
}

static void *slot __attribute__((used));

Test(imports, are_found_with_and_without_a_stub)
{
#define LOAD(name) "adrp " name ", slot; ldr " name ", [" name ", :lo12:slot];"
    cr_assert_eq(slot_before(AFTER("1: " LOAD("x16") "br x16; bl 1b")), (uintptr_t)&slot);
    cr_assert_eq(slot_before(AFTER("1: hint 34;" LOAD("x16") "br x16; bl 1b")), (uintptr_t)&slot);
    cr_assert_eq(slot_before(AFTER(LOAD("x2") "mov x0, 16; blr x2")), (uintptr_t)&slot);
    cr_assert_eq(slot_before(AFTER(LOAD("x2") "mov x2, x19; blr x2")), 0);
    cr_assert_eq(slot_before(AFTER("1: ret; bl 1b")), 0);
}
