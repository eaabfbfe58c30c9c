#include "api/process.h"

#include "api/fork.h"
#include "api/purge_thread.h"
#include "api/stats_report.h"
#include "base/options.h"
#include "base/say.h"
#include "cgc.h"
#include "collect/collector.h"
#include "heap/heap.h"
#include "heap/pages.h"
#include "inspect/ending.h"
#include "inspect/inspect.h"
#include "inspect/report/report.h"
#include "inspect/report/request.h"
#include "os/helper.h"
#include "os/output.h"
#include "os/syscall.h"
#include "roots/world.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#pragma weak cgc_startup_options

_Atomic bool process_started;
bool process_is_second_copy, process_wraps_signals;

static bool configured;

/* Not getenv: shells define their own, which may not work yet. */
static const char *environment_value(const char *prefix)
{
    for (char **entry = environ; entry && *entry && !getauxval(AT_SECURE); entry++) {
        if (strncmp(*entry, prefix, strlen(prefix)) == 0)
            return *entry + strlen(prefix);
    }
    return NULL;
}

static void complain(const char *sentence)
{
    say("%s. Reclaiming is off.", sentence);
}

static void configure(void)
{
    configured = true;
    bool program_is_right = options_parse(&options, cgc_startup_options, complain);
    report_accept_invitation(environment_value(WIRE_VARIABLE "="));
    if (!options_parse(&options, environment_value("CGC_OPTIONS="), complain) || !program_is_right)
        collector_stop_for_good(SKIP_BAD_OPTION);
    output_anchor_path(options.stats);
    output_anchor_path(options.output);
    output_anchor_path(options.log);
    if (options.summary)
        output_hold_errors(true);
    world_init();
    inspect_configure();
    collector_configure();
}

/* A fully static libc allocates in this function, while it sets up what _dl_find_object reads. */
extern HIDDEN __attribute__((weak)) void _dl_non_dynamic_init(void);

static bool libc_is_ready(void)
{
    return environ != NULL && _dl_non_dynamic_init == NULL;
}

static bool write_what_is_owed(struct ending *ending)
{
    if (!report_finish(ending))
        return false;
    stats_report();
    helper_wind_up();
    return true;
}

void process_start_slowly(void)
{
    static struct lock lock;
    lock_acquire(&lock);
    bool first = !process_started;
    if (first) {
        options_set_defaults(&options);
        heap_init();
        ending_start(write_what_is_owed);
        if (libc_is_ready()) /* else the constructor will do it */
            configure();
        process_started = true;
    }
    lock_release(&lock);
    if (first)
        fork_register_handlers();
}

int process_finish(int status)
{
    bool is_unused = !process_started || (process_is_second_copy && page_counts.peak_used == 0);
    return is_unused ? status : ending_exit(status);
}

static void on_program_exit(int status, void *unused)
{
    (void)unused;
    int final_status = process_finish(status);
    if (final_status != status) {
        fflush(NULL);
        os_syscall(SYS_exit_group, final_status);
    }
}

static void on_quick_exit(void)
{
    int status = process_finish(0);
    if (status != 0)
        os_syscall(SYS_exit_group, status);
}

/* Exit handlers run last first. A preloaded or linked library registers this one before libc
 * registers the loader's, so it runs after every destructor. */
__attribute__((constructor(102))) static void on_load(void)
{
    process_start();
    if (!configured)
        configure();
    request_listen(); /* here, so that of two copies the executable's has the last word */
    on_exit(on_program_exit, NULL);
    at_quick_exit(on_quick_exit);
    if (!process_is_second_copy && process_wraps_signals)
        ending_watch_signals();
    if (!process_is_second_copy)
        report_join_roll();
    purge_thread_start();
}
