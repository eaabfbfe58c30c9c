/* The cgc command. It is short-lived, so what it needs until the end is never freed. */
#include "cli/arguments.h"
#include "cli/format/output.h"
#include "cli/launch/environment.h"
#include "cli/launch/program.h"
#include "cli/launch/supervise.h"
#include "cli/receive/request.h"
#include "cli/report/compare.h"
#include "cli/report/load.h"
#include "cli/report/suppressions.h"
#include "cli/symbols/module_file.h"
#include "cli/text.h"

#include <sys/wait.h>

/* Files are read before a program runs, so that a mistake in one does not cost the run. */
struct filters {
    GPtrArray *rules;
    struct report *baseline;
};

static struct filters load_filters(const struct arguments *arguments)
{
    struct filters filters = {.rules = g_ptr_array_new()};
    for (guint i = 0; i < arguments->suppression_files->len; i++)
        suppressions_load(filters.rules, arguments->suppression_files->pdata[i]);
    if (arguments->baseline)
        filters.baseline = report_load(arguments->baseline);
    return filters;
}

static void apply_filters(const struct filters *filters, struct report *report)
{
    suppressions_apply(report, filters->rules);
    if (filters->baseline)
        compare_with_baseline(report, filters->baseline);
}

static struct output *open_output(const struct arguments *arguments, FILE *otherwise)
{
    return output_prepare(options.output, otherwise, arguments->format, arguments->colouring);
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
    struct filters filters = load_filters(arguments);
    struct report *report = report_load(arguments->operands[0]);
    if (arguments->diff)
        report = compare_growth(report, report_load(arguments->operands[1]));
    apply_filters(&filters, report);
    output_write(open_output(arguments, stdout), report);
    return arguments->baseline ? judge(report, 0) : 0;
}

static struct channel *open_channel(const struct arguments *arguments)
{
    module_files_configure(arguments->debug_folders, arguments->debuginfod);
    return channel_open(
        report_new(arguments->command == COMMAND_AUDIT ? SUBJECT_AUDIT : SUBJECT_LEAKS),
        arguments->reachable ? WIRE_WISH_REACHABLE : 0);
}

static void note_own_malloc(struct report *report, pid_t pid)
{
    g_autofree char *executable = g_strdup_printf("/proc/%d/exe", pid);
    if (!program_has_own_malloc(executable))
        return;
    struct process *process = report_process(report, pid);
    process_note(process, "it has its own malloc, whose blocks cannot be checked");
    process->checked = false;
}

static int examine_running(const struct arguments *arguments)
{
    struct filters filters = load_filters(arguments);
    struct channel *channel = open_channel(arguments);
    request_report(channel, arguments->pid, arguments->timeout_seconds);
    note_own_malloc(channel->report, arguments->pid);
    apply_filters(&filters, channel->report);
    output_write(open_output(arguments, stdout), channel->report);
    return judge(channel->report, 0);
}

static int examine_program(const struct arguments *arguments)
{
    struct filters filters = load_filters(arguments);
    struct program program = program_find(arguments->operands);
    program.environment = environment_build(arguments->library_options->str, true);
    struct output *output = open_output(arguments, stderr);
    struct channel *channel = open_channel(arguments);
    int ending = supervise(program, channel, arguments->wait_all);
    apply_filters(&filters, channel->report);
    output_write(output, channel->report);

    int own_status = WIFEXITED(ending) ? WEXITSTATUS(ending) : 128 + WTERMSIG(ending);
    int status = judge(channel->report, own_status);
    if (WIFSIGNALED(ending) && status == own_status)
        supervise_die_of(WTERMSIG(ending));
    return status;
}

int main(int argc, char **argv)
{
    setvbuf(stderr, NULL, _IOFBF, BUFSIZ);
    struct arguments arguments = arguments_parse(argc, argv);
    if (arguments.command == COMMAND_REPORT)
        return show_saved(&arguments);
    if (arguments.command != COMMAND_RUN)
        return arguments.pid ? examine_running(&arguments) : examine_program(&arguments);
    struct program program = program_find(arguments.operands);
    program.environment = environment_build(arguments.library_options->str, false);
    if (program_has_own_malloc(program.path))
        warn_user("'%s' has its own malloc: cgc collects only what that passes on",
                  program.arguments[0]);
    program_become(&program);
}
