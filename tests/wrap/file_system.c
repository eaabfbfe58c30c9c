/* A FUSE server and its client, each in a process of its own. The server speaks the protocol
 * itself, so that no remedy for libfuse helps it. */
#include "roots/common.h"
#include "wrap/collecting.h"

#include <dirent.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <sys/xattr.h>

enum { FILE_NODE = 2, WORK_MS = 60, STATUS_NO_INTERRUPTION = 3, REFUSED = EDOM };

static int device, work_ms, interruptions;

static union {
    struct fuse_in_header header;
    char bytes[2 * FUSE_MIN_READ_BUFFER];
} request;

static void reply(uint64_t unique, int error, void *body, size_t size)
{
    struct fuse_out_header header = {(uint32_t)(sizeof header + size), -error, unique};
    MUST(writev(device, (struct iovec[]){{&header, sizeof header}, {body, size}}, 2) > 0 ||
         errno == ENOENT);
}

/* The client has one request under way, so anything more is its interruption. */
static bool is_interrupted_at_work(void)
{
    static char notice[sizeof request];
    if (poll(&(struct pollfd){.fd = device, .events = POLLIN}, 1, work_ms) != 1)
        return false;
    MUST(read(device, notice, sizeof notice) > 0);
    MUST(((struct fuse_in_header *)notice)->opcode == FUSE_INTERRUPT);
    interruptions++;
    return true;
}

static struct fuse_attr attributes(uint64_t node)
{
    return (struct fuse_attr){.ino = node, .mode = 0777 | (node == FILE_NODE ? S_IFREG : S_IFDIR)};
}

static bool is_slow(uint32_t kind)
{
    static const uint32_t kinds[] = {FUSE_GETATTR,   FUSE_SETATTR, FUSE_OPEN,   FUSE_READ,
                                     FUSE_WRITE,     FUSE_STATFS,  FUSE_FSYNC,  FUSE_SETXATTR,
                                     FUSE_LISTXATTR, FUSE_UNLINK,  FUSE_READDIR};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (kinds[i] == kind)
            return true;
    }
    return false;
}

static void answer(uint64_t unique, const void *body)
{
    static int opened;
    struct fuse_entry_out entry = {FILE_NODE, .entry_valid = 999, .attr = attributes(FILE_NODE)};
    struct fuse_attr_out status = {.attr = attributes(request.header.nodeid)};
    struct fuse_init_out terms = {FUSE_KERNEL_VERSION, 31, .max_write = 4096};
    struct fuse_open_out handle = {.open_flags = FOPEN_DIRECT_IO};
    const struct fuse_read_in *reading = body;
    switch (request.header.opcode) {
    case FUSE_INIT:
        return reply(unique, 0, &terms, sizeof terms);
    case FUSE_LOOKUP:
        return reply(unique, 0, &entry, sizeof entry);
    case FUSE_GETATTR:
    case FUSE_SETATTR:
        return reply(unique, 0, &status, sizeof status);
    case FUSE_OPEN:
        handle.fh = (uintptr_t)make_block(opened++);
        return reply(unique, 0, &handle, sizeof handle);
    case FUSE_OPENDIR:
        return reply(unique, 0, &handle, sizeof handle);
    case FUSE_READ:
        return reply(unique, 0, (void *)reading->fh, BLOCK_SIZE);
    case FUSE_STATFS:
        if (work_ms == 0)
            churn();
        return reply(unique, 0, &(struct fuse_statfs_out){0}, sizeof(struct fuse_statfs_out));
    case FUSE_INTERRUPT:
    case FUSE_FORGET:
        return;
    default:
        return reply(unique, is_slow(request.header.opcode) ? REFUSED : ENOSYS, NULL, 0);
    }
}

static void serve(void)
{
    while (read(device, &request, sizeof request) > 0) {
        if (work_ms != 0 && is_slow(request.header.opcode) && is_interrupted_at_work())
            reply(request.header.unique, EINTR, NULL, 0);
        else
            answer(request.header.unique, &request.header + 1);
    }
    exit(work_ms != 0 && interruptions == 0 ? STATUS_NO_INTERRUPTION : 0);
}

/* The mount is in a namespace of its own, and ends with the processes. */
static pid_t start_server(void)
{
    char settings[96];
    device = open("/dev/fuse", O_RDWR);
    snprintf(settings, sizeof settings, "fd=%d,rootmode=40000,user_id=0,group_id=0", device);
    NEEDS(unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
    NEEDS(mount("test", "/mnt", "fuse", 0, settings) == 0);
    pid_t server = fork();
    if (server == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        serve();
    }
    close(device);
    return server;
}

static void stop_server(pid_t server)
{
    umount2("/mnt", MNT_FORCE | MNT_DETACH);
    expect_success_of(server);
}

static void handles(void)
{
    pid_t server = start_server();
    int files[BLOCK_COUNT];
    for (int id = 0; id < BLOCK_COUNT; id++)
        files[id] = open("/mnt/file", O_RDONLY);
    MUST(statfs("/mnt", &(struct statfs){0}) == 0);
    for (int id = 0; id < BLOCK_COUNT; id++) {
        char block[BLOCK_SIZE];
        MUST(read(files[id], block, sizeof block) == sizeof block);
        check_block(block, id);
    }
    stop_server(server);
}

/* As for a call that begins just after the collector has looked. */
static void hide_calls_from_proc(void)
{
    NEEDS(mount("/proc/self/comm", "/proc/thread-self/syscall", NULL, MS_BIND, NULL) == 0);
}

/* Only the server gives that error, so the call had the right first argument too. */
#define SERVED(call) (await_collections(2), errno = 0, (long)(call) >= 0 || errno == REFUSED)

static void use_file(int file)
{
    char block[BLOCK_SIZE];
    await_collections(2);
    MUST(read(file, block, sizeof block) == sizeof block);
    await_collections(2);
    MUST(pread(file, block, sizeof block, 0) == sizeof block);
    MUST(SERVED(pwrite(file, block, sizeof block, 0)));
    MUST(SERVED(fsync(file)));
    MUST(SERVED(fstat(file, &(struct stat){0})));
    MUST(SERVED(fstatvfs(file, &(struct statvfs){0})));
    MUST(SERVED(ftruncate(file, 1)));
    MUST(SERVED(fchmod(file, 0600)));
    MUST(SERVED(flistxattr(file, block, sizeof block)));
}

static void use_folder(DIR *folder)
{
    MUST(SERVED(fstatat(dirfd(folder), "file", &(struct stat){0}, 0)));
    MUST(SERVED(unlinkat(dirfd(folder), "file", 0)));
    MUST(SERVED(readdir(folder) ? 0 : -1));
}

/* Each request takes longer than the time between two collections. */
static void interrupted_requests(void)
{
    work_ms = WORK_MS;
    pid_t server = start_server();
    hide_calls_from_proc();
    DIR *folder = opendir("/mnt");
    MUST(folder != NULL && chdir("/mnt") == 0);
    start_collecting();
    MUST(SERVED(stat("file", &(struct stat){0})));
    MUST(SERVED(chmod("file", 0600)));
    MUST(SERVED(truncate("file", 1)));
    MUST(SERVED(statfs(".", &(struct statfs){0})));
    MUST(SERVED(setxattr("file", "user.name", "", 0, 0)));
    await_collections(2);
    int file = open("file", O_RDWR);
    MUST(file >= 0);
    use_file(file);
    use_folder(folder);
    MUST(chdir("/") == 0);
    stop_server(server);
}

SCENARIO_MAIN(SCENARIO(handles), SCENARIO(interrupted_requests))
