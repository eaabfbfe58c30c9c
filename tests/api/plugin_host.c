/* A threaded host that knows nothing of cgc, and opens plugin.c. */
#include "support/scenario.h"

#include <dlfcn.h>
#include <semaphore.h>
#include <stdbool.h>
#include <sys/wait.h>

enum { MANY = 256 };

static void *plugin;
static sem_t to_worker, to_main;

static void *function(void *library, const char *name)
{
    void *found = dlsym(library, name);
    MUST(found != NULL);
    return found;
}

#define PLUGIN(name, type) ((void (*)(type))function(plugin, #name))

static void open_plugin(void)
{
    plugin = dlopen(PLUGIN_PATH, RTLD_NOW);
    MUST(plugin != NULL);
}

/* It is older than the library, and outlives the plugin. glibc gives it an arena of its own. */
static void *work(void *unused)
{
    void **words = calloc(MANY, sizeof *words);
    MUST(sem_wait(&to_worker) == 0);
    PLUGIN(plugin_store, void **)(words);
    MUST(sem_post(&to_main) == 0 && sem_wait(&to_worker) == 0);
    explicit_bzero(words, MANY * sizeof *words);
    free(words);
    MUST(sem_post(&to_main) == 0 && sem_wait(&to_worker) == 0);
    return unused;
}

static void advance_worker(void)
{
    MUST(sem_post(&to_worker) == 0 && sem_wait(&to_main) == 0);
}

static void host_heap_is_a_root(void)
{
    MUST(sem_init(&to_worker, 0, 0) == 0 && sem_init(&to_main, 0, 0) == 0);
    pthread_t worker = start_thread(work, NULL);
    open_plugin();
    advance_worker();
    PLUGIN(plugin_expect, bool)(true);
    advance_worker();
    PLUGIN(plugin_expect, bool)(false);

    void **words = calloc(MANY, sizeof *words);
    PLUGIN(plugin_store, void **)(words);
    PLUGIN(plugin_expect, bool)(true);
    free(words);
    MUST(dlclose(plugin) == 0 && sem_post(&to_worker) == 0 && pthread_join(worker, NULL) == 0);
}

static void unloading_is_harmless(void)
{
    static int calls;
    open_plugin();
    int (*collect)(void) = function(plugin, "cgc_collect");
    PLUGIN(plugin_leave_traces, int *)(&calls);
    MUST(dlclose(plugin) == 0 && dlopen(PLUGIN_PATH, RTLD_NOW | RTLD_NOLOAD) == NULL);
    MUST(collect() == 0 && collect() == 0 && calls == 0);
    int status = 1;
    if (fork() == 0)
        _exit(collect());
    MUST(wait(&status) > 0 && status == 0);
    host_heap_is_a_root();
}

SCENARIO_MAIN(SCENARIO(host_heap_is_a_root), SCENARIO(unloading_is_harmless))
