#include "os/limits.h"

#include "base/bitmap.h"
#include "base/writer.h"
#include "os/syscall.h"

#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>

#define CGROUPS "/sys/fs/cgroup"

/* Leaves an empty text if the file cannot be read. */
static void read_text(const char *path, char *text, size_t capacity)
{
    long fd = os_syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    long length = fd < 0 ? 0 : os_syscall(SYS_read, fd, text, capacity - 1);
    text[length > 0 ? length : 0] = '\0';
    if (fd >= 0)
        os_syscall(SYS_close, fd);
}

/* The `position`th number of a control file; 0 for "max", -1 or no file. */
static size_t read_control(struct writer folder, const char *name, int position)
{
    char text[64] = "";
    writer_print(&folder, "/%s", name);
    read_text(writer_string(&folder), text, sizeof text);
    const char *digit =
        position == 0 ? text : text + strcspn(text, " ") + (strchr(text, ' ') != NULL);
    size_t number = 0;
    for (; *digit >= '0' && *digit <= '9'; digit++)
        number = number * 10 + (size_t)(*digit - '0');
    return number;
}

static void lower_memory(struct limits *limits, size_t bytes)
{
    if (bytes != 0)
        limits->memory = min_size(limits->memory, bytes);
}

static void lower_processors(struct limits *limits, size_t quota, size_t period)
{
    if (quota != 0 && period != 0)
        limits->processors = min_size(limits->processors, max_size(1, quota / period));
}

static void apply_folder(struct limits *limits, struct writer folder)
{
    lower_memory(limits, read_control(folder, "memory.max", 0));
    lower_memory(limits, read_control(folder, "memory.high", 0));
    lower_memory(limits, read_control(folder, "memory.limit_in_bytes", 0));
    lower_processors(limits, read_control(folder, "cpu.max", 0),
                     read_control(folder, "cpu.max", 1));
    lower_processors(limits, read_control(folder, "cpu.cfs_quota_us", 0),
                     read_control(folder, "cpu.cfs_period_us", 0));
}

/* A line is "id:controllers:path". Version 2 has no controllers; version 1 mounts each set under
 * its own name. */
static void apply_line(struct limits *limits, const char *mount, const char *line, const char *end)
{
    const char *controllers = memchr(line, ':', (size_t)(end - line));
    const char *path =
        controllers ? memchr(controllers + 1, ':', (size_t)(end - controllers - 1)) : NULL;
    if (path == NULL)
        return;
    size_t length = (size_t)(path++ - ++controllers);
    if (length > 0 && !memmem(controllers, length, "memory", 6) &&
        !memmem(controllers, length, "cpu", 3))
        return;
    char buffer[PATH_MAX];
    struct writer folder = WRITER_TO_ARRAY(buffer);
    writer_print(&folder, "%s/%.*s", mount, (int)length, controllers);
    for (;;) {
        apply_folder(limits, folder);
        if (end - path <= 1)
            return;
        const char *slash = memchr(path + 1, '/', (size_t)(end - path - 1));
        const char *next = slash ? slash : end;
        writer_put(&folder, path, (size_t)(next - path));
        path = next;
    }
}

void limits_apply_cgroups(struct limits *limits, const char *mount, const char *membership)
{
    while (*membership) {
        const char *end = strchrnul(membership, '\n');
        apply_line(limits, mount, membership, end);
        membership = *end ? end + 1 : end;
    }
}

static size_t count_processors(void)
{
    uint64_t allowed[128] = {0};
    os_syscall(SYS_sched_getaffinity, 0, sizeof allowed, allowed);
    return max_size(1, bitmap_count(allowed, (struct range){0, 64 * COUNT_OF(allowed)}));
}

static size_t resource_limit(int resource)
{
    struct rlimit limit = {0};
    os_syscall(SYS_getrlimit, resource, &limit);
    return limit.rlim_cur;
}

/* After chroot, or with no descriptor free, the files are out of reach and the limits still hold.
 */
static struct limits read_cgroups(void)
{
    static struct limits last_known = {SIZE_MAX, SIZE_MAX};
    char membership[4096] = "";
    read_text("/proc/thread-self/cgroup", membership, sizeof membership);
    struct stat mount;
    if (*membership != '\0' && os_syscall(SYS_newfstatat, AT_FDCWD, CGROUPS, &mount, 0) == 0) {
        last_known = (struct limits){SIZE_MAX, SIZE_MAX};
        limits_apply_cgroups(&last_known, CGROUPS, membership);
    }
    return last_known;
}

struct limits limits_read(void)
{
    struct limits limits = read_cgroups();
    limits.processors = min_size(limits.processors, count_processors());
    struct sysinfo machine = {0};
    os_syscall(SYS_sysinfo, &machine);
    lower_memory(&limits, SIZE_MAX / 4);
    lower_memory(&limits, machine.totalram * machine.mem_unit);
    lower_memory(&limits, resource_limit(RLIMIT_AS));
    lower_memory(&limits, resource_limit(RLIMIT_DATA));
    return limits;
}
