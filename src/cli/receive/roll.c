#include "cli/receive/roll.h"

#include "cli/launch/program.h"
#include "cli/text.h"
#include "inspect/fatal_signals.h"

#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* Besides those of enum wire_event. */
enum { EVENT_REPORT = WIRE_EVENT_COUNT, EVENT_PROGRAM, EVENT_SURVIVOR };

struct event {
    struct sender sender;
    struct wire_notice notice;
    GPtrArray *texts;
    struct process *report;
};

/* One program in one process. */
struct entry {
    int pid;
    const char *path;
    GPtrArray *texts;
    const struct event *origin;
    struct entry *before_exec;
    struct process *report;
    uint64_t image;
    unsigned flags; /* of the notices about it */
    int status;
    bool has_started;    /* the library in it has */
    bool is_provisional; /* its report was sent before an execve, which may fail */
    bool is_accounted_for, has_ended, has_survived;
};

struct roll {
    GArray *events;
    uint64_t own_namespace;
    GPtrArray *entries;
    GHashTable *by_name;  /* the latest entry of each process */
    GHashTable *outcomes; /* the WIRE_SPAWNED event of each attempt */
    GQueue shells;        /* launched by system or popen, and not yet seen to start */
    GHashTable *left_out; /* a set of reports */
};

struct roll *roll_new(void)
{
    struct stat own = {0};
    stat("/proc/self/ns/pid", &own);
    struct roll *roll = g_new(struct roll, 1);
    *roll = (struct roll){
        .events = g_array_new(FALSE, FALSE, sizeof(struct event)),
        .own_namespace = own.st_ino,
        .entries = g_ptr_array_new(),
        .by_name = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL),
        .outcomes = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL),
        .left_out = g_hash_table_new(NULL, NULL),
    };
    return roll;
}

void roll_add_notice(struct roll *roll, struct sender sender, const struct wire_notice *notice,
                     GPtrArray *texts)
{
    g_array_append_vals(roll->events, &(struct event){sender, *notice, texts, NULL}, 1);
}

void roll_add_report(struct roll *roll, struct sender sender, const struct wire_process *head,
                     struct process *process)
{
    struct wire_notice notice = {EVENT_REPORT, (uint32_t)head->flags, sender.pid,
                                 .image = head->image};
    g_array_append_vals(roll->events, &(struct event){sender, notice, NULL, process}, 1);
}

static GPtrArray *texts_of(const char *path, char **arguments)
{
    GPtrArray *texts = g_ptr_array_new();
    g_ptr_array_add(texts, g_strdup(path));
    for (; *arguments; arguments++)
        g_ptr_array_add(texts, g_strdup(*arguments));
    return texts;
}

void roll_add_program(struct roll *roll, int pid, const char *path, char **arguments)
{
    roll_add_notice(roll, (struct sender){pid, 0}, &(struct wire_notice){EVENT_PROGRAM, .pid = pid},
                    texts_of(path, arguments));
}

/* Last, since the process's own connections may still be waiting. */
void roll_add_end(struct roll *roll, int pid, int status)
{
    roll_add_notice(roll, (struct sender){getpid(), G_MAXUINT},
                    &(struct wire_notice){WIRE_REAPED, .pid = getpid(), .other = pid,
                                          .value = (unsigned)status},
                    NULL);
}

void roll_add_survivor(struct roll *roll, int pid, char **arguments)
{
    roll_add_notice(roll, (struct sender){pid, G_MAXUINT},
                    &(struct wire_notice){EVENT_SURVIVOR, .pid = pid}, texts_of("", arguments));
}

static char *outer_name(int pid)
{
    return g_strdup_printf("%d", pid);
}

/* The name of the process that the event's sender knows by that id. */
static char *name_in(const struct roll *roll, const struct event *event, int pid)
{
    uint64_t space = event->notice.pid_namespace;
    bool is_ours = space && roll->own_namespace ? space == roll->own_namespace
                                                : event->notice.pid == event->sender.pid;
    return is_ours ? outer_name(pid) : g_strdup_printf("%d in %" PRIu64, pid, space);
}

