#include "preload/wrap/spare_stack.h"

#include "os/proc/task.h"
#include "os/syscall.h"

#include <stdatomic.h>
#include <sys/mman.h>

#define MAPPING_SIZE (128 * KIB)

/* Each look costs a system call, so a claim goes on from where the last one ended. */
enum { MOST_LOOKS = 16 };

static struct spare_stack *_Atomic all, *_Atomic cursor;

/* In a forked child, one of the parent's may be the only thread's. */
static bool take_over(struct spare_stack *stack)
{
    int owner = stack->thread;
    return stack->process == os_process_id() && !task_exists(owner) &&
           atomic_compare_exchange_strong(&stack->thread, &owner, os_thread_id());
}

static struct spare_stack *find_abandoned(void)
{
    for (int looks = 0; all && looks < MOST_LOOKS; looks++) {
        struct spare_stack *stack = cursor;
        stack = stack ? stack : all;
        cursor = stack->next;
        if (take_over(stack))
            return stack;
    }
    return NULL;
}

/* A guard, the stack, and then its record. */
static struct spare_stack *map_another(void)
{
    long start = os_syscall(SYS_mmap, NULL, MAPPING_SIZE, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    if (start < 0)
        return NULL;
    os_syscall(SYS_mprotect, start, os_page_size(), PROT_NONE);
    struct spare_stack *stack = (struct spare_stack *)(start + MAPPING_SIZE) - 1;
    char *bottom = (char *)start + os_page_size();
    stack->memory = (stack_t){.ss_sp = bottom, .ss_size = (size_t)((char *)stack - bottom)};
    stack->process = os_process_id();
    stack->thread = os_thread_id();
    stack->next = all;
    while (!atomic_compare_exchange_weak(&all, &stack->next, stack)) {
    }
    return stack;
}

struct spare_stack *spare_stack_claim(void)
{
    struct spare_stack *stack = find_abandoned();
    if (stack == NULL)
        return map_another();
    stack->on_coroutines = false;
    return stack;
}
