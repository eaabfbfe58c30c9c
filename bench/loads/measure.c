/* Usage: measure RUNS [NAME=VALUE...] PROGRAM [ARGUMENT...]
 * Prints the mean time and the mean peak memory of a program. The kernel counts the memory of a
 * forked parent towards its child's peak, so the parent has to be as small as this one. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "load.h"

/* Returns the peak in KiB. */
static long run_once(char **command)
{
    pid_t child = fork();
    if (child == 0) {
        execvp(command[0], command);
        perror(command[0]);
        _exit(127);
    }
    int status = 0;
    struct rusage usage = {0};
    require(child > 0 && wait4(child, &status, 0, &usage) == child, "cannot start a process");
    require(!WIFSIGNALED(status), strsignal(WTERMSIG(status)));
    if (WEXITSTATUS(status) != 0)
        exit(WEXITSTATUS(status));
    return usage.ru_maxrss;
}

int main(int argc, char **argv)
{
    const char *usage = "usage: measure RUNS [NAME=VALUE...] PROGRAM [ARGUMENT...]";
    require(argc > 2, usage);
    long runs = strtol(argv[1], NULL, 10);
    char **command = argv + 2;
    while (*command != NULL && strchr(*command, '=') != NULL)
        putenv(*command++);
    require(runs > 0 && *command != NULL, usage);

    long total_kib = 0;
    double start = seconds_now();
    for (long run = 0; run < runs; run++)
        total_kib += run_once(command);
    report("time_ms", (seconds_now() - start) * 1e3 / (double)runs);
    report("peak_mib", (double)total_kib / 1024 / (double)runs);
    return 0;
}
