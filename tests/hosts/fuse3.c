/* A libfuse file system whose open files are known only to the kernel, and a child that uses it. */
#define FUSE_USE_VERSION 31

#include "roots/common.h"

#include <fuse.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>

#define MOUNT_POINT "/usr/share" /* in a private namespace */

enum { ROUNDS = 32, LEAK = 4096 };

static int describe(const char *path, struct stat *status, struct fuse_file_info *file)
{
    (void)file;
    *status = (struct stat){.st_mode = 0555 | (path[1] == '\0' ? S_IFDIR : S_IFREG)};
    return 0;
}

static int open_file(const char *path, struct fuse_file_info *file)
{
    file->fh = (uintptr_t)make_block((int)strtol(path + 1, NULL, 10));
    file->direct_io = true;
    return 0;
}

/* Leaks. */
static int read_file(const char *path, char *buffer, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    (void)path, (void)offset;
    void *volatile copy = memcpy(malloc(LEAK), (void *)file->fh, BLOCK_SIZE);
    MUST(size >= BLOCK_SIZE);
    memcpy(buffer, copy, BLOCK_SIZE);
    return BLOCK_SIZE;
}

static int release_file(const char *path, struct fuse_file_info *file)
{
    (void)path;
    free((void *)file->fh);
    return 0;
}

static void use_files(void)
{
    int files[BLOCK_COUNT];
    for (int round = 0; round < ROUNDS; round++) {
        for (int id = 0; id < BLOCK_COUNT; id++) {
            char text[BLOCK_SIZE];
            if (round == 0 || (round + id) % 16 == 0) {
                MUST(round == 0 || close(files[id]) == 0);
                snprintf(text, sizeof text, MOUNT_POINT "/%d", id);
                files[id] = open(text, O_RDONLY | O_CLOEXEC);
            }
            MUST(read(files[id], text, sizeof text) == sizeof text);
            check_block(text, id);
        }
    }
    MUST(umount2(MOUNT_POINT, MNT_DETACH) == 0);
}

static void open_files(void)
{
    static const struct fuse_operations operations = {
        .getattr = describe, .open = open_file, .read = read_file, .release = release_file};
    NEEDS(access("/dev/fuse", R_OK | W_OK) == 0 && unshare(CLONE_NEWNS) == 0 &&
          mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
    struct fuse_args arguments = FUSE_ARGS_INIT(1, &program_invocation_name);
    struct fuse *system = fuse_new(&arguments, &operations, sizeof operations, NULL);
    MUST(system != NULL);
    NEEDS(fuse_mount(system, MOUNT_POINT) == 0);
    pid_t client = fork();
    if (client == 0) {
        use_files();
        _exit(0);
    }
    /* The kernel gives that error if the unmounting overtakes a request that is being read. */
    int result = fuse_loop_mt(system, 0);
    MUST(result == 0 || result == -ECONNABORTED);
    expect_success_of(client);
}

SCENARIO_MAIN(SCENARIO(open_files))
