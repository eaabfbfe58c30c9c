/* The one table that defines every option. */
#include "base/options.h"

#define FIELD(name) offsetof(struct options, name)
#define SWITCH_VALUES "auto|0|1"

// clang-format off
const struct option_spec option_specs[] = {
    {"mode", OPTION_CHOICE, FIELD(mode), "collect|ignore-free|protect|leaks|audit",
     .help = "what happens to freed and to unreachable blocks"},
    {"max_heap", OPTION_SIZE, FIELD(max_heap), "SIZE",
     .help = "collect harder near SIZE; past it, allocation fails"},
    {"keep", OPTION_LIST, FIELD(keep), "PATTERN",
     .help = "never reclaim what a matching library allocates; repeatable"},
    {"interior", OPTION_FLAG, FIELD(interior), "0|1", .initial = 1,
     .help = "whether a pointer into the middle of a block keeps it"},
    {"align", OPTION_POWER, FIELD(align), "1|2|4|8", .initial = 8,
     .help = "the step at which memory is scanned for pointers"},
    {"on_misuse", OPTION_CHOICE, FIELD(on_misuse), "default|abort|continue",
     .help = "what follows a double or invalid free"},
    {"pause_target", OPTION_NUMBER, FIELD(pause_target_ms), "MS", .initial = 10, .highest = 3600000,
     .help = "the longest pause to aim for; 0 puts throughput first"},
    {"summary", OPTION_FLAG, FIELD(summary), "0|1",
     .help = "at exit, print what was reclaimed and how long the pauses were"},
    {"stats", OPTION_PATH, FIELD(stats), "PATH",
     .help = "at exit, write statistics as JSON"},
    {"log", OPTION_PATH, FIELD(log), "PATH",
     .help = "write a line for each collection"},
    {"output", OPTION_PATH, FIELD(output), "PATH",
     .help = "where reports go, in place of standard error"},
    {"exit_code", OPTION_NUMBER, FIELD(exit_code), "N", .initial = 23, .highest = 255,
     .help = "the status when leaks are found; 0 keeps the program's own"},
    {"sample", OPTION_SIZE, FIELD(sample), "SIZE",
     .help = "in collect mode, record a stack about every SIZE bytes"},
    {"huge_pages", OPTION_FLAG, FIELD(huge_pages), "0|1", .initial = 1,
     .help = "whether a big heap asks for transparent huge pages"},
    {"generational", OPTION_CHOICE, FIELD(generational), SWITCH_VALUES,
     .help = "collect young blocks on their own"},
    {"incremental", OPTION_CHOICE, FIELD(incremental), SWITCH_VALUES,
     .help = "mark in short slices"},
    {"parallel", OPTION_CHOICE, FIELD(parallel), SWITCH_VALUES,
     .help = "mark on several processors"},
    {"blacklist", OPTION_FLAG, FIELD(blacklist), "0|1", .initial = 1,
     .help = "avoid pages that stray words point to"},
    {"collect_every", OPTION_SIZE, FIELD(collect_every), "SIZE",
     .help = "for testing: collect after about each SIZE allocated"},
    {"poison", OPTION_FLAG, FIELD(poison), "0|1",
     .help = "for testing: overwrite each reclaimed block"},
    {"verify", OPTION_FLAG, FIELD(verify), "0|1",
     .help = "for testing: check each minor or incremental cycle with a full mark"},
    {0},
};
// clang-format on
