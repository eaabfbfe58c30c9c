#include "collect/log.h"

#include "base/options.h"
#include "base/stats.h"
#include "collect/cycle.h"
#include "heap/pages.h"
#include "os/output.h"
#include "os/syscall.h"

#include <fcntl.h>

/* The file is opened for each line: the program may close any descriptor that stayed open. */
static void append(struct writer *line)
{
    line->fd = output_open(options.log, O_APPEND);
    if (line->fd < 0) {
        options.log[0] = '\0'; /* output_open has said why, and once is enough */
        return;
    }
    writer_flush(line);
    os_syscall(SYS_close, line->fd);
}

void log_cycle(size_t reclaimed_bytes)
{
    if (options.log[0] == '\0')
        return;
    char buffer[320];
    struct writer line = WRITER_TO_ARRAY(buffer);
    writer_print(&line,
                 "pid=%d collection=%zu kind=full stops=%zu parallel=%d pause_ms=", os_process_id(),
                 stats.collections, cycle.stops, cycle.parallel);
    writer_milliseconds(&line, cycle.progress.total_pause);
    writer_print(&line, " max_pause_ms=");
    writer_milliseconds(&line, cycle.max_pause);
    writer_print(&line, " live_bytes=%zu reclaimed_bytes=%zu heap_bytes=%zu snapshots=%zu\n",
                 stats.live_bytes, reclaimed_bytes, page_counts.used << PAGE_SHIFT,
                 cycle.snapshots);
    append(&line);
}

void log_skip(enum skip_reason reason)
{
    if (options.log[0] == '\0' || reason == SKIP_SECCOMP)
        return;
    char buffer[128];
    struct writer line = WRITER_TO_ARRAY(buffer);
    writer_print(&line, "pid=%d skipped=%s\n", os_process_id(), skip_key(reason));
    append(&line);
}
