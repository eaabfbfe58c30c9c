/* Pointers in registers and on every kind of stack, and stale ones that must keep nothing. */
#include "roots/common.h"

#include <gnu/libc-version.h>
#include <limits.h>
#include <ucontext.h>

/* glibc gives a thread no less than two of the largest pages. */
enum { SMALL_STACK = PAGE < 32 * 1024 ? 64 * 1024 : 2 * PAGE };

static uintptr_t disguised[BLOCK_COUNT];

#define DEFINE_HOLDER(name, exists, ...)                      \
    static void *hold_in_##name(void *unused)                 \
    {                                                         \
        uintptr_t word = make_disguised();                    \
        wipe_dead_frames();                                   \
        SPIN_HOLDING(word, standing, dismissed, __VA_ARGS__); \
        check_block((void *)word, 0);                         \
        return unused;                                        \
    }
#define TRY_HOLDER(name, exists, ...) \
    if (exists)                       \
        churn_beside(hold_in_##name);

static void *make_in_other_thread(void *unused)
{
    (void)unused;
    return (void *)~(uintptr_t)make_block(0);
}

/* No register of the caller's has seen the pointer. */
static uintptr_t make_disguised(void)
{
    void *result;
    MUST(pthread_join(start_thread(make_in_other_thread, NULL), &result) == 0);
    return (uintptr_t)result;
}

HOLDING_PLACES(DEFINE_HOLDER)

static void registers(void){HOLDING_PLACES(TRY_HOLDER)}

uintptr_t call_holding(uintptr_t word, void (*body)(void));
ASSEMBLE(CALL_HOLDING_CODE);

/* More than the 8 MiB by which a forced snapshot must have ended, however slowly it runs. */
static void churn_past_a_snapshot(void)
{
    leak_mib(20);
}

static void callers_registers(void)
{
    check_block((void *)call_holding(make_disguised(), churn_past_a_snapshot), 0);
}

static void set_signal_stack(void *stack, int flags)
{
    stack_t area = {.ss_sp = stack, .ss_flags = flags, .ss_size = SMALL_STACK};
    MUST(raw_syscall(SYS_sigaltstack, (long)&area, 0, 0, 0) == 0);
}

static void *hold_with_signal_stack(void *unused)
{
    set_signal_stack(map_pages(SMALL_STACK, MAP_PRIVATE, -1), 0);
    return hold_in_vector_register(unused);
}

static void frame_on_signal_stack(void)
{
    churn_beside(hold_with_signal_stack);
}

/* What runs on an inner stack: the collector itself, or a wait for another thread's collections. */
static void (*inner_work)(void);

static void hold_during_inner_work(void)
{
    void *slots[BLOCK_COUNT];
    make_blocks(slots);
    inner_work();
    check_blocks(slots);
}

static void on_signal(int signal)
{
    (void)signal;
    hold_during_inner_work();
}

static void enter_by_signal(void *stack, int flags)
{
    set_signal_stack(stack, flags);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_ONSTACK}, NULL);
    raise(SIGUSR1);
    set_signal_stack(NULL, SS_DISABLE);
}

static void by_signal(void *stack)
{
    enter_by_signal(stack, 0);
}

static void by_disarming_signal(void *stack)
{
    enter_by_signal(stack, INT_MIN); /* SS_AUTODISARM */
}

static void by_makecontext(void *stack)
{
    static ucontext_t outer, inner;
    getcontext(&inner);
    inner.uc_stack = (stack_t){.ss_sp = stack, .ss_size = SMALL_STACK};
    inner.uc_link = &outer;
    makecontext(&inner, hold_during_inner_work, 0);
    MUST(swapcontext(&outer, &inner) == 0);
}

void call_on_stack(char *top, void (*body)(void));
ASSEMBLE(CALL_ON_STACK_CODE);

static void by_hand(void *stack)
{
    call_on_stack((char *)stack + SMALL_STACK, hold_during_inner_work);
}

static void (*enter)(void *stack);

static NOINLINE void hold_while_on(void *stack)
{
    void *slots[BLOCK_COUNT];
    make_blocks(slots);
    enter(stack);
    check_blocks(slots);
}

/* The frames that wait are below the inner stack, in the same mapping. */
static void *on_carved_stack(void *unused)
{
    _Alignas(16) char stack[SMALL_STACK] = "";
    hold_while_on(stack);
    return unused;
}

static void *on_heap_stack(void *unused)
{
    hold_while_on(malloc(SMALL_STACK));
    return unused;
}

static void *on_arena_stack(void *unused)
{
    char *arena = map_pages(3 * SMALL_STACK, MAP_PRIVATE, -1);
    make_blocks((void **)arena);
    hold_while_on(arena + SMALL_STACK);
    check_blocks((void **)arena);
    return unused;
}

static void try_inner_stacks(void (*way)(void *stack))
{
    void *(*places[])(void *) = {on_carved_stack, on_heap_stack, on_arena_stack};
    enter = way;
    for (size_t i = 0; i < sizeof places / sizeof *places; i++) {
        inner_work = churn;
        places[i](NULL);
        inner_work = stand_by;
        churn_beside(places[i]);
    }
}

