/* The cgc command. It is short-lived, so what it needs until the end is never freed. */
#include "cli/arguments.h"
#include "cli/format/output.h"
#include "cli/launch/environment.h"
#include "cli/launch/program.h"
#include "cli/launch/supervise.h"
#include "cli/receive/request.h"
#include "cli/receive/stats.h"
#include "cli/report/compare.h"
#include "cli/report/load.h"
#include "cli/report/suppressions.h"
#include "cli/symbols/module_file.h"
#include "cli/symbols/symbols.h"
#include "cli/text.h"

#include <sys/wait.h>

/* Files are read before a program runs, so that a mistake in one does not cost the run. */
struct filters {
    GPtrArray *rules;
    struct report *baseline;
};

/* Frames that were saved without names get them from the debug files that the flags lead to. */
static struct report *load_report(const struct arguments *arguments, const char *path)
{
    struct report *report = report_load(path);
    if (arguments->debug_folders->len > 0 || arguments->debuginfod)
        report_map_stacks(report, module_complete_stack);
    return report;
}

static struct filters prepare(const struct arguments *arguments)
{
    module_files_configure(arguments->debug_folders, arguments->debuginfod);
    struct filters filters = {.rules = g_ptr_array_new()};
    for (guint i = 0; i < arguments->suppression_files->len; i++)
        suppressions_load(filters.rules, arguments->suppression_files->pdata[i]);
    if (arguments->baseline)
        filters.baseline = load_report(arguments, arguments->baseline);
    if (filters.baseline && !report_is_whole(filters.baseline))
        warn_user("%s is from a run that did not check every process, so old leaks may seem new",
                  arguments->baseline);
    outputs_check(&arguments->outputs);
    return filters;
}

static void deliver(const struct arguments *arguments, const struct filters *filters,
                    struct report *report)
{
    report_pick_programs(report, arguments->only, arguments->skip);
    suppressions_apply(report, filters->rules);
    if (filters->baseline)
        compare_with_baseline(report, filters->baseline);
    outputs_write(&arguments->outputs, report);
}

/* The status for what the report shows, given the one that would stand otherwise. */
static int judge(const struct report *report, int status)
{
    enum verdict verdict = report_verdict(report);
    if (options.exit_code == 0 || verdict == VERDICT_CLEAN)
        return status;
    if (verdict == VERDICT_FAULTY)
        return (int)options.exit_code;
    return status != 0 ? status : STATUS_TROUBLE;
}

static int show_saved(const struct arguments *arguments)
{
    struct filters filters = prepare(arguments);
    struct report *report = load_report(arguments, arguments->operands[0]);
    if (arguments->diff) {
        struct report *after = load_report(arguments, arguments->operands[1]);
        report_pick_programs(report, arguments->only, arguments->skip);
        report_pick_programs(after, arguments->only, arguments->skip);
        report = compare_growth(report, after);
    }
    deliver(arguments, &filters, report);
    return arguments->baseline || arguments->has_exit_code ? judge(report, 0) : 0;
}

static struct channel *open_channel(const struct arguments *arguments)
{
    return channel_open(report_new(options.mode == MODE_AUDIT ? SUBJECT_AUDIT : SUBJECT_LEAKS),
                        (arguments->reachable ? WIRE_WISH_REACHABLE : 0) |
                            (arguments->peak ? WIRE_WISH_PEAK : 0));
}

static int examine_running(const struct arguments *arguments)
{
    struct filters filters = prepare(arguments);
    struct channel *channel = open_channel(arguments);
    request_report(channel, arguments->pid, arguments->timeout_seconds);
    deliver(arguments, &filters, channel->report);
    return judge(channel->report, 0);
}

struct stats_request {
    const struct arguments *arguments;
    enum stats_format format;
};

static void write_stats(FILE *out, const void *context)
{
    const struct stats_request *request = context;
    stats_command(request->arguments->pid, request->arguments->timeout_seconds, request->format,
                  out);
}

static int show_stats(const struct arguments *arguments)
{
    const struct outputs *outputs = &arguments->outputs;
    for (guint i = 0; i < outputs->list->len; i++) {
        struct stats_request request = {arguments,
                                        g_array_index(outputs->list, struct output, i).format};
        outputs_write_one(outputs, i, arguments->pid, write_stats, &request);
    }
    return 0;
}

static struct program prepare_program(const struct arguments *arguments, bool supervised)
{
    struct program program = program_find(arguments->operands);
    program.environment = environment_build(arguments->library_options->str, supervised);
    if (arguments->boehm)
        program.environment = environment_add_boehm(program.environment);
    return program;
}

static bool is_crash(int ending)
{
    int number = WIFSIGNALED(ending) ? WTERMSIG(ending) : 0;
    return number == SIGSEGV || number == SIGBUS || number == SIGILL || number == SIGFPE ||
           number == SIGABRT;
}

static int examine_program(const struct arguments *arguments)
{
    /* First, since what follows changes the command's own environment. */
    struct program program = prepare_program(arguments, true);
    struct filters filters = prepare(arguments);
    struct channel *channel = open_channel(arguments);
    int ending = supervise(program, channel, arguments->wait_all);
    deliver(arguments, &filters, channel->report);

    int own_status = WIFEXITED(ending) ? WEXITSTATUS(ending) : 128 + WTERMSIG(ending);
    bool is_check = arguments->command != COMMAND_RUN || options.mode == MODE_LEAKS;
    /* The status for leaks must not hide a crash. */
    int status = is_check && !is_crash(ending) ? judge(channel->report, own_status) : own_status;
    if (WIFSIGNALED(ending) && status == own_status)
        supervise_die_of(WTERMSIG(ending));
    return status;
}

/* The library itself writes only text, and to one place. */
static bool run_needs_command(const struct arguments *arguments)
{
    const struct outputs *outputs = &arguments->outputs;
    if (outputs->list->len == 1 && outputs_include(outputs, FORMAT_TEXT))
        return false;
    if (options.sample != 0 || options.mode == MODE_LEAKS || options.mode == MODE_AUDIT)
        return true;
    warn_user("without --sample there is no report to write; any messages go to %s, as text",
              options.output);
    return false;
}

int main(int argc, char **argv)
{
    static char error_buffer[BUFSIZ];
    setvbuf(stderr, error_buffer, _IOFBF, sizeof error_buffer);
    fail_when_memory_ends();
    struct arguments arguments = arguments_parse(argc, argv);
    if (arguments.command == COMMAND_REPORT)
        return show_saved(&arguments);
    if (arguments.command == COMMAND_STATS)
        return show_stats(&arguments);
    if (arguments.command != COMMAND_RUN || run_needs_command(&arguments))
        return arguments.pid ? examine_running(&arguments) : examine_program(&arguments);
    struct program program = prepare_program(&arguments, false);
    if (program_has_own_malloc(program.path))
        warn_user("'%s' has its own malloc: cgc collects only what that passes on",
                  program.arguments[0]);
    program_become(&program);
}
