#include "cli/flags.h"

#include <stdio.h>
#include <string.h>

enum {
    RUN = 1 << COMMAND_RUN,
    LEAKS = 1 << COMMAND_LEAKS,
    AUDIT = 1 << COMMAND_AUDIT,
    REPORT = 1 << COMMAND_REPORT,
    STATS = 1 << COMMAND_STATS,
};

const char *const command_names[] = {"run", "leaks", "audit", "report", "stats", NULL};

// clang-format off
static const struct flag own_flags[] = {
    {FLAG_FORMAT, LEAKS | AUDIT | REPORT, "format", "text|json|html|folded|suppressions|pprof|sarif|junit",
     .help = "by default, what the output's name ends in, or text"},
    {FLAG_FORMAT, STATS, "format", "text|json|prometheus",
     .help = "by default, what the output's name ends in, or text"},
    {FLAG_STATS_OUTPUT, STATS, "output", "PATH",
     .help = "replace this file, in place of standard output"},
    {FLAG_PID, STATS, "pid", "PID",
     .help = "the process, or the cgc command that runs it"},
    {FLAG_COLOR, LEAKS | AUDIT | REPORT, "color", "auto|always|never",
     .help = "auto colours text on a terminal, unless NO_COLOR is set"},
    {FLAG_TOP, LEAKS | AUDIT | REPORT, "top", "N",
     .help = "show only the first N stacks (25 for text); 0 shows all"},
    {FLAG_FULL_NAMES, LEAKS | AUDIT | REPORT, "full-names", NULL,
     .help = "do not shorten long C++ names"},
    {FLAG_PID, LEAKS | AUDIT, "pid", "PID",
     .help = "check a running process, and leave it running"},
    {FLAG_TIMEOUT, LEAKS | AUDIT | STATS, "timeout", "SECONDS",
     .help = "how long --pid asks for an answer (default 30)"},
    {FLAG_REACHABLE, LEAKS, "reachable", NULL,
     .help = "also list live memory, and what holds the largest groups"},
    {FLAG_PEAK, LEAKS, "peak", NULL,
     .help = "also list the heap at its largest, from --sample's samples"},
    {FLAG_ONLY, LEAKS | AUDIT | REPORT, "only", "PATTERN",
     .help = "judge only programs that match, as 'test_*'; repeatable"},
    {FLAG_SKIP, LEAKS | AUDIT | REPORT, "skip", "PATTERN",
     .help = "leave out programs that match; repeatable"},
    {FLAG_SUPPRESSIONS, LEAKS | REPORT, "suppressions", "FILE",
     .help = "LeakSanitizer's or Valgrind's rules to apply; repeatable"},
    {FLAG_BASELINE, LEAKS | REPORT, "baseline", "FILE",
     .help = "fail only on leaks that this JSON report lacks"},
    {FLAG_DIFF, REPORT, "diff", NULL,
     .help = "show what grew from the report OLD to the report NEW"},
    {FLAG_WAIT_ALL, LEAKS | AUDIT, "wait-all", NULL,
     .help = "also wait for processes that outlive PROGRAM"},
    {FLAG_DEBUG_DIR, LEAKS | AUDIT | REPORT, "debug-dir", "FOLDER",
     .help = "look here too for separate debug files; repeatable"},
    {FLAG_DEBUGINFOD, LEAKS | AUDIT | REPORT, "debuginfod", NULL,
     .help = "fetch debug files from the servers in DEBUGINFOD_URLS"},
    {FLAG_BOEHM, RUN, "boehm", NULL,
     .help = "also take the place of Boehm's collector, libgc.so.1"},
    {FLAG_HELP, RUN | LEAKS | AUDIT | REPORT | STATS, "help", NULL,
     .help = "show this help"},
};
// clang-format on

