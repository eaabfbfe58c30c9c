/* For scenario programs that act while a snapshot marks. */
#pragma once

#include "support/scenario.h"

#include <cgc.h>
#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define MIB ((size_t)1 << 20)

static void **volatile ballast;

HELPER uint64_t collections(void)
{
    struct cgc_stats stats;
    cgc_get_stats(&stats, sizeof stats);
    return stats.collections;
}

HELPER void leak_through_three_cycles(void)
{
    for (uint64_t enough = collections() + 3, mib = 0; collections() < enough; mib++) {
        MUST(mib < 2000);
        leak_mib(1);
    }
}

HELPER long read_number(const char *path)
{
    char text[32] = "";
    int file = open(path, O_RDONLY);
    long number = file >= 0 && read(file, text, sizeof text - 1) > 0 ? strtol(text, NULL, 10) : 0;
    close(file);
    return number;
}

/* These allocate nothing, or the cycle would move on. */

HELPER size_t list_threads(long ids[static 8])
{
    char entries[1024];
    int folder = open("/proc/self/task", O_RDONLY | O_DIRECTORY);
    ssize_t length = getdents64(folder, entries, sizeof entries);
    size_t count = 0;
    for (ssize_t at = 0; at < length && count < 8;) {
        const struct dirent64 *entry = (const void *)(entries + at);
        if (entry->d_name[0] != '.')
            ids[count++] = strtol(entry->d_name, NULL, 10);
        at += entry->d_reclen;
    }
    close(folder);
    return count;
}

HELPER pid_t find_child(void)
{
    long ids[8], child = 0;
    for (size_t left = list_threads(ids); left > 0 && child == 0; left--) {
        char path[64];
        snprintf(path, sizeof path, "/proc/self/task/%ld/children", ids[left - 1]);
        child = read_number(path);
    }
    return (pid_t)child;
}

/* A list takes long to mark, and no second marker can help. */
HELPER void add_ballast(void)
{
    cgc_disable();
    for (size_t made = 0; made < 48 * MIB; made += 16) {
        void **node = malloc(sizeof *node);
        *node = ballast;
        ballast = node;
    }
    cgc_enable();
}

HELPER bool is_stopped(pid_t process)
{
    siginfo_t details = {0};
    /* Not through libc, whose wrapper would end the helper. */
    long result = RAW(SYS_waitid, P_PID, process, &details, WSTOPPED | WEXITED | WNOWAIT | __WALL);
    return result == 0 && details.si_code == CLD_STOPPED;
}

/* Leaks until there is a snapshot, and stops that, so that the cycle stays where it is. */
HELPER pid_t catch_snapshot(void)
{
    if (ballast == NULL)
        add_ballast();
    for (size_t leaked = 0;; leaked += 32 << 10) {
        MUST(leaked < 4000 * MIB);
        for (int i = 0; i < 32; i++)
            memset(malloc(1000), 0x7e, 1000);
        pid_t child = find_child();
        if (child != 0 && kill(child, SIGSTOP) == 0 && is_stopped(child))
            return child;
    }
}
