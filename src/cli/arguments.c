#include "cli/arguments.h"

#include "cli/receive/stats.h"
#include "cli/text.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>

enum { DEFAULT_TIMEOUT_SECONDS = 30, LONGEST_TIMEOUT_SECONDS = 86400 };

struct parser {
    struct arguments result;
    const struct flag *flags;
    const char *launch_flag; /* one that means nothing to a process that is already running */
    GPtrArray *output_paths;
    GArray *formats; /* of int */
};

static void complain_of_inherited(const char *sentence)
{
    warn_user("in CGC_OPTIONS: %s", sentence);
}

static void set_option(struct arguments *arguments, const char *key, const char *value,
                       bool pass_on)
{
    g_autofree char *item = g_strconcat(key, "=", value, NULL);
    char sentence[512];
    struct writer error = WRITER_TO_ARRAY(sentence);
    if (!options_apply(&options, item, strlen(item), &error))
        fail("%s", writer_string(&error));
    if (pass_on)
        g_string_append_printf(arguments->library_options, "%s,", item);
}

static void take_option(struct parser *parser, const struct flag *flag, const char *value)
{
    const struct option_spec *option = flag->option;
    bool stays_here =
        (flag->commands & 1U << COMMAND_REPORT) && parser->result.command != COMMAND_RUN;
    if (!stays_here && strchr(value, ','))
        fail("the value of --%s cannot hold a comma, which separates options: '%s'%s", flag->name,
             value, option->type == OPTION_LIST ? "; repeat the flag instead" : "");
    if (!stays_here)
        parser->launch_flag = flag->name;
    set_option(&parser->result, option->key, value, option->type != OPTION_PATH);
    if (option->offset == offsetof(struct options, output))
        g_ptr_array_add(parser->output_paths, g_strdup(options.output));
    parser->result.has_exit_code |= option->offset == offsetof(struct options, exit_code);
}

static int parse_choice(const struct flag *flag, const char *value)
{
    g_auto(GStrv) words = g_strsplit(flag->values, "|", -1);
    const char *const *choices = (const char *const *)words;
    int position = text_position(value, choices);
    if (position < 0)
        fail("bad value '%s' for --%s; the nearest of %s is '%s'", value, flag->name, flag->values,
             text_nearest(value, choices));
    return position;
}

static int parse_number(const struct flag *flag, const char *value, int lowest, int highest)
{
    gint64 number;
    if (!g_ascii_string_to_signed(value, 10, lowest, highest, &number, NULL))
        fail("bad value '%s' for --%s; use a whole number from %d to %d", value, flag->name, lowest,
             highest);
    return (int)number;
}

static void take_flag(struct parser *parser, const struct flag *flag, char *value)
{
    struct arguments *arguments = &parser->result;
    switch (flag->id) {
    case FLAG_OPTION:
        take_option(parser, flag, value ? value : "1");
        break;
    case FLAG_FORMAT:
        g_array_append_vals(parser->formats, (int[]){parse_choice(flag, value)}, 1);
        break;
    case FLAG_STATS_OUTPUT:
        g_ptr_array_add(parser->output_paths, value);
        break;
    case FLAG_COLOR:
        arguments->outputs.style.colouring = parse_choice(flag, value);
        break;
    case FLAG_TOP:
        arguments->outputs.style.top = parse_number(flag, value, 0, INT_MAX);
        break;
    case FLAG_FULL_NAMES:
        arguments->outputs.style.full_names = true;
        break;
    case FLAG_PID:
        arguments->pid = parse_number(flag, value, 1, INT_MAX);
        break;
    case FLAG_TIMEOUT:
        arguments->timeout_seconds = parse_number(flag, value, 1, LONGEST_TIMEOUT_SECONDS);
        break;
    case FLAG_REACHABLE:
        arguments->reachable = true;
        break;
    case FLAG_PEAK:
        arguments->peak = true;
        break;
    case FLAG_ONLY:
        g_ptr_array_add(arguments->only, value);
        break;
    case FLAG_SKIP:
        g_ptr_array_add(arguments->skip, value);
        break;
    case FLAG_SUPPRESSIONS:
        g_ptr_array_add(arguments->outputs.inputs, value);
        g_ptr_array_add(arguments->suppression_files, value);
        break;
    case FLAG_BASELINE:
        g_ptr_array_add(arguments->outputs.inputs, value);
        arguments->baseline = value;
        break;
    case FLAG_DIFF:
        arguments->diff = true;
        break;
    case FLAG_WAIT_ALL:
        arguments->wait_all = true;
        parser->launch_flag = flag->name;
        break;
    case FLAG_DEBUG_DIR:
        if (!g_file_test(value, G_FILE_TEST_IS_DIR))
            fail("bad value '%s' for --%s; it is not a folder", value, flag->name);
        g_ptr_array_add(arguments->debug_folders, g_canonicalize_filename(value, NULL));
        break;
    case FLAG_DEBUGINFOD:
        arguments->debuginfod = true;
        break;
    case FLAG_BOEHM:
        arguments->boehm = true;
        break;
    case FLAG_HELP:
        flags_print_help(arguments->command);
        exit(0);
    }
}

