/* Runs in signal handlers, and on the stack of a parent that vfork has suspended. */
#include "inspect/report/roll.h"

#include "base/writer.h"
#include "inspect/report/channel.h"
#include "os/clock.h"
#include "os/proc/file.h"
#include "os/syscall.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* The texts only name a process and explain its silence, so they may be cut. */
enum { PATH_CAPACITY = 768, TEXT_CAPACITY = PATH_CAPACITY + 512 };

struct message {
    struct wire_greeting greeting;
    struct wire_record record;
    struct wire_notice notice;
    char text[TEXT_CAPACITY];
};

uint64_t roll_token;

static uint64_t image;
static _Atomic uint64_t attempts;
static _Atomic bool has_gaps;
static const char *library_path = "";
/* The kernel clears it in a child that has memory of its own. */
static bool *is_same_memory;

static uint64_t pid_namespace(void)
{
    struct stat status = {0};
    os_syscall(SYS_newfstatat, AT_FDCWD, "/proc/self/ns/pid", &status, 0);
    return status.st_ino;
}

static bool may_send(void)
{
    return roll_is_kept() && channel_is_allowed();
}

static bool deliver(struct message *message, size_t text_size)
{
    message->greeting = (struct wire_greeting){roll_token, WIRE_VERSION};
    message->record =
        (struct wire_record){WIRE_NOTICE, (uint32_t)(sizeof message->notice + text_size)};
    message->notice.pid = os_process_id();
    message->notice.pid_namespace = pid_namespace();
    message->notice.image = image;
    return channel_send_alone(roll_token, message, offsetof(struct message, text) + text_size);
}

static NOINLINE bool send_plain(struct wire_notice notice)
{
    struct message message = {.notice = notice};
    return may_send() && deliver(&message, 0);
}

static NOINLINE void introduce(enum wire_event event)
{
    if (!may_send())
        return;
    struct message message = {.notice = {event, .other = (int)os_syscall(SYS_getppid)}};
    const char *path = (const char *)getauxval(AT_EXECFN) ?: "";
    size_t size = strnlen(path, PATH_CAPACITY - 1);
    memcpy(message.text, path, size++);
    deliver(&message, size + channel_read_arguments(message.text + size, TEXT_CAPACITY - size));
}

void roll_start(uint64_t token)
{
    roll_token = token;
    image = clock_now();
    long page = os_syscall(SYS_mmap, NULL, os_page_size(), PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page >= 0 && os_syscall(SYS_madvise, page, os_page_size(), MADV_WIPEONFORK) == 0) {
        is_same_memory = (bool *)page;
        *is_same_memory = true;
    }
    struct dl_find_object own;
    if (_dl_find_object((void *)roll_start, &own) == 0)
        library_path = own.dlfo_link_map->l_name;
    introduce(WIRE_STARTED);
}

void roll_after_fork(void)
{
    if (!roll_is_kept())
        return;
    has_gaps = false;
    image = clock_now();
    if (is_same_memory)
        *is_same_memory = true;
    introduce(WIRE_FORKED);
}

uint64_t roll_image(void)
{
    return image;
}

bool roll_has_gaps(void)
{
    return has_gaps;
}

static const char *value_in(char *const *environment, const char *prefix)
{
    for (; environment && *environment; environment++) {
        if (strncmp(*environment, prefix, strlen(prefix)) == 0)
            return *environment + strlen(prefix);
    }
    return NULL;
}

static unsigned obstacles_to(const struct launch *launch)
{
    const char *preload = value_in(launch->environment, "LD_PRELOAD=") ?: "";
    const char *channel = value_in(launch->environment, WIRE_VARIABLE "=") ?: "";
    if (!strstr(preload, "libcgc") || proc_number(channel, 16) != roll_token)
        return WIRE_NO_ENVIRONMENT;
    bool is_hidden =
        library_path[0] != '\0' && os_syscall(SYS_faccessat, AT_FDCWD, library_path, R_OK) != 0;
    return is_hidden ? WIRE_NO_LIBRARY : 0;
}

