#include "cli/format/file.h"

#include "cli/text.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

enum { MOST_LINKS = 40 };

struct target {
    const char *name; /* as the user gave it */
    char *path;       /* at the end of its links */
    int descriptor;   /* one of the command's own that it stands for, or -1 */
    bool exists, is_replaceable;
    struct stat status;
};

static char *draft; /* the temporary file, while there is one */

static void remove_draft(void)
{
    if (draft)
        unlink(draft);
    g_clear_pointer(&draft, g_free);
}

static _Noreturn void give_up(const struct target *target)
{
    fail("cannot write %s: %s", target->name, strerror(errno));
}

static bool same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

bool file_is_same(const char *path, const char *other)
{
    struct stat a, b;
    return stat(path, &a) == 0 && stat(other, &b) == 0 && same_file(&a, &b);
}

/* Returns false at a link in /proc, which leads to an open file and not to a name. */
static bool follow_links(struct target *target)
{
    for (int i = 0; i < MOST_LINKS; i++) {
        g_autofree char *link = g_file_read_link(target->path, NULL);
        g_autofree char *folder = g_path_get_dirname(target->path);
        struct statfs system;
        if (!link)
            break;
        if (statfs(folder, &system) == 0 && system.f_type == PROC_SUPER_MAGIC) {
            if (file_is_same(folder, "/proc/self/fd"))
                target->descriptor = (int)strtol(text_file_name(target->path), NULL, 10);
            return false;
        }
        g_free(target->path);
        target->path = g_build_filename(g_path_is_absolute(link) ? "/" : folder, link, NULL);
    }
    return true;
}

static struct target find_target(const char *name)
{
    struct target target = {.name = name, .path = g_strdup(name), .descriptor = -1};
    bool is_named = follow_links(&target);
    target.exists = stat(target.path, &target.status) == 0;
    if (!target.exists && errno != ENOENT)
        give_up(&target);
    target.is_replaceable = is_named && (!target.exists || S_ISREG(target.status.st_mode));
    /* Replacing the file behind a standard stream would lose what the program wrote to it. */
    for (int fd = STDOUT_FILENO; target.is_replaceable && fd <= STDERR_FILENO; fd++) {
        struct stat stream;
        if (target.exists && fstat(fd, &stream) == 0 && same_file(&stream, &target.status))
            target.descriptor = fd, target.is_replaceable = false;
    }
    return target;
}

static int open_draft(const struct target *target)
{
    static bool registered;
    registered = registered || atexit(remove_draft) == 0;
    g_autofree char *folder = g_path_get_dirname(target->path);
    g_autofree char *name = g_build_filename(folder, ".cgc-XXXXXX", NULL);
    int fd = g_mkstemp_full(name, O_WRONLY | O_CLOEXEC, target->exists ? 0600 : 0666);
    if (fd >= 0)
        draft = g_steal_pointer(&name);
    return fd;
}

static void check_target(const struct target *target)
{
    if (target->descriptor >= 0) {
        errno = EBADF;
        if ((fcntl(target->descriptor, F_GETFL) & O_ACCMODE) == O_RDONLY)
            give_up(target);
        return;
    }
    if (target->exists && S_ISDIR(target->status.st_mode)) {
        errno = EISDIR;
        give_up(target);
    }
    if (target->exists && faccessat(AT_FDCWD, target->path, W_OK, AT_EACCESS) != 0)
        give_up(target);
}

void file_check(const char *path)
{
    struct target target = find_target(path);
    check_target(&target);
    if (target.is_replaceable && !target.exists) {
        int fd = open_draft(&target);
        if (fd < 0)
            give_up(&target);
        close(fd);
        remove_draft();
    }
    g_free(target.path);
}

static void fill(const struct target *target, int fd, file_writer *writer, const void *context)
{
    FILE *out = fd < 0 ? NULL : fdopen(fd, "w");
    if (out)
        writer(out, context);
    if (!out || fflush(out) != 0 || ferror(out) || (draft && fsync(fd) != 0 && errno != EINVAL) ||
        fclose(out) != 0)
        give_up(target);
}

/* False if this file can only be written in place. */
static bool replace(const struct target *target, file_writer *writer, const void *context)
{
    const struct stat *old = &target->status;
    int fd = open_draft(target);
    if (fd < 0 && errno != EACCES && errno != EPERM && errno != EROFS)
        give_up(target);
    if (fd < 0)
        return false;
    if (target->exists &&
        (fchown(fd, old->st_uid, old->st_gid) != 0 || fchmod(fd, old->st_mode & 0777) != 0)) {
        close(fd);
        return false;
    }
    fill(target, fd, writer, context);
    if (rename(draft, target->path) != 0) {
        if (errno != EBUSY && errno != EPERM)
            give_up(target);
        return false;
    }
    g_clear_pointer(&draft, g_free);
    return true;
}

void file_write(const char *path, file_writer *writer, const void *context)
{
    struct target target = find_target(path);
    check_target(&target);
    if (target.descriptor >= 0) {
        fill(&target, fcntl(target.descriptor, F_DUPFD_CLOEXEC, 0), writer, context);
    } else if (!target.is_replaceable || !replace(&target, writer, context)) {
        remove_draft();
        int flags = target.is_replaceable ? O_CREAT | O_TRUNC : O_APPEND;
        fill(&target, open(target.path, flags | O_WRONLY | O_CLOEXEC, 0666), writer, context);
    }
    g_free(target.path);
}