static void signal_stacks(void)
{
    try_inner_stacks(by_signal);
    try_inner_stacks(by_disarming_signal);
}

static void coroutines(void)
{
    try_inner_stacks(by_makecontext);
}

static void hand_made_coroutines(void)
{
    try_inner_stacks(by_hand);
}

static void run_on_supplied_stack(void *stack, size_t size, void *(*body)(void *))
{
    pthread_attr_t attributes;
    pthread_t thread;
    standing = dismissed = false;
    pthread_attr_init(&attributes);
    MUST(pthread_attr_setstack(&attributes, stack, size) == 0);
    MUST(pthread_create(&thread, &attributes, body, NULL) == 0);
    churn_while_held();
    MUST(pthread_join(thread, NULL) == 0);
}

static void supplied_stacks(void)
{
    char *arena = map_pages(4 * SMALL_STACK, MAP_PRIVATE, -1);
    make_blocks((void **)arena);
    run_on_supplied_stack(arena + SMALL_STACK, SMALL_STACK, hold_on_stack);
    check_blocks((void **)arena);
    run_on_supplied_stack(malloc(SMALL_STACK), SMALL_STACK, hold_on_stack);

    /* Afterwards it looks like one of glibc's, but is the program's to reuse. */
    MUST(mprotect(arena + 2 * SMALL_STACK, SMALL_STACK, PROT_NONE) == 0);
    run_on_supplied_stack(arena + 3 * SMALL_STACK, SMALL_STACK, hold_on_stack);
    hold_in((void **)(arena + 3 * SMALL_STACK));
}

static void *collect_on_own_stack(void *unused)
{
    hold_in((void *[BLOCK_COUNT]){0});
    return hold_on_stack(unused);
}

static void smallest_stack(void)
{
    char *pages = map_pages(PAGE + PTHREAD_STACK_MIN + 2 * PAGE, MAP_PRIVATE, -1);
    MUST(mprotect(pages, PAGE, PROT_NONE) == 0);
    /* The two pages are for wipe_dead_frames. */
    run_on_supplied_stack(pages + PAGE, PTHREAD_STACK_MIN + 2 * PAGE, collect_on_own_stack);
}

static NOINLINE void spin(void)
{
    for (standing = true; !dismissed;) {
    }
}

/* As in Go: there is no room for a signal frame, except on the signal stack. */
static void *spin_on_full_stack(void *unused)
{
    char *pages = map_pages(2 * PAGE, MAP_PRIVATE, -1);
    MUST(mprotect(pages, PAGE, PROT_NONE) == 0);
    set_signal_stack(map_pages(SMALL_STACK, MAP_PRIVATE, -1), 0);
    void *slots[BLOCK_COUNT];
    make_blocks(slots);
    call_on_stack(pages + PAGE + 64, spin);
    check_blocks(slots);
    return unused;
}

static void full_stack(void)
{
    churn_beside(spin_on_full_stack);
}

static NOINLINE void leave_stale_pointers(size_t depth)
{
    void *frame[depth / sizeof(void *)];
    make_blocks(frame);
    disguise(frame, disguised);
}

static void *wait_above_stale_pointers(void *unused)
{
    leave_stale_pointers(SMALL_STACK);
    stand_by();
    return unused;
}

static void *exit_above_stale_pointers(void *unused)
{
    leave_stale_pointers(12 * 1024); /* glibc itself discards what is deeper */
    return unused;
}

static void dead_frames_keep_nothing(void)
{
    leave_stale_pointers(SMALL_STACK);
    churn();
    check_reclaimed(disguised);

    churn_beside(wait_above_stale_pointers);
    check_reclaimed(disguised);

    MUST(pthread_join(start_thread(exit_above_stale_pointers, NULL), NULL) == 0);
    churn();
    check_reclaimed(disguised);
}

/* The thread's stack comes to lie just below memory that the kernel merges it with. */
static void finished_stack_in_a_longer_mapping(void)
{
    NEEDS(strverscmp(gnu_get_libc_version(), "2.42") < 0); /* later guards are no mappings */
    map_pages((64 << 20) + getpagesize(), MAP_PRIVATE | MAP_STACK, -1);
    MUST(pthread_join(start_thread(exit_above_stale_pointers, NULL), NULL) == 0);
    churn();
    check_reclaimed(disguised);
}

SCENARIO_MAIN(SCENARIO(registers), SCENARIO(callers_registers), SCENARIO(frame_on_signal_stack),
              SCENARIO(signal_stacks), SCENARIO(coroutines), SCENARIO(hand_made_coroutines),
              SCENARIO(supplied_stacks), SCENARIO(smallest_stack), SCENARIO(full_stack),
              SCENARIO(dead_frames_keep_nothing), SCENARIO(finished_stack_in_a_longer_mapping))
