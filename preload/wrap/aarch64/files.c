/* File calls that a FUSE mount may end with EINTR. That result replaces the first argument, which
 * libc passes straight on, so only a note still has it.
 *
 * All take their arguments and return their result in general registers. One signature therefore
 * serves, and libc's headers stay out. */
#include "preload/wrap/noted.h"

#include <linux/fcntl.h>

#define DEFINE(name, number, first, other, ...)                                     \
    WRAPPER long name(long a, long b, long c, long d, long e, long f)               \
    {                                                                               \
        (void)c, (void)d, (void)e, (void)f;                                         \
        return NOTED(number, first, other, START_UNKNOWN, NEXT(name)(__VA_ARGS__)); \
    }

/* The kernel gets the first two arguments. */
#define TWO(name, number) DEFINE(name, number, a, b, a, b, c, d, e, f)
/* It gets only the first, so an unused register tells the call from others. */
#define ONE(name, number) DEFINE(name, number, a, 0, a, b, 0, 0, 0, 0)
/* It gets the current folder, and then the first. */
#define PATH(name, number) DEFINE(name, number, AT_FDCWD, a, a, b, c, d, e, f)
#define LISTS(name, number) DEFINE(name, number, dirfd(a), 0, a, b, 0, 0, 0, 0)

/* libc's releases differ in the call that they make. */
#define STATS(name, number)                                                             \
    WRAPPER long name(long fd, long status)                                             \
    {                                                                                   \
        volatile struct call_note older;                                                \
        call_note_open(&older, SYS_newfstatat, fd, status, START_UNKNOWN);              \
        long result = NOTED(number, fd, status, START_UNKNOWN, NEXT(name)(fd, status)); \
        call_note_close(&older);                                                        \
        return result;                                                                  \
    }

#define AND_64(kind, name, number) kind(name, number) kind(name##64, number)

int dirfd(long folder);

AND_64(PATH, open, SYS_openat)
AND_64(PATH, creat, SYS_openat)
PATH(__open_2, SYS_openat)
PATH(__open64_2, SYS_openat)
AND_64(TWO, openat, SYS_openat)
TWO(__openat_2, SYS_openat)
TWO(__openat64_2, SYS_openat)

AND_64(TWO, pread, SYS_pread64)
TWO(__pread_chk, SYS_pread64)
TWO(__pread64_chk, SYS_pread64)
AND_64(TWO, pwrite, SYS_pwrite64)
AND_64(TWO, preadv, SYS_preadv)
AND_64(TWO, pwritev, SYS_pwritev)
TWO(preadv2, SYS_preadv2)
TWO(preadv64v2, SYS_preadv2)
TWO(pwritev2, SYS_pwritev2)
TWO(pwritev64v2, SYS_pwritev2)
TWO(copy_file_range, SYS_copy_file_range)
AND_64(TWO, lseek, SYS_lseek)
ONE(fsync, SYS_fsync)
ONE(fdatasync, SYS_fdatasync)
ONE(syncfs, SYS_syncfs)
TWO(flock, SYS_flock)
AND_64(TWO, fcntl, SYS_fcntl)

AND_64(PATH, stat, SYS_newfstatat)
AND_64(PATH, lstat, SYS_newfstatat)
AND_64(STATS, fstat, SYS_fstat)
AND_64(TWO, fstatat, SYS_newfstatat)
TWO(statx, SYS_statx)
AND_64(TWO, statfs, SYS_statfs)
AND_64(TWO, fstatfs, SYS_fstatfs)
AND_64(ONE, statvfs, SYS_statfs)
AND_64(ONE, fstatvfs, SYS_fstatfs)
TWO(faccessat, SYS_faccessat2)
TWO(readlinkat, SYS_readlinkat)

AND_64(TWO, truncate, SYS_truncate)
AND_64(TWO, ftruncate, SYS_ftruncate)
AND_64(TWO, fallocate, SYS_fallocate)
AND_64(TWO, posix_fallocate, SYS_fallocate)
TWO(fchmod, SYS_fchmod)
TWO(fchmodat, SYS_fchmodat)
TWO(fchown, SYS_fchown)
TWO(fchownat, SYS_fchownat)
TWO(futimens, SYS_utimensat)
TWO(utimensat, SYS_utimensat)

AND_64(LISTS, readdir, SYS_getdents64)
TWO(getdents64, SYS_getdents64)
ONE(chdir, SYS_chdir)
ONE(fchdir, SYS_fchdir)
TWO(mkdirat, SYS_mkdirat)
PATH(mknod, SYS_mknodat)
TWO(mknodat, SYS_mknodat)
TWO(unlinkat, SYS_unlinkat)
TWO(renameat, SYS_renameat)
TWO(renameat2, SYS_renameat2)
TWO(linkat, SYS_linkat)
TWO(symlink, SYS_symlinkat)
TWO(symlinkat, SYS_symlinkat)

#define ATTRIBUTES(name) TWO(name, SYS_##name) TWO(l##name, SYS_l##name) TWO(f##name, SYS_f##name)

ATTRIBUTES(getxattr)
ATTRIBUTES(setxattr)
ATTRIBUTES(listxattr)
ATTRIBUTES(removexattr)