/* getopt_long takes abbreviations, which a later flag could make ambiguous; this does not. */
static const struct flag *find_flag(const struct parser *parser, const char *word)
{
    g_autofree char *typed = g_strndup(word, strcspn(word, "="));
    g_autofree char *name = g_strdelimit(g_strdup(typed + strspn(typed, "-")), "_", '-');
    g_autoptr(GPtrArray) names = g_ptr_array_new();
    for (const struct flag *flag = parser->flags; flag->name; flag++) {
        bool named = g_str_has_prefix(word, "--") && strcmp(name, flag->name) == 0;
        if (named || (flag->id == FLAG_HELP && strcmp(word, "-h") == 0))
            return flag;
        g_ptr_array_add(names, (char *)flag->name);
    }
    g_ptr_array_add(names, NULL);
    fail("unknown option '%s' for 'cgc %s'; the nearest is '--%s'", typed,
         command_names[parser->result.command],
         text_nearest(name, (const char *const *)names->pdata));
}

static bool is_switch(const struct flag *flag)
{
    return flag->option && flag->option->type == OPTION_FLAG;
}

static struct option *long_options(const struct flag *flags)
{
    GArray *table = g_array_new(TRUE, TRUE, sizeof(struct option));
    for (const struct flag *flag = flags; flag->name; flag++) {
        int valued = is_switch(flag) ? optional_argument : required_argument;
        struct option entry = {.name = flag->name, .has_arg = flag->values ? valued : no_argument};
        g_array_append_val(table, entry);
        if (flag->option) {
            entry.name = flag->option->key;
            g_array_append_val(table, entry);
        }
    }
    return (struct option *)g_array_free(table, FALSE);
}

/* A program's own arguments are never read as flags, but flags may follow a report's name. */
static void parse_flags(struct parser *parser, int argc, char **argv)
{
    enum { OPERAND = 1 };
    const char *order = parser->result.command == COMMAND_REPORT ? "-:h" : "+:h";
    g_autofree struct option *table = long_options(parser->flags);
    GPtrArray *operands = g_ptr_array_new();
    for (int at = 1, found; (found = getopt_long(argc, argv, order, table, NULL)) != -1;
         at = optind) {
        if (found == OPERAND) {
            g_ptr_array_add(operands, optarg);
            continue;
        }
        const struct flag *flag = find_flag(parser, argv[at]);
        if (found == '?')
            fail("--%s takes no value", flag->name);
        if (found == ':' || (optind == at + 2 && g_strcmp0(optarg, "--") == 0))
            fail("--%s needs a value: --%s %s", flag->name, flag->name, flag->values);
        bool digit_follows = optind < argc && g_ascii_isdigit(argv[optind][0]) && !argv[optind][1];
        take_flag(parser, flag,
                  is_switch(flag) && !optarg && digit_follows ? argv[optind++] : optarg);
    }
    for (int i = optind; i <= argc; i++)
        g_ptr_array_add(operands, argv[i]);
    parser->result.operands = (char **)g_ptr_array_free(operands, FALSE);
}

static enum command parse_command(const char *word)
{
    if (!word)
        fail("name a command: run, leaks, audit, report or stats; see 'cgc --help'");
    if (text_position(word, (const char *[]){"--help", "-h", "help", NULL}) >= 0) {
        flags_print_overview();
        exit(0);
    }
    if (strcmp(word, "--version") == 0) {
        puts("cgc " CGC_VERSION);
        exit(0);
    }
    int command = text_position(word, command_names);
    if (command < 0 && word[0] == '-')
        fail("unknown option '%s'; options follow a command: see 'cgc --help'", word);
    if (command < 0)
        fail("unknown command '%s'; the nearest is '%s'", word, text_nearest(word, command_names));
    return command;
}

