/* The stop signal's frame takes some 4 KiB, and more with matrix registers. It would overrun a
 * small coroutine stack, and the kernel kills a thread whose signal stack cannot hold it. Such a
 * thread gets a spare signal stack, which sigaltstack does not show. */
#include "os/signals.h"
#include "preload/wrap/forward.h"
#include "preload/wrap/handed_over.h"
#include "preload/wrap/spare_stack.h"

#include <ucontext.h>

#define SMALL_COROUTINE_STACK (32 * KIB)
#define HANDLER_FRAMES (2 * KIB)

static __thread struct spare_stack *spare;
static _Atomic bool has_small_coroutines;

static bool is_too_small(const stack_t *stack)
{
    size_t frame = min_size(getauxval(AT_MINSIGSTKSZ) ?: SIZE_MAX, ARCH_USUAL_SIGNAL_FRAME);
    return !(stack->ss_flags & SS_DISABLE) && stack->ss_size < frame + HANDLER_FRAMES;
}

/* The stop signal too. */
static uint64_t block_every_signal(void)
{
    uint64_t all = UINT64_MAX, mask = 0;
    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, &mask, sizeof mask);
    return mask;
}

static void lend_if_needed(struct spare_stack *own)
{
    stack_t current = {0};
    os_syscall(SYS_sigaltstack, NULL, &current);
    bool lacks_one = own->on_coroutines && (current.ss_flags & SS_DISABLE);
    if (lacks_one || is_too_small(&current)) {
        own->programs = current;
        os_syscall(SYS_sigaltstack, &own->memory, NULL);
    }
}

static void hide_spare(stack_t *reported)
{
    if (reported == NULL || reported->ss_sp != spare->memory.ss_sp)
        return;
    int on_stack = reported->ss_flags & SS_ONSTACK;
    *reported = spare->programs;
    reported->ss_flags |= reported->ss_flags & SS_DISABLE ? 0 : on_stack;
}

WRAPPER int sigaltstack(const stack_t *stack, stack_t *previous)
{
    HAND_OVER_FIELD(stack_t, stack, ss_sp);
    bool changes = argument_is_readable(stack, sizeof *stack);
    if (spare == NULL && changes && is_too_small(stack))
        spare = spare_stack_claim();
    struct spare_stack *to_lend = changes ? spare : NULL;
    uint64_t mask = to_lend ? block_every_signal() : 0;
    int result = NEXT(sigaltstack)(stack, previous);
    if (spare && result == 0)
        hide_spare(previous);
    if (to_lend) {
        lend_if_needed(to_lend);
        signals_restore(mask);
    }
    return result;
}

static COLD void prepare_for_coroutines(const ucontext_t *target)
{
    if (!argument_is_readable(target, sizeof target->uc_flags)) /* no stop will come again */
        return;
    uint64_t mask = block_every_signal();
    spare = spare ? spare : spare_stack_claim();
    if (spare) {
        spare->on_coroutines = true;
        lend_if_needed(spare);
    }
    signals_restore(mask);
}

/* Only a context from makecontext tells its stack's size, and the coroutine may go on from another
 * one, in any thread. */
static void before_switch(const ucontext_t *target)
{
    size_t size = target->uc_stack.ss_size;
    if (!has_small_coroutines && size != 0 && size <= SMALL_COROUTINE_STACK)
        has_small_coroutines = true;
    if (has_small_coroutines && !(spare && spare->on_coroutines))
        prepare_for_coroutines(target);
}

static __attribute__((used)) void *before_swapcontext(struct arguments *arguments)
{
    before_switch((const ucontext_t *)arguments->second);
    return NEXT(swapcontext);
}

static __attribute__((used)) void *before_setcontext(struct arguments *arguments)
{
    before_switch((const ucontext_t *)arguments->first);
    return NEXT(setcontext);
}

/* A saved context may be resumed many times, so it must not return through a frame of ours. */
FORWARDER(swapcontext);
FORWARDER(setcontext);
