/* A report in memory: what every source is read into, and every format is written from. All its
 * texts are interned. */
#pragma once

#include "cli/report/stack.h"
#include "cli/report/word.h"

/* Saved reports hold these names: add to them, but change none. Each list ends with NULL. */
enum subject { SUBJECT_LEAKS, SUBJECT_AUDIT, SUBJECT_GROWTH };
enum kind {
    KIND_DIRECT,
    KIND_INDIRECT,
    KIND_RECLAIMED,
    KIND_REACHABLE,
    KIND_HIDDEN,
    KIND_PEAK,
    KIND_COUNT,
};
enum section {
    SECTION_LEAKS,
    SECTION_HIDDEN,
    SECTION_REACHABLE,
    SECTION_PEAK,
    SECTION_KNOWN,
    SECTION_COUNT,
};
enum verdict { VERDICT_CLEAN, VERDICT_FAULTY, VERDICT_INCONCLUSIVE };
extern const char *const subject_names[], *const kind_names[], *const section_names[],
                                                                   *const verdict_names[];

enum { REPORT_VERSION = 1 };

struct amount {
    uint64_t blocks, bytes;
};

struct process {
    int pid;     /* 0 if a saved report does not say */
    guint order; /* among the report's */
    GPtrArray *command, *notes;
    GPtrArray *own_rules; /* from __lsan_default_suppressions */
    const char *mode;
    uint64_t sample_bytes;         /* the mean distance between samples; 0 if it took none */
    struct lost_graph *lost_graph; /* until suppressions are applied */
    uint64_t collections, skipped_collections;
    bool checked, slot_sizes;
};

struct link {
    struct amount amount;
    const struct stack *stack;
    struct word *word; /* NULL if none holds it, or if a saved report does not say */
};

struct group {
    enum kind kind;
    struct process *process;
    const struct stack *stack;
    struct amount amount;
    uint64_t block_size; /* if grouped by size for want of a stack */
    bool estimated;
    bool known;       /* the baseline has it */
    const char *cure; /* of hidden blocks, as options */
    const char *root; /* of the chain */
    GArray *chain;    /* of struct link, or NULL */
    /* Of an indirect leak: the set of groups whose blocks point to its blocks; NULL if unknown. */
    GHashTable *holders;
};

struct rule {
    const char *pattern; /* LeakSanitizer's; or the name of an entry of Valgrind's */
    const char *source;
    bool is_entry;
    GPtrArray *lines; /* of an entry: struct entry_line, innermost first */
    unsigned kinds;   /* a bit for each kind of leak that an entry is for */
    unsigned line;
    struct amount matched;
};

struct report {
    enum subject subject;
    GPtrArray *processes, *groups, *rules;
    GHashTable *processes_by_pid;
    uint64_t left_out; /* processes, for their programs' names */
};

/* Stops at the largest number that JSON libraries take. */
void amount_add(struct amount *sum, struct amount more);

struct report *report_new(enum subject subject);
struct process *report_add_process(struct report *report, int pid);
bool report_has_process(const struct report *report, int pid);

/* Adds it if it is new. */
struct process *report_process(struct report *report, int pid);

/* Adds a copy, and returns it. */
struct group *report_add_group(struct report *report, const struct group *group);

/* Keeps the processes whose program matches one of the shell patterns in `only`, if it has any,
 * and none of those in `skip`. */
void report_pick_programs(struct report *report, const GPtrArray *only, const GPtrArray *skip);

/* Replaces each stack with what `map` makes of it. */
void report_map_stacks(struct report *report, const struct stack *(*map)(const struct stack *));

/* By section, then largest first. */
void report_sort(struct report *report);

struct amount report_total(const struct report *report, enum section section);
enum verdict report_verdict(const struct report *report);

/* Whether nothing went unchecked. A faulty report can lack processes too. */
bool report_is_whole(const struct report *report);

/* How many processes were audited by at least one collection. */
guint report_count_audited(const struct report *report);
guint report_count_unchecked(const struct report *report);

PRINTF_LIKE(2) void process_note(struct process *process, const char *format, ...);

/* The first word of the command line. */
const char *process_program(const struct process *process);

/* The command line, shortened if it is long. */
char *process_title(const struct process *process);

enum section group_section(const struct group *group);
bool group_is_leak(const struct group *group);
void group_add_holder(struct group *group, struct group *holder);
void group_start_chain(struct group *group, const char *root);

/* "leak:PATTERN", or "{NAME}" for an entry of Valgrind's. */
const char *rule_title(const struct rule *rule);

/* Stands in for the stack of a group that has none. */
const char *group_stackless_label(const struct group *group);
