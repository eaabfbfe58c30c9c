/* Speaks to LeakSanitizer, as a program does that may or may not have it. */
#include "inspect/losing.h"

#include <sys/mman.h>

#define WEAK __attribute__((weak))
WEAK void __lsan_ignore_object(const void *block);
WEAK void __lsan_disable(void);
WEAK void __lsan_enable(void);
WEAK void __lsan_register_root_region(const void *start, size_t size);
WEAK void __lsan_unregister_root_region(const void *start, size_t size);
WEAK void __lsan_do_leak_check(void);
WEAK int __lsan_do_recoverable_leak_check(void);

static int turned_off;

int __lsan_is_turned_off(void)
{
    return turned_off;
}

const char *__lsan_default_suppressions(void)
{
    return "# known\n  leak:^forgiven_*$ \r\nleak:no_such_function";
}

NAMED void forgiven_leak(void)
{
    lose(100);
    KEEP_FRAME();
}

NAMED void ignore_pair(void)
{
    void **first = malloc(16);
    *first = malloc(16);
    __lsan_ignore_object(first + 1);
}

static void ignored(void)
{
    ignore_pair();
    forgiven_leak();
    __lsan_disable();
    __lsan_disable();
    __lsan_enable();
    lose(200);
    __lsan_enable();
    lose(3);
    KEEP_FRAME();
}

static volatile uintptr_t inverted_region;

NAMED void add_region(void)
{
    void **region = malloc(16);
    *region = malloc(5);
    __lsan_register_root_region(region, 16);
    inverted_region = ~(uintptr_t)region;
}

NAMED void remove_region(void)
{
    __lsan_unregister_root_region((void *)~inverted_region, 16);
}

/* The region is itself a lost block, so only the rule can hold what it points to. */
static void region(void)
{
    add_region();
    wipe_dead_frames();
    MUST(__lsan_do_recoverable_leak_check() == 1);
    remove_region();
}

static void recoverable(void)
{
    MUST(__lsan_do_recoverable_leak_check() == 0);
    lose(3);
    MUST(__lsan_do_recoverable_leak_check() == 1);
    turned_off = 1;
    MUST(__lsan_do_recoverable_leak_check() == 0);
}

NAMED void forgiven_holder(void *child)
{
    void *volatile *holder = malloc(16);
    *holder = child;
}

static void suppressed_holder(void)
{
    forgiven_holder(malloc(5));
    wipe_dead_frames();
}

static void early_check_fails(void)
{
    lose(3);
    __lsan_do_leak_check();
    puts("went on");
}

static void early_check_passes(void)
{
    __lsan_do_leak_check();
    lose(3);
}

SCENARIO_MAIN(SCENARIO(ignored), SCENARIO(suppressed_holder), SCENARIO(region),
              SCENARIO(recoverable), SCENARIO(early_check_fails), SCENARIO(early_check_passes))