static struct entry *find(const struct roll *roll, char *name)
{
    struct entry *entry = g_hash_table_lookup(roll->by_name, name);
    g_free(name);
    return entry;
}

static struct entry *find_sender(const struct roll *roll, const struct event *event)
{
    struct entry *outer = find(roll, outer_name(event->sender.pid));
    struct entry *inner = find(roll, name_in(roll, event, event->notice.pid));
    struct entry *latest = !outer || (inner && inner->origin > outer->origin) ? inner : outer;
    return latest && !latest->has_ended ? latest : NULL;
}

static void name_as_sender(struct roll *roll, const struct event *event, struct entry *entry)
{
    g_hash_table_insert(roll->by_name, outer_name(event->sender.pid), entry);
    g_hash_table_insert(roll->by_name, name_in(roll, event, event->notice.pid), entry);
}

static struct entry *add_entry(struct roll *roll, const struct event *event, int pid)
{
    struct entry *entry = g_new(struct entry, 1);
    *entry = (struct entry){
        .pid = pid,
        .path = event->texts && event->texts->len > 0 ? event->texts->pdata[0] : "",
        .texts = event->texts,
        .origin = event,
        .flags = event->report ? 0 : event->notice.flags,
    };
    g_ptr_array_add(roll->entries, entry);
    return entry;
}

static struct entry *add_sender(struct roll *roll, const struct event *event)
{
    struct entry *entry = add_entry(roll, event, event->sender.pid);
    name_as_sender(roll, event, entry);
    return entry;
}

static struct entry *sender_of(struct roll *roll, const struct event *event)
{
    return find_sender(roll, event) ?: add_sender(roll, event);
}

static struct entry *add_child(struct roll *roll, const struct event *event, int pid)
{
    struct entry *entry = add_entry(roll, event, pid);
    g_hash_table_insert(roll->by_name, name_in(roll, event, pid), entry);
    return entry;
}

static char *attempt_name(const struct event *event)
{
    return g_strdup_printf("%d %" PRIu64 " %" PRIu64, event->sender.pid, event->notice.image,
                           event->notice.value);
}

static void take_spawning(struct roll *roll, const struct event *event)
{
    g_autofree char *attempt = attempt_name(event);
    const struct event *outcome = g_hash_table_lookup(roll->outcomes, attempt);
    const struct entry *parent = find_sender(roll, event);
    if (outcome && outcome->notice.other != 0) {
        struct entry *child = add_child(roll, event, outcome->notice.other);
        if ((child->flags & WIRE_BARE_CLONE) && parent)
            child->texts = parent->texts;
    } else if (!outcome && (event->notice.flags & WIRE_BY_SHELL)) {
        struct entry *shell = add_entry(roll, event, 0);
        if (!(shell->flags & (WIRE_NO_ENVIRONMENT | WIRE_NO_LIBRARY)))
            g_queue_push_tail(&roll->shells, shell);
    }
}

/* A shell is known by its parent, or by the command that adopts it if that has ended. */
static struct entry *take_shell(struct roll *roll, const struct event *start)
{
    for (GList *link = roll->shells.head; link; link = link->next) {
        struct entry *shell = link->data;
        if (strcmp(shell->path, start->texts->pdata[0]) == 0 &&
            (start->notice.other == shell->origin->notice.pid || start->notice.other == getpid())) {
            g_queue_delete_link(&roll->shells, link);
            return shell;
        }
    }
    return NULL;
}

/* A program that the library is not in may go on to execute one that it is in. */
static bool is_start_of(const struct entry *entry, const char *path)
{
    const char *obstacle = NULL;
    if (entry->has_started || entry->report)
        return false;
    if (strcmp(text_file_name(entry->path), text_file_name(path)) != 0)
        program_examine(entry->path, &obstacle);
    return obstacle == NULL;
}

static void take_start(struct roll *roll, const struct event *event)
{
    struct entry *entry = NULL;
    if (event->notice.event == WIRE_STARTED) {
        entry = find_sender(roll, event);
        if (!entry || !is_start_of(entry, event->texts->pdata[0]))
            entry = take_shell(roll, event);
    }
    entry = entry ?: add_sender(roll, event);
    name_as_sender(roll, event, entry);
    entry->pid = event->sender.pid;
    entry->texts = event->texts;
    entry->image = event->notice.image;
    entry->flags = 0;
    entry->has_started = true;
}

