#include "support/launch.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* An emulator needs longer. */
static int time_limit_ms(void)
{
    return 120000 * (int)strtol(getenv("CGC_TEST_SLOWDOWN") ?: "1", NULL, 10);
}

static char *take_contents(int fd)
{
    size_t size = (size_t)lseek(fd, 0, SEEK_END);
    char *text = calloc(size + 1, 1);
    cr_assert_eq(pread(fd, text, size, 0), (ssize_t)size);
    close(fd);
    return text;
}

static json_t *take_statistics(const char *folder)
{
    char pattern[64];
    snprintf(pattern, sizeof pattern, "%s/*", folder);
    json_t *all = json_array();
    glob_t files = {0};
    glob(pattern, 0, NULL, &files);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        json_error_t error;
        json_t *document = json_load_file(files.gl_pathv[i], 0, &error);
        cr_assert_not_null(document, "%s: %s", files.gl_pathv[i], error.text);
        json_array_append_new(all, document);
        unlink(files.gl_pathv[i]);
    }
    globfree(&files);
    rmdir(folder);
    return all;
}

static _Noreturn void become(const char *command, const char *options, const char *folder)
{
    char *all_options;
    if (options && asprintf(&all_options, "stats=%s/%%p,%s", folder, options) > 0) {
        setenv("CGC_OPTIONS", all_options, 1);
        setenv("LD_PRELOAD", LIBRARY_PATH, 1);
    }
    unsetenv("BXFI_MAP"); /* Criterion's own: it would make a nested test binary a worker */
    for (int number = 1; number < NSIG; number++) /* nohup and `&` pass some on as ignored */
        signal(number, SIG_DFL);
    setpgid(0, 0);
    dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
    closefrom(3);
    execlp("bash", "bash", "-o", "pipefail", "-c", command, NULL);
    _exit(127);
}

/* A hang may not come again, so its one appearance must tell where each thread was. */
static void show_threads(pid_t process)
{
    char script[256];
    snprintf(script, sizeof script,
             "show() { for t in /proc/$1/task/*; do echo $t $(cat $t/comm $t/wchan; echo; "
             "grep State $t/status; cat $t/syscall); for c in $(cat $t/children); do show $c; "
             "done; done; }; show %d >&2",
             process);
    if (system(script) != 0)
        fputs("The threads could not be listed.\n", stderr);
}

static void await(pid_t child, const char *command, struct launch *run)
{
    struct pollfd exited = {.fd = (int)syscall(SYS_pidfd_open, child, 0), .events = POLLIN};
    bool in_time = poll(&exited, 1, time_limit_ms()) == 1;
    close(exited.fd);
    if (!in_time) {
        show_threads(child);
        kill(-child, SIGKILL);
    }
    int status;
    struct rusage usage;
    cr_assert_eq(wait4(child, &status, 0, &usage), child);
    cr_assert(in_time, "timed out: %s", command);
    run->status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    run->peak_kib = usage.ru_maxrss;
}

struct launch launch(const char *options, const char *format, ...)
{
    char *command, folder[] = "/tmp/cgc-test-XXXXXX";
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&command, format, arguments);
    va_end(arguments);
    cr_assert(length > 0 && mkdtemp(folder));
    chmod(folder, 01777); /* the program may change its user */

    int output = memfd_create("output", 0), errors = memfd_create("errors", 0);
    fcntl(output, F_SETFL, O_APPEND);
    fcntl(errors, F_SETFL, O_APPEND);
    pid_t child = fork();
    cr_assert_geq(child, 0);
    if (child == 0) {
        dup2(output, STDOUT_FILENO);
        dup2(errors, STDERR_FILENO);
        become(command, options, folder);
    }
    struct launch run;
    await(child, command, &run);
    free(command);
    run.output = take_contents(output);
    run.errors = take_contents(errors);
    run.stats = take_statistics(folder);
    return run;
}

double launch_stat(const struct launch *run, const char *key)
{
    const char *dot = strchrnul(key, '.');
    double sum = 0;
    for (size_t i = 0; i < json_array_size(run->stats); i++) {
        json_t *value = json_object_getn(json_array_get(run->stats, i), key, (size_t)(dot - key));
        cr_assert_not_null(value, "no statistic %s", key);
        sum += json_number_value(*dot ? json_object_get(value, dot + 1) : value);
    }
    return sum;
}

void expect_collected(const struct launch *run)
{
    cr_assert_eq(run->status, 0, "status %d: %s", run->status, run->errors);
    cr_assert_gt(launch_stat(run, "collections"), 0, "no collection ran");
    cr_assert_gt(launch_stat(run, "reclaimed_bytes"), 0, "nothing was reclaimed");
}
