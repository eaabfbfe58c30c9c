/* Loses blocks under unusual frames. Built with and without frame pointers. */
#include "inspect/losing.h"

#include <alloca.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>

enum { SIDE_STACK_SIZE = 64 * 1024, PATH_BITS = 8 };

static void descend(unsigned path, int bits, size_t size);

NAMED void go_left(unsigned path, int bits, size_t size)
{
    descend(path, bits, size);
    KEEP_FRAME();
}

NAMED void go_right(unsigned path, int bits, size_t size)
{
    descend(path, bits, size);
    KEEP_FRAME();
}

static void descend(unsigned path, int bits, size_t size)
{
    if (bits == 0)
        lose(size);
    else
        (path & 1 ? go_right : go_left)(path >> 1, bits - 1, size);
}

NAMED void recurse(int depth)
{
    if (depth > 0)
        recurse(depth - 1);
    lose(3);
    KEEP_FRAME();
}

/* Every path ends in the same call at the same stack pointer. A block's size tells its path. */
static void paths(void)
{
    for (unsigned i = 0; i < 3 << PATH_BITS; i++) {
        unsigned path = i * 37 % (1 << PATH_BITS);
        descend(path, PATH_BITS, path);
    }
}

static void crowd(void)
{
    for (unsigned i = 0; i < 2000000; i++)
        descend(i % 20000, 15, 8);
}

static void deep(void)
{
    recurse(4999);
    KEEP_FRAME();
}

NAMED void with_alloca(size_t size)
{
    explicit_bzero(alloca(size), size);
    lose(1);
    KEEP_FRAME();
}

NAMED void realigned(size_t size)
{
    _Alignas(128) char fixed[128];
    explicit_bzero(fixed, sizeof fixed);
    explicit_bzero(alloca(size), size);
    lose(1);
    KEEP_FRAME();
}

NAMED void with_huge_frame(void)
{
    char huge[1 << 20];
    explicit_bzero(huge, sizeof huge);
    lose(1);
    KEEP_FRAME();
}

NAMED void in_handler(int signal)
{
    (void)signal;
    lose(1);
    KEEP_FRAME();
}

NAMED void interrupted(int flags)
{
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = in_handler, .sa_flags = flags}, NULL);
    raise(SIGUSR1);
    KEEP_FRAME();
}

static char *map_between_guards(size_t size, int protection)
{
    size_t page = (size_t)getpagesize();
    char *start = mmap(NULL, size + 2 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    MUST(start != MAP_FAILED && mprotect(start + page, size, protection) == 0);
    return start + page;
}

NAMED void odd_frames(void)
{
    for (size_t size = 16; size <= 160; size += 16) {
        with_alloca(size);
        realigned(size);
    }
    with_huge_frame();
    interrupted(0);
    char *stack = map_between_guards(SIDE_STACK_SIZE, PROT_READ | PROT_WRITE);
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = SIDE_STACK_SIZE}, NULL);
    interrupted(SA_ONSTACK);
    memset(stack, 0, SIDE_STACK_SIZE);
}

NAMED void in_coroutine(void)
{
    lose(1);
    KEEP_FRAME();
}

NAMED void under_generated_code(void)
{
    lose(1);
    KEEP_FRAME();
}

NAMED void under_bad_frame(void)
{
    lose(1);
    KEEP_FRAME();
}

void call_with_frame_pointer(void (*function)(void), uintptr_t value);
ASSEMBLE(CALL_WITH_FRAME_POINTER_CODE);

static void call_with_bad_frames(uintptr_t stack_end)
{
    const uintptr_t values[] = {0, 1, stack_end - 8, stack_end, stack_end + 64, UINTPTR_MAX - 7};
    for (size_t i = 0; i < sizeof values / sizeof *values; i++)
        call_with_frame_pointer(under_bad_frame, values[i]);
}

static char *coroutine_stack;

static void coroutine(void)
{
    in_coroutine();
    call_with_bad_frames((uintptr_t)coroutine_stack + SIDE_STACK_SIZE);
}

static void broken_frames(void)
{
    ucontext_t caller, callee;
    getcontext(&callee);
    coroutine_stack = map_between_guards(SIDE_STACK_SIZE, PROT_READ | PROT_WRITE);
    callee.uc_stack = (stack_t){.ss_sp = coroutine_stack, .ss_size = SIDE_STACK_SIZE};
    callee.uc_link = &caller;
    makecontext(&callee, coroutine, 0);
    swapcontext(&caller, &callee);
    munmap(coroutine_stack, SIDE_STACK_SIZE);

    char *code = map_between_guards(1, PROT_READ | PROT_WRITE | PROT_EXEC);
    memcpy(code, CALLER_BYTES, sizeof CALLER_BYTES);
    __builtin___clear_cache(code, code + sizeof CALLER_BYTES);
    ((void (*)(void (*)(void)))code)(under_generated_code);
}

/* The two have the same layout, and so are likely to take the same addresses. */
NAMED void closed_plugins(void)
{
    for (int i = 0; i < 6; i++) {
        void *plugin = open_plugin(i % 3 == 0 ? "FIRST_PLUGIN" : "SECOND_PLUGIN");
        call_plugin(plugin, "plugin_lose");
        dlclose(plugin);
    }
}

SCENARIO_MAIN(SCENARIO(paths), SCENARIO(crowd), SCENARIO(deep), SCENARIO(odd_frames),
              SCENARIO(broken_frames), SCENARIO(closed_plugins))