static void take_executing(struct roll *roll, const struct event *event)
{
    struct entry *before = find_sender(roll, event);
    if (before && (event->notice.flags & WIRE_NOTHING_TO_CHECK))
        before->is_accounted_for = true;
    add_sender(roll, event)->before_exec = before;
}

/* The program that was to be replaced goes on, and owes a report again. */
static struct entry *undo_exec(struct roll *roll, const struct event *event, struct entry *launched)
{
    struct entry *before = launched->before_exec;
    launched->is_accounted_for = true;
    name_as_sender(roll, event, before);
    if (before)
        before->is_accounted_for = before->report && !before->is_provisional;
    return before;
}

static void take_report(struct roll *roll, const struct event *event)
{
    struct entry *entry = find_sender(roll, event);
    if (entry && !entry->has_started && entry->before_exec &&
        entry->before_exec->image == event->notice.image)
        entry = undo_exec(roll, event, entry); /* a signal came first */
    if (!entry || (entry->report && !entry->is_provisional))
        entry = add_sender(roll, event);
    if (entry->report)
        g_hash_table_add(roll->left_out, entry->report);
    entry->report = event->report;
    entry->is_provisional = event->notice.flags & WIRE_BEFORE_EXEC;
    entry->is_accounted_for = true;
}

static void take_end(struct roll *roll, const struct event *event)
{
    struct entry *entry = find(roll, name_in(roll, event, event->notice.other));
    if (!entry) { /* it began as a copy of its parent */
        const struct entry *parent = find_sender(roll, event);
        entry = add_child(roll, event, event->notice.other);
        entry->texts = parent ? parent->texts : NULL;
    }
    entry->has_ended = true;
    entry->status = (int)event->notice.value;
}

static void take(struct roll *roll, const struct event *event)
{
    struct entry *entry;
    switch (event->notice.event) {
    case WIRE_STARTED:
    case WIRE_FORKED:
        return take_start(roll, event);
    case WIRE_EXECUTING:
    case EVENT_PROGRAM:
        return take_executing(roll, event);
    case WIRE_EXEC_FAILED:
        entry = find_sender(roll, event);
        if (entry && !entry->has_started)
            undo_exec(roll, event, entry);
        return;
    case WIRE_SPAWNING:
        return take_spawning(roll, event);
    case WIRE_REAPED:
        return take_end(roll, event);
    case WIRE_BORROWED:
        sender_of(roll, event)->is_accounted_for = true;
        return;
    case WIRE_CUT_OFF:
        sender_of(roll, event)->flags |= event->notice.flags;
        return;
    case EVENT_REPORT:
        return take_report(roll, event);
    case EVENT_SURVIVOR:
        sender_of(roll, event)->has_survived = true;
        return;
    default:
        return;
    }
}

static int killer_of(const struct entry *entry)
{
    return entry->has_ended && WIFSIGNALED(entry->status) ? WTERMSIG(entry->status) : 0;
}

/* The library would have caught the signal, so it came while the program was still being loaded. */
static bool never_ran(const struct entry *entry)
{
    const char *obstacle;
    int signal = killer_of(entry);
    return !entry->has_started && !(entry->flags & ~WIRE_NOTHING_TO_CHECK) &&
           entry->origin->notice.event != EVENT_PROGRAM && signal_is_covered(signal) &&
           !signal_is_crash(signal) && program_examine(entry->path, &obstacle) && !obstacle;
}

static const char *reason_in(unsigned flags)
{
    if (flags & WIRE_NO_ENVIRONMENT)
        return "it was started without cgc's LD_PRELOAD or " WIRE_VARIABLE " in its environment";
    if (flags & WIRE_NO_LIBRARY)
        return "it was started where " LIBRARY_NAME " cannot be read";
    if (flags & WIRE_NEW_NETWORK)
        return "it entered another network namespace";
    if (flags & WIRE_SANDBOX)
        return "it installed a seccomp filter";
    return flags & WIRE_BARE_CLONE ? "it was made by a call that runs no fork handlers" : NULL;
}

