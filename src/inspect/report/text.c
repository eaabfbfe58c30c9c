#include "inspect/report/text.h"

#include "base/options.h"
#include "base/stats.h"
#include "inspect/audit/cure.h"
#include "inspect/check/findings.h"
#include "inspect/pattern.h"
#include "inspect/report/symbols.h"
#include "inspect/stacks/depot.h"
#include "os/clock.h"
#include "os/lock.h"
#include "os/output.h"
#include "os/syscall.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>

#define BLANKS " \t\r"
#define TURN_PATIENCE (5 * SECOND)

struct page {
    struct writer text;
    bool may_read_files;
};

static bool rule_matches(const char *rule, size_t length, uint32_t stack)
{
    uint32_t frames[STACK_DEPTH];
    for (size_t i = 0, depth = depot_read(stack, frames); i < depth; i++) {
        const struct site *site = site_at(frames[i]);
        const char *function = symbols_function_of(site);
        if (pattern_matches(rule, length, site_module(site)->path) ||
            (function && pattern_matches(rule, length, function)))
            return true;
    }
    return false;
}

static bool is_shown_leak(const struct group *group, const char *suppressions)
{
    for (const char *line = suppressions, *end; line && *line; line = end + (*end == '\n')) {
        end = strchrnul(line, '\n');
        const char *rule = line + strspn(line, BLANKS), *rule_end = end;
        if (strncmp(rule, "leak:", strlen("leak:")) != 0)
            continue;
        rule += strlen("leak:");
        rule += strspn(rule, BLANKS);
        while (rule_end > rule && strchr(BLANKS, rule_end[-1]))
            rule_end--;
        if (rule_matches(rule, (size_t)(rule_end - rule), group->stack))
            return false;
    }
    return group->kind <= WIRE_RECLAIMED;
}

/* Indirect leaks go with the direct ones, if all of those are suppressed. */
bool text_would_show_leaks(const char *suppressions)
{
    for (size_t i = 0; i < findings_count(); i++) {
        const struct group *group = findings_at(i);
        if ((group->kind != WIRE_INDIRECT || group->is_estimated) &&
            is_shown_leak(group, suppressions))
            return true;
    }
    return false;
}

static void put_plain(struct writer *text, const char *string)
{
    writer_plain_text(text, string, strlen(string));
}

static void begin_line(struct writer *text)
{
    writer_print(text, "cgc: ");
    put_plain(text, output_program_name());
    writer_print(text, "[%d]: ", os_process_id());
}

static void put_frame(struct page *page, size_t number, const struct site *site)
{
    writer_print(&page->text, "    #%zu 0x%lx", number, site->address);
    const char *function = page->may_read_files ? symbols_function_of(site) : NULL;
    if (function) {
        writer_print(&page->text, " in ");
        put_plain(&page->text, function);
    }
    if (site->module != NO_MODULE) { /* the offset lies in the call, as addr2line needs */
        writer_print(&page->text, " (");
        put_plain(&page->text, site_module(site)->path);
        writer_print(&page->text, "+0x%lx)", site->address - 1 - site_module(site)->bias);
    }
    writer_print(&page->text, "\n");
}

static void put_group(struct page *page, const struct group *group)
{
    static const char *const titles[WIRE_KIND_COUNT] = {
        [WIRE_DIRECT] = "Direct leak",
        [WIRE_INDIRECT] = "Indirect leak",
        [WIRE_RECLAIMED] = "Reclaimed leak",
        [WIRE_HIDDEN] = "Hidden memory",
    };
    uint32_t frames[STACK_DEPTH];
    size_t depth = depot_read(group->stack, frames);
    writer_print(&page->text, "\n%s of %s%zu byte(s) in %zu object(s)%s\n", titles[group->kind],
                 group->is_estimated ? "about " : "", group->bytes, group->blocks,
                 depth > 0 ? " allocated from:" : " with no recorded stack");
    for (size_t i = 0; i < depth; i++)
        put_frame(page, i, site_at(frames[i]));
}

static void put_leaks(struct page *page, const char *suppressions)
{
    struct group total = {0};
    begin_line(&page->text);
    writer_print(&page->text, "detected memory leaks\n");
    for (size_t i = 0; i < findings_count(); i++) {
        const struct group *group = findings_at(i);
        if (!is_shown_leak(group, suppressions))
            continue;
        put_group(page, group);
        total.blocks += group->blocks;
        total.bytes += group->bytes;
        total.is_estimated |= group->is_estimated;
    }
    writer_print(&page->text, "\nSUMMARY: cgc: %s%zu byte(s) leaked in %zu allocation(s).\n",
                 total.is_estimated ? "about " : "", total.bytes, total.blocks);
}