static const char *const introductions[COMMAND_COUNT] = {
    "Usage: cgc run [options] -- PROGRAM ARGS...\n\n"
    "Runs PROGRAM with cgc as its malloc, and reclaims what it leaks.\n",

    "Usage: cgc leaks [options] -- PROGRAM ARGS...\n"
    "       cgc leaks [options] --pid PID\n\n"
    "Reports the blocks that PROGRAM and its children have leaked when they exit, or\n"
    "that a process under cgc has leaked so far. The status is 23 if there are any.\n",

    "Usage: cgc audit [options] -- PROGRAM ARGS...\n"
    "       cgc audit [options] --pid PID\n\n"
    "Collects often but reclaims nothing, and reports blocks that PROGRAM used after\n"
    "they were judged unreachable. The status is 23 if there are any.\n",

    "Usage: cgc report [options] FILE\n"
    "       cgc report [options] --diff OLD NEW\n\n"
    "Shows a saved JSON report in another format, or compares two.\n",

    "Usage: cgc stats [options] --pid PID\n\n"
    "Shows whether a running process is collecting, and its statistics.\n",
};

static struct flag flag_for(const struct option_spec *option)
{
    bool shapes_reports = option->offset == offsetof(struct options, output) ||
                          option->offset == offsetof(struct options, exit_code);
    return (struct flag){
        .id = FLAG_OPTION,
        .commands = RUN | LEAKS | AUDIT | (shapes_reports ? REPORT : 0),
        .name = g_strdelimit(g_strdup(option->key), "_", '-'),
        .values = option->values,
        .help = option->help,
        .option = option,
    };
}

const struct flag *flags_of(enum command command)
{
    GArray *flags = g_array_new(TRUE, TRUE, sizeof(struct flag));
    for (size_t i = 0; i < COUNT_OF(own_flags); i++) {
        if (own_flags[i].commands & 1U << command)
            g_array_append_vals(flags, &own_flags[i], 1);
    }
    for (const struct option_spec *option = option_specs; option->key; option++) {
        struct flag flag = flag_for(option);
        if (flag.commands & 1U << command)
            g_array_append_val(flags, flag);
    }
    return (const struct flag *)g_array_free(flags, FALSE);
}

void flags_print_overview(void)
{
    puts("Usage: cgc run    [options] -- PROGRAM ARGS...   collect what it leaks\n"
         "       cgc leaks  [options] -- PROGRAM ARGS...   report what it leaks\n"
         "       cgc leaks  [options] --pid PID            the same, for a running process\n"
         "       cgc audit  [options] -- PROGRAM ARGS...   is it safe to collect?\n"
         "       cgc report [options] FILE                 show a saved JSON report\n"
         "       cgc report [options] --diff OLD NEW       show what grew\n"
         "       cgc stats  [options] --pid PID            a running process's statistics\n"
         "       cgc --version\n\n"
         "'cgc COMMAND --help' lists the options. 'man cgc' says more.");
}

static void print_flag(const struct flag *flag)
{
    enum { HELP_COLUMN = 25 };
    int width = printf("  --%s", flag->name);
    if (flag->option && flag->option->type == OPTION_FLAG)
        width += printf("[=%s]", flag->values);
    else if (flag->values)
        width += printf(" %s", flag->values);
    if (width >= HELP_COLUMN - 1)
        putchar('\n'), width = 0;
    printf("%*s%s", HELP_COLUMN - width, "", flag->help);
    if (flag->option && flag->option->initial != 0 && flag->option->initial != PAUSE_TARGET_UNSET)
        printf(" (default %zu)", flag->option->initial);
    putchar('\n');
}

void flags_print_help(enum command command)
{
    puts(introductions[command]);
    for (const struct flag *flag = flags_of(command); flag->name; flag++) {
        print_flag(flag);
        if (flag->id == FLAG_HELP && command_starts_programs(command))
            puts("\nThe library's options, also read from CGC_OPTIONS. Sizes take K, M or G.\n");
    }
}