/* Leaves the absolute path in `found`. A path that does not fit is taken to exist. */
static bool exists_in(const char *folder, size_t length, const char *name,
                      char found[PATH_CAPACITY])
{
    bool is_relative = (length > 0 ? folder[0] : name[0]) != '/';
    long size = is_relative ? os_syscall(SYS_getcwd, found, PATH_CAPACITY - 1) : 0;
    struct writer path = {.fd = -1, .buffer = found, .capacity = PATH_CAPACITY};
    if (size > 0) {
        found[size - 1] = '/';
        path.length = (size_t)size;
    }
    size_t as_given = path.length;
    writer_print(&path, length > 0 ? "%.*s/%s" : "%.*s%s", (int)length, folder, name);
    long result = os_syscall(SYS_faccessat, AT_FDCWD, writer_string(&path) + as_given, F_OK);
    return path.failed || (result != -ENOENT && result != -ENOTDIR);
}

static bool find(const struct launch *launch, char found[PATH_CAPACITY])
{
    found[0] = '\0';
    if (launch->path == NULL)
        return true;
    if (!launch->searches || strchr(launch->path, '/'))
        return exists_in("", 0, launch->path, found);
    for (const char *folder = value_in(environ, "PATH=") ?: "/bin:/usr/bin", *end;;
         folder = end + 1) {
        end = strchrnul(folder, ':');
        if (exists_in(folder, (size_t)(end - folder), launch->path, found))
            return true;
        if (*end == '\0')
            return false;
    }
}

bool roll_can_find(const struct launch *launch)
{
    char found[PATH_CAPACITY];
    return may_send() && find(launch, found);
}

static NOINLINE bool send_launch(struct wire_notice notice, const struct launch *launch)
{
    if (!may_send())
        return false;
    struct message message = {.notice = notice};
    message.notice.flags |= obstacles_to(launch);
    find(launch, message.text);
    size_t size = strlen(message.text) + 1;
    for (char *const *word = launch->arguments; word && *word && size < TEXT_CAPACITY; word++) {
        size_t length = strnlen(*word, TEXT_CAPACITY - size - 1);
        memcpy(message.text + size, *word, length);
        message.text[size + length] = '\0';
        size += length + 1;
    }
    return deliver(&message, size);
}

void roll_note_executing(const struct launch *launch, unsigned flags)
{
    send_launch((struct wire_notice){WIRE_EXECUTING, .flags = flags}, launch);
}

void roll_note_exec_failure(void)
{
    send_plain((struct wire_notice){.event = WIRE_EXEC_FAILED});
}

uint64_t roll_note_spawning(const struct launch *launch, unsigned flags)
{
    if (!roll_is_kept())
        return 0;
    struct wire_notice notice = {WIRE_SPAWNING, flags, .value = ++attempts};
    if (!(launch ? send_launch(notice, launch) : send_plain(notice)))
        has_gaps = true;
    return notice.value;
}

void roll_note_spawned(uint64_t attempt, long child)
{
    struct wire_notice notice = {WIRE_SPAWNED, .other = child > 0 ? (int)child : 0,
                                 .value = attempt};
    if (attempt != 0 && !send_plain(notice))
        has_gaps = true;
}

void roll_note_wait(int child, int status)
{
    if (roll_is_kept() &&
        !send_plain((struct wire_notice){WIRE_REAPED, .other = child, .value = (unsigned)status}))
        has_gaps = true;
}

void roll_note_bare_end(void)
{
    if (is_same_memory && *is_same_memory)
        send_plain((struct wire_notice){.event = WIRE_BORROWED});
    else
        roll_note_cut_off(WIRE_BARE_CLONE);
}

void roll_note_cut_off(enum wire_notice_flag reason)
{
    if (roll_is_kept())
        send_plain((struct wire_notice){WIRE_CUT_OFF, .flags = reason});
}
