/* Stacks that cannot hold a signal's frame, and stacks that share a mapping. */
#include "roots/common.h"

#include <dlfcn.h>
#include <ucontext.h>

enum { TINY = 2048, THREADS = 4 };

static struct {
    _Alignas(64) char below[8 * TINY];
    char stack[TINY];
} area;

static void *volatile *held;

static void check_nothing_below(void)
{
    for (size_t i = 0; i < sizeof area.below; i++)
        MUST(area.below[i] == 0);
}

static void spin_with_block(void)
{
    void *volatile block = *held;
    *held = NULL;
    for (standing = true; !dismissed;) {
    }
    *held = block;
}

static void *run_coroutine(void *unused)
{
    void *volatile block = make_block(0);
    held = &block;
    ucontext_t home = {0}, coroutine;
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = area.stack, .ss_size = sizeof area.stack};
    coroutine.uc_link = &home;
    makecontext(&coroutine, spin_with_block, 0);
    swapcontext(&home, &coroutine);
    check_block(block, 0);
    stack_t shown;
    MUST(sigaltstack(NULL, &shown) == 0 && shown.ss_flags == SS_DISABLE);
    return unused;
}

/* Later threads take over what was lent to earlier ones. */
static void coroutine(void)
{
    for (int round = 0; round < 2; round++) {
        churn_beside(run_coroutine);
        check_nothing_below();
    }
}

static void *hold_with_signal_stack(void *size)
{
    stack_t shown, stack = {.ss_size = (size_t)size};
    stack.ss_sp = map_pages(8 * PAGE, MAP_PRIVATE, -1);
    MUST(mprotect(stack.ss_sp, PAGE, PROT_NONE) == 0);
    stack.ss_sp = (char *)stack.ss_sp + PAGE;
    NEEDS(sigaltstack(&stack, NULL) == 0);
    hold_on_stack(NULL);
    MUST(sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, &shown) == 0);
    MUST(shown.ss_sp == stack.ss_sp && shown.ss_size == stack.ss_size && shown.ss_flags == 0);
    return NULL;
}

static void signal_stack(void)
{
    for (size_t size = LEAST_SIGNAL_STACK; size <= LEAST_SIGNAL_STACK + 3 * TINY;
         size += TINY / 4) {
        standing = dismissed = false;
        pthread_t thread = start_thread(hold_with_signal_stack, (void *)size);
        churn_while_held();
        MUST(pthread_join(thread, NULL) == 0);
    }
}

static uintptr_t disguised[THREADS][BLOCK_COUNT];

static NOINLINE void leave_pointers_deep(uintptr_t *record)
{
    void *slots[16 * 1024];
    make_blocks(slots);
    disguise(slots, record);
}

static void *hold_above_stale_pointers(void *record)
{
    leave_pointers_deep(record);
    return hold_on_stack(NULL);
}

/* As glibc's own stacks do from 2.42 on. */
static void sharing_a_mapping(void)
{
    enum { SIZE = 64 * PAGE };
    char *stacks = map_pages((THREADS + 1) * SIZE, MAP_PRIVATE, -1);
    MUST(mprotect(stacks + THREADS * SIZE, SIZE, PROT_NONE) == 0);
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) {
        pthread_attr_t settings;
        pthread_attr_init(&settings);
        pthread_attr_setstack(&settings, stacks + i * SIZE, SIZE);
        MUST(!pthread_create(&threads[i], &settings, hold_above_stale_pointers, disguised[i]));
        while (standing <= i)
            usleep(500);
    }
    churn_while_held();
    for (int i = 0; i < THREADS; i++) {
        check_reclaimed(disguised[i]);
        MUST(pthread_join(threads[i], NULL) == 0);
    }
}

static int contexts_made;
static void (*real_makecontext)(ucontext_t *context, void (*body)(void), int count, ...);

void makecontext(ucontext_t *context, void (*body)(void), int count, ...)
{
    contexts_made++;
    real_makecontext(context, body, count);
}

__attribute__((constructor)) static void find_makecontext(void)
{
    real_makecontext = dlsym(RTLD_NEXT, "makecontext");
}

/* With shadow stacks on, each would allocate one. */
static void few_contexts_made(void)
{
    churn_beside(hold_on_stack);
    MUST(contexts_made == 1);
}

SCENARIO_MAIN(SCENARIO(coroutine), SCENARIO(signal_stack), SCENARIO(sharing_a_mapping),
              SCENARIO(few_contexts_made))
