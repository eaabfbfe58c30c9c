#include "api/stats_report.h"

#include "base/options.h"
#include "base/say.h"
#include "base/stats.h"
#include "collect/collector.h"
#include "heap/pages.h"
#include "heap/sweep.h"
#include "inspect/vitals.h"
#include "os/output.h"
#include "os/syscall.h"

#include <fcntl.h>
#include <string.h>

static void write_json(struct writer *json)
{
    vitals_write(json, os_process_id());
}

static void begin_line(struct writer *text)
{
    writer_print(text, "cgc: ");
    writer_plain_text(text, output_program_name(), strlen(output_program_name()));
    writer_print(text, "[%d]: ", os_process_id());
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

static void summarize_collections(struct writer *text)
{
    begin_line(text);
    if (stats.collections == 0) {
        writer_print(text, "no collection %s", stats_skipped() ? "could run" : "was needed");
    } else {
        writer_print(text, "%zu collection%s reclaimed ", stats.collections,
                     plural(stats.collections));
        writer_size(text, sweep_totals.bytes);
        writer_print(text, " in %zu block%s; pauses: ", sweep_totals.blocks,
                     plural(sweep_totals.blocks));
        writer_milliseconds(text, stats.total_pause);
        writer_print(text, " ms in all, longest ");
        writer_milliseconds(text, stats.max_pause);
        writer_print(text, " ms");
    }
    writer_print(text, "; peak heap ");
    writer_size(text, page_counts.peak_used << PAGE_SHIFT);
    writer_print(text, "\n");
}

static void summarize_problems(struct writer *text)
{
    for (enum skip_reason reason = 0; reason < SKIP_REASON_COUNT; reason++) {
        if (stats.skips[reason] > 0 && reason != vitals_stopped_by()) {
            begin_line(text);
            writer_print(text, "%zu collection%s skipped: %s\n", stats.skips[reason],
                         plural(stats.skips[reason]), skip_explanation(reason));
        }
    }
    if (vitals_stopped_by() != SKIP_NONE) {
        begin_line(text);
        writer_print(text, "reclaiming stopped, and memory was held: %s\n",
                     skip_explanation(vitals_stopped_by()));
    }
    if (stats.snapshot_problem) {
        begin_line(text);
        writer_print(text, "each collection took one long pause: %s\n", stats.snapshot_problem);
    }
    if (stats.double_frees + stats.invalid_frees > 0) {
        begin_line(text);
        writer_print(text, "%zu double and %zu invalid frees\n", stats.double_frees,
                     stats.invalid_frees);
    }
}

static void write_summary(struct writer *text)
{
    summarize_collections(text);
    summarize_problems(text);
}

static bool write_to(int fd, void (*write_document)(struct writer *writer))
{
    char buffer[2048];
    struct writer writer = WRITER_TO_FD(fd, buffer);
    write_document(&writer);
    return writer_flush(&writer);
}

static void write_file(const char *path, int flags, void (*write_document)(struct writer *writer))
{
    int fd = output_open(path, flags);
    if (fd < 0)
        return;
    if (!write_to(fd, write_document))
        say("could not write all of %s", path);
    os_syscall(SYS_close, fd);
}

void stats_report(void)
{
    if (options.stats[0] || options.summary || options.log[0])
        collector_settle();
    if (options.summary && options.output[0])
        write_file(options.output, O_APPEND, write_summary);
    else if (options.summary && output_errors() >= 0)
        write_to(output_errors(), write_summary);
    if (options.stats[0])
        write_file(options.stats, O_TRUNC, write_json);
}