static void put_cure(struct writer *text, const struct group *group)
{
    char buffer[NAME_MAX + 16];
    struct writer cure = WRITER_TO_ARRAY(buffer);
    cure_describe(&cure, group);
    writer_print(text, "  Cure: ");
    put_plain(text, cure.length > 0 ? writer_string(&cure) : "none is known");
    writer_print(text, "\n");
}

static void put_verdict(struct writer *text, const char *doubt)
{
    begin_line(text);
    if (stats.hidden_blocks > 0)
        writer_print(text,
                     "NOT SAFE to collect with these options: %zu block(s) were in use after they "
                     "were judged unreachable. Add each cure to CGC_OPTIONS and audit again.\n",
                     stats.hidden_blocks);
    else if (doubt && stats.collections > 0)
        writer_print(text, "no verdict: %s.\n", doubt);
    else if (stats.collections == 0)
        writer_print(text, "no verdict: %s.\n",
                     stats_skipped() ? "no collection could run"
                                     : "the program allocated too little for a collection");
    else
        writer_print(text,
                     "no hidden block in %zu collection(s): safe to collect, as far as this run "
                     "shows. An audit covers only what the run exercised.\n",
                     stats.collections);
}

static void put_audit(struct page *page, const char *doubt)
{
    for (size_t i = 0; i < findings_count(); i++) {
        if (findings_at(i)->kind == WIRE_HIDDEN) {
            put_group(page, findings_at(i));
            put_cure(&page->text, findings_at(i));
        }
    }
    if (stats.hidden_blocks > 0)
        writer_print(&page->text, "\n");
    for (enum skip_reason reason = SKIP_NONE + 1; reason < SKIP_REASON_COUNT; reason++) {
        if (stats.skips[reason] > 0) {
            begin_line(&page->text);
            writer_print(&page->text, "%zu collection(s) skipped: %s\n", stats.skips[reason],
                         skip_explanation(reason));
        }
    }
    put_verdict(&page->text, doubt);
}

/* Processes that share a file or a pipe write one report at a time. */
static long set_file_lock(int fd, short type)
{
    return os_syscall(SYS_fcntl, fd, F_SETLK, &(struct flock){.l_type = type});
}

static void await_turn(int fd)
{
    _Atomic uint32_t never_woken = 0;
    uint64_t deadline = clock_now() + TURN_PATIENCE;
    while (set_file_lock(fd, F_WRLCK) == -EAGAIN && clock_now() < deadline)
        futex_wait(&never_woken, 0, clock_now() + MILLISECOND);
}

static void put_report(struct page *page, const char *doubt, bool has_leaks,
                       const char *suppressions)
{
    if (options.mode == MODE_AUDIT) {
        put_audit(page, doubt);
        return;
    }
    if (has_leaks)
        put_leaks(page, suppressions);
    if (doubt) {
        begin_line(&page->text);
        writer_print(&page->text, "leaks could not be checked: %s\n", doubt);
    }
}

bool text_report(const struct outcome *outcome)
{
    static char buffer[16 * KIB];
    bool is_sandboxed = outcome->failure == SKIP_SECCOMP;
    const char *suppressions = is_sandboxed ? NULL : outcome->suppressions;
    bool has_leaks = text_would_show_leaks(suppressions);
    if (!has_leaks && !outcome->doubt && options.mode != MODE_AUDIT)
        return false;
    int file = options.output[0] && !is_sandboxed ? output_open(options.output, O_APPEND) : -1;
    int fd = file >= 0 ? file : output_errors();
    if (fd < 0)
        return has_leaks;
    struct page page = {WRITER_TO_FD(fd, buffer), .may_read_files = !is_sandboxed};
    if (!is_sandboxed)
        await_turn(fd);
    put_report(&page, outcome->doubt, has_leaks, suppressions);
    writer_flush(&page.text);
    if (!is_sandboxed)
        set_file_lock(fd, F_UNLCK);
    if (file >= 0)
        os_syscall(SYS_close, file);
    return has_leaks;
}
