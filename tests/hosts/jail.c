/* Daemons that call chroot. Each scenario keeps a way out of its own, and takes it only to write
 * its statistics. */
#include "hosts/ring.h"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/stat.h>

enum { DESCRIPTORS = 2048 };

static void *globals[BLOCK_COUNT];
static int outside;

static void enter_jail(void)
{
    NEEDS(getuid() == 0);
    outside = open("/", O_RDONLY);
    NEEDS(chroot("/dev") == 0 && chdir("/") == 0);
    MUST(access("/proc", F_OK) != 0);
}

static int count_descriptors(mode_t type)
{
    int count = 0;
    struct stat status;
    for (int fd = 3; fd < DESCRIPTORS; fd++)
        count += fd != outside && fstat(fd, &status) == 0 && (status.st_mode & S_IFMT) == type;
    return count;
}

static void leave_jail(void)
{
    MUST(count_descriptors(S_IFDIR) == 0);
    MUST(fchdir(outside) == 0 && chroot(".") == 0);
    MUST(count_descriptors(S_IFREG) == 0);
}

static void threads_old_and_new(void)
{
    pthread_t old = start_thread(hold_on_stack, NULL);
    enter_jail();
    MUST(seteuid(NOBODY) == 0);
    churn_while_held();
    MUST(pthread_join(old, NULL) == 0);
    for (int round = 0; round < 3; round++)
        churn_beside(hold_on_stack);
    hold_in(globals);
    hold_in(map_pages(PAGE, MAP_SHARED, -1));
    MUST(seteuid(0) == 0);
    leave_jail();
}

static NOINLINE void fill_set(int set)
{
    for (int id = 0; id < BLOCK_COUNT; id++) {
        struct epoll_event event = {EPOLLIN, {.ptr = make_block(id)}};
        MUST(epoll_ctl(set, EPOLL_CTL_ADD, eventfd(1, 0), &event) == 0);
    }
}

static void held_by_kernel(void)
{
    enter_jail();
    int set = epoll_create1(0);
    fill_set(set);
    churn();
    struct epoll_event events[BLOCK_COUNT];
    MUST(epoll_wait(set, events, BLOCK_COUNT, 0) == BLOCK_COUNT);
    for (int id = 0; id < BLOCK_COUNT; id++)
        check_block(events[id].data.ptr, id);
    leave_jail();
}

static void busy_ring(void)
{
    enter_jail();
    ring_open();
    churn();
    int event = eventfd(0, 0);
    ring_submit((struct io_uring_sqe){IORING_OP_POLL_ADD, .fd = event, .poll_events = POLLIN},
                BLOCK_COUNT);
    churn();
    MUST(eventfd_write(event, 1) == 0);
    ring_check_completions(BLOCK_COUNT);
    leave_jail();
}

/* The held files describe the parent, so the child must not collect by them. */
static void forks(void)
{
    enter_jail();
    churn();
    pid_t child = fork();
    if (child == 0) {
        MUST(count_descriptors(S_IFREG) == 0);
        hold_in(map_pages(PAGE, MAP_PRIVATE, -1));
    } else {
        expect_success_of(child);
    }
    leave_jail();
}

/* The program's own files take the numbers. */
static void closes_everything(void)
{
    enter_jail();
    churn();
    closefrom(outside + 1);
    int zeros = open("/zero", O_RDONLY), copies = 1;
    while (copies < 1010 && dup(zeros) >= 0)
        copies++;
    hold_in(globals);
    MUST(count_descriptors(S_IFCHR) == copies);
    leave_jail();
}

SCENARIO_MAIN(SCENARIO(threads_old_and_new), SCENARIO(held_by_kernel), SCENARIO(busy_ring),
              SCENARIO(forks), SCENARIO(closes_everything))