static char *explain_silence(const struct entry *entry)
{
    const char *obstacle = NULL;
    if (!entry->has_started && program_examine(entry->path, &obstacle) && obstacle)
        return g_strdup_printf("it %s, so cgc cannot be preloaded into it", obstacle);
    if (reason_in(entry->flags))
        return g_strdup(reason_in(entry->flags));
    if (entry->has_survived)
        return g_strdup("it was still running when the command stopped waiting; see --wait-all");
    if (killer_of(entry))
        return g_strdup_printf("it was killed by signal %d (%s)", killer_of(entry),
                               strsignal(killer_of(entry)));
    if (!entry->has_started)
        return g_strdup("cgc never started in it");
    if (entry->has_ended)
        return g_strdup("it exited by a raw system call, or could not open a socket");
    return g_strdup("it may have been killed, or have left by a raw system call");
}

static void account_for(const struct entry *entry, struct report *report)
{
    struct process *process = entry->report;
    if (!entry->is_accounted_for && !never_ran(entry)) {
        g_autofree char *reason = explain_silence(entry);
        process = process ?: report_add_process(report, entry->pid);
        process_note(process, "it sent no report: %s", reason);
        process->checked = false;
    }
    bool is_nameless = process && process->command->len == 0 && entry->texts;
    for (guint i = 1; is_nameless && i < entry->texts->len; i++)
        g_ptr_array_add(process->command, (char *)text_intern(entry->texts->pdata[i]));
}

/* Programs that only led up to another, such as env, would crowd the report. Their collections
 * would also pass for an audit of the next. */
static void leave_out_preludes(struct roll *roll, const struct report *report)
{
    g_autoptr(GHashTable) with_groups = g_hash_table_new(NULL, NULL);
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        if (group_section(group) == SECTION_LEAKS || group_section(group) == SECTION_HIDDEN)
            g_hash_table_add(with_groups, group->process);
    }
    for (guint i = 0; i < roll->entries->len; i++) {
        const struct entry *entry = roll->entries->pdata[i];
        if (entry->is_provisional && entry->report->checked &&
            !g_hash_table_contains(with_groups, entry->report))
            g_hash_table_add(roll->left_out, entry->report);
    }
}

static void remove_left_out(const struct roll *roll, struct report *report)
{
    guint kept = 0;
    for (guint i = 0; i < report->groups->len; i++) {
        struct group *group = report->groups->pdata[i];
        if (!g_hash_table_contains(roll->left_out, group->process))
            report->groups->pdata[kept++] = group;
    }
    g_ptr_array_set_size(report->groups, (gint)kept);
    g_hash_table_remove_all(report->processes_by_pid);
    kept = 0;
    for (guint i = 0; i < report->processes->len; i++) {
        struct process *process = report->processes->pdata[i];
        if (g_hash_table_contains(roll->left_out, process))
            continue;
        process->order = kept;
        report->processes->pdata[kept++] = process;
        g_hash_table_insert(report->processes_by_pid, GINT_TO_POINTER(process->pid), process);
    }
    g_ptr_array_set_size(report->processes, (gint)kept);
}

static int by_order(const void *left, const void *right)
{
    const struct event *a = left, *b = right;
    return (a->sender.order > b->sender.order) - (a->sender.order < b->sender.order);
}

void roll_settle(struct roll *roll, struct report *report)
{
    g_array_sort(roll->events, by_order); /* it is stable */
    const struct event *events = (const struct event *)roll->events->data;
    for (guint i = 0; i < roll->events->len; i++) {
        if (events[i].notice.event == WIRE_SPAWNED)
            g_hash_table_insert(roll->outcomes, attempt_name(&events[i]), (void *)&events[i]);
    }
    for (guint i = 0; i < roll->events->len; i++)
        take(roll, &events[i]);
    for (guint i = 0; i < roll->entries->len; i++)
        account_for(roll->entries->pdata[i], report);
    leave_out_preludes(roll, report);
    remove_left_out(roll, report);
}