static void check_operands(const struct parser *parser)
{
    const struct arguments *arguments = &parser->result;
    const char *command = command_names[arguments->command];
    guint count = g_strv_length(arguments->operands);
    if (arguments->command == COMMAND_REPORT) {
        if (count != (arguments->diff ? 2 : 1))
            fail("name one saved report, or two with --diff: cgc report --diff OLD NEW");
        if (arguments->diff && arguments->baseline)
            fail("--diff and --baseline cannot be used together");
    } else if (arguments->command == COMMAND_STATS) {
        if (count > 0 || !arguments->pid)
            fail("name a running process: cgc stats --pid PID");
    } else if (arguments->pid) {
        if (count > 0)
            fail("give either --pid or a program, not both");
        if (parser->launch_flag)
            fail("--%s applies when a program starts, not to --pid", parser->launch_flag);
    } else if (count == 0) {
        fail("name a program: cgc %s [options] -- PROGRAM ARGS...", command);
    }
}

static void inherit_options(struct arguments *arguments)
{
    const char *inherited = getenv("CGC_OPTIONS");
    if (!options_parse(&options, inherited, complain_of_inherited))
        exit(STATUS_TROUBLE);
    if (inherited && *inherited)
        g_string_append_printf(arguments->library_options, "%s,", inherited);
}

/* The command's own mode outranks an inherited one. */
static void check_mode(const struct arguments *arguments)
{
    if (arguments->command == COMMAND_AUDIT && options.mode != MODE_AUDIT)
        fail("'cgc audit' runs in audit mode only; drop --mode");
    if (arguments->command == COMMAND_LEAKS && options.mode == MODE_AUDIT)
        fail("use 'cgc audit' for audit mode");
    if (arguments->peak && !arguments->pid && options.sample == 0)
        fail("--peak is made from samples; add --sample 512K");
}

/* Or -1. */
static int format_by_name(enum command command, const char *path)
{
    if (command != COMMAND_STATS)
        return output_format_by_name(path);
    if (g_str_has_suffix(path, ".prom"))
        return STATS_PROMETHEUS;
    return g_str_has_suffix(path, ".json") ? STATS_JSON : -1;
}

/* With as many formats as outputs, they go in pairs. Otherwise the last format is for a single
 * output, and for those whose names imply none. */
static int choose_format(const struct parser *parser, guint index)
{
    const GArray *formats = parser->formats;
    if (formats->len == parser->output_paths->len)
        return g_array_index(formats, int, index);
    int implied = format_by_name(parser->result.command, parser->output_paths->pdata[index]);
    if (formats->len > 0 && (implied < 0 || parser->output_paths->len == 1))
        return g_array_index(formats, int, formats->len - 1);
    return MAX(implied, FORMAT_TEXT);
}

static void settle_outputs(struct parser *parser)
{
    struct arguments *arguments = &parser->result;
    struct outputs *outputs = &arguments->outputs;
    if (parser->output_paths->len == 0)
        g_ptr_array_add(parser->output_paths, options.output);
    for (guint i = 0; i < parser->output_paths->len; i++) {
        struct output output = {parser->output_paths->pdata[i], choose_format(parser, i)};
        g_array_append_val(outputs->list, output);
    }
    outputs->usual = arguments->pid || arguments->command == COMMAND_REPORT ? stdout : stderr;
    if (command_starts_programs(arguments->command) && outputs_include(outputs, FORMAT_PPROF) &&
        options.mode != MODE_AUDIT) {
        outputs->profile_kinds = (arguments->reachable ? 0 : 1U << KIND_REACHABLE) |
                                 (arguments->peak ? 0 : 1U << KIND_PEAK);
        arguments->reachable = arguments->peak = true;
    }
}

struct arguments arguments_parse(int argc, char **argv)
{
    struct parser parser = {.output_paths = g_ptr_array_new(),
                            .formats = g_array_new(FALSE, FALSE, sizeof(int))};
    struct arguments *arguments = &parser.result;
    *arguments = (struct arguments){
        .command = parse_command(argc > 1 ? argv[1] : NULL),
        .library_options = g_string_new(NULL),
        .outputs = {.list = g_array_new(FALSE, FALSE, sizeof(struct output)),
                    .style.top = TOP_UNSET,
                    .inputs = g_ptr_array_new()},
        .only = g_ptr_array_new(),
        .skip = g_ptr_array_new(),
        .timeout_seconds = DEFAULT_TIMEOUT_SECONDS,
        .suppression_files = g_ptr_array_new(),
        .debug_folders = g_ptr_array_new(),
    };
    options_set_defaults(&options);
    if (command_starts_programs(arguments->command))
        inherit_options(arguments);
    if (arguments->command == COMMAND_LEAKS || arguments->command == COMMAND_AUDIT) {
        set_option(arguments, "mode", command_names[arguments->command], true);
        /* Only the flag asks for samples in place of a full report. */
        set_option(arguments, "sample", "0", true);
    }
    parser.flags = flags_of(arguments->command);
    parse_flags(&parser, argc - 1, argv + 1);
    check_operands(&parser);
    check_mode(arguments);
    settle_outputs(&parser);
    return parser.result;
}
