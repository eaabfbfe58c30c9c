/* Runs while the world is stopped. */
#include "roots/kernel.h"

#include "os/proc/file.h"
#include "os/syscall.h"

#include <errno.h>
#include <string.h>

struct search {
    const struct root_visitor *visitor;
    enum skip_reason failure;
};

/* Visits the hexadecimal number after `marker`, in each line that starts with `prefix`. */
static void visit_values(const struct root_visitor *visitor, struct proc_file *file,
                         const char *prefix, const char *marker, const char *name)
{
    for (const char *line; (line = proc_next_line(file));) {
        const char *field = proc_after(line, prefix) ? strstr(line, marker) : NULL;
        if (field == NULL)
            continue;
        uintptr_t value = proc_field(field, marker, 16);
        struct range word = {(uintptr_t)&value, (uintptr_t)(&value + 1)};
        visitor->visit(visitor->context,
                       &(struct root){.kind = ROOT_KERNEL, .readable = word, .name = name});
    }
}

static void examine_descriptor(void *context, int folder, const char *number)
{
    struct search *search = context;
    char target[32] = "";
    long length = os_syscall(SYS_readlinkat, folder, number, target, sizeof target - 1);
    if (length < 0 && length != -ENAMETOOLONG) {
        search->failure = SKIP_NO_PROC;
    } else if (strcmp(target, "anon_inode:[io_uring]") == 0) {
        search->failure = SKIP_IO_URING;
    } else if (strcmp(target, "anon_inode:[eventpoll]") == 0) {
        struct proc_file file;
        proc_open(&file, PROC_SELF "fdinfo/%s", number);
        visit_values(search->visitor, &file, "tfd:", "data:", "epoll");
        if (!proc_close(&file))
            search->failure = SKIP_NO_PROC;
    }
}

enum skip_reason kernel_roots_scan(const struct root_visitor *visitor)
{
    /* Not every kernel has this file, so the wrapper of timer_create keeps the values too. */
    struct proc_file timers;
    proc_open(&timers, "/proc/self/timers");
    visit_values(visitor, &timers, "signal:", "/", "timer");
    proc_close(&timers);

    struct search search = {.visitor = visitor};
    return proc_list(PROC_SELF "fd", examine_descriptor, &search) ? search.failure : SKIP_NO_PROC;
}
