/* Leaks as a server does. */
#include "inspect/asking.h"
#include "support/filter.h"

#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

struct entry {
    struct entry *next;
    void *payload;
};

static struct entry **cache;

/* Temporaries of the leak's size follow it, so they are the ones that find the bin empty. */
NAMED void handle_request(void)
{
    void *temporaries[4];
    for (int i = 0; i < 4; i++)
        temporaries[i] = i % 2 ? calloc(1, 100) : realloc(malloc(1), 100);
    for (int i = 0; i < 4; i++)
        free(temporaries[i]);
}

NAMED void leak_often(void)
{
    lose(100);
    KEEP_FRAME();
}

NAMED void leak_otherwise(int turn)
{
    void *volatile block = turn % 2 ? calloc(1, 60) : realloc(malloc(turn % 4 ? 1 : 50), 60);
    MUST(block != NULL);
}

NAMED void leak_seldom(void)
{
    lose(50000);
    KEEP_FRAME();
}

static void serve(void)
{
    for (int i = 0; i < 400000; i++) {
        leak_often();
        leak_otherwise(i);
        handle_request();
        if (i % 2000 == 0)
            leak_seldom();
    }
}

NAMED void *make_payload(void)
{
    return calloc(1, 1000);
}

NAMED void fill_cache(void)
{
    cache = calloc(1, sizeof(void *));
    for (int i = 0; i < 101; i++) {
        struct entry *entry = malloc(sizeof *entry);
        *entry = (struct entry){*cache, make_payload()};
        *cache = entry;
    }
}

NAMED void lose_ten(void)
{
    for (int i = 0; i < 10; i++)
        lose(40);
}

static void idle(void)
{
    fill_cache();
    lose_ten();
    await_asker();
}

static void *allocate_forever(void *unused)
{
    for (size_t size = 0;; size++)
        free(malloc(size * 97 % 50000));
    return unused;
}

static void busy(void)
{
    lose_ten();
    wipe_dead_frames();
    start_thread(allocate_forever, NULL);
    for (struct pollfd asking = {.fd = start_asking()}; poll(&asking, 1, 0) == 0;) {
        for (size_t size = 0; size < 100000; size += 100)
            free(malloc(size));
    }
}

static void forbid_sockets(void)
{
    MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
               filter_for_call(SYS_socket, SECCOMP_RET_KILL_PROCESS)) == 0);
}

static void sandboxed(void)
{
    struct pollfd asking = {.fd = start_asking()};
    forbid_sockets();
    MUST(poll(&asking, 1, 100000) == 1);
}

SCENARIO_MAIN(SCENARIO(sandboxed), SCENARIO(serve), SCENARIO(idle), SCENARIO(busy))
