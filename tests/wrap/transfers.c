/* Long blocking transfers beside constant collections: each must be whole, and in order. */
#include "wrap/collecting.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>

enum { SIZE = 1 << 20, PIECE = SIZE / 16, SPLIT = 100001 };

static char sent[SIZE], received[SIZE];
static int ends[2];

#define PARTS(buffer) \
    ((struct iovec[]){{buffer, SPLIT}, {NULL, 0}, {(buffer) + SPLIT, SIZE - SPLIT}})
#define MESSAGE(buffer) (&(struct msghdr){.msg_iov = PARTS(buffer), .msg_iovlen = 3})

static void *read_slowly(void *unused)
{
    for (ssize_t done = 0, count; done < SIZE; done += count) {
        await_collections(1);
        count = read(ends[0], received + done, SIZE - done < PIECE ? SIZE - done : PIECE);
        MUST(count > 0);
    }
    return unused;
}

static void *write_slowly(void *unused)
{
    for (size_t done = 0; done < SIZE; done += PIECE) {
        await_collections(1);
        MUST(write(ends[1], sent + done, PIECE) == PIECE);
    }
    return unused;
}

static void finish_transfer(pthread_t peer)
{
    pthread_join(peer, NULL);
    MUST(memcmp(sent, received, SIZE) == 0);
    memset(received, 0, SIZE);
}

#define MUST_BE_WHOLE(peer, call)                    \
    do {                                             \
        pthread_t thread = start_thread(peer, NULL); \
        MUST((call) == SIZE);                        \
        finish_transfer(thread);                     \
    } while (0)

static void prepare(void)
{
    MUST(getrandom(sent, SIZE, 0) == SIZE);
    start_collecting();
}

static void pipes(void)
{
    prepare();
    MUST(pipe(ends) == 0);
    MUST_BE_WHOLE(read_slowly, write(ends[1], sent, SIZE));
    MUST_BE_WHOLE(read_slowly, writev(ends[1], PARTS(sent), 3));
    MUST_BE_WHOLE(read_slowly, RAW(SYS_write, ends[1], sent, SIZE));
    MUST_BE_WHOLE(read_slowly, syscall(SYS_write, ends[1], sent, SIZE));
}

static void sockets(void)
{
    prepare();
    int file = memfd_create("sent", 0);
    MUST(write(file, sent, SIZE) == SIZE);
    MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    MUST_BE_WHOLE(read_slowly, send(ends[1], sent, SIZE, 0));
    MUST_BE_WHOLE(read_slowly, sendmsg(ends[1], MESSAGE(sent), 0));
    MUST_BE_WHOLE(read_slowly, sendfile(ends[1], file, &(off_t){0}, SIZE));
    MUST_BE_WHOLE(write_slowly, recv(ends[0], received, SIZE, MSG_WAITALL));
    MUST_BE_WHOLE(write_slowly, recvmsg(ends[0], MESSAGE(received), MSG_WAITALL));

    /* A short count that is the call's own stays short. */
    MUST(setsockopt(ends[1], SOL_SOCKET, SO_SNDTIMEO, &(struct timeval){0, 50000},
                    sizeof(struct timeval)) == 0);
    ssize_t count = write(ends[1], sent, SIZE);
    MUST(count > 0 && count < SIZE);
    shutdown(ends[1], SHUT_WR);
    MUST(recv(ends[0], received, SIZE, MSG_WAITALL) == count && !memcmp(sent, received, count));
}

static void generators(void)
{
    prepare();
    int device = open("/dev/urandom", O_RDONLY);
    while (collecting_rounds < 40) {
        MUST(getrandom(received, SIZE, 0) == SIZE);
        MUST(read(device, received, SIZE) == SIZE);
    }
}

enum { BATCH = 4 };

static void *send_slowly(void *unused)
{
    for (int i = 0; i < BATCH; i++) {
        MUST(send(ends[1], sent + i, 1, 0) == 1);
        await_collections(2);
    }
    return unused;
}

static void receive_batch(void)
{
    struct iovec parts[BATCH];
    struct mmsghdr messages[BATCH];
    for (int i = 0; i < BATCH; i++) {
        parts[i] = (struct iovec){received + i, 1};
        messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &parts[i], .msg_iovlen = 1}};
    }
    pthread_t peer = start_thread(send_slowly, NULL);
    MUST(recvmmsg(ends[0], messages, BATCH, 0, NULL) == BATCH && !memcmp(sent, received, BATCH));
    MUST(LIBC(recv(ends[0], received, 1, MSG_DONTWAIT)) == -EAGAIN);
    pthread_join(peer, NULL);
    memset(received, 0, BATCH);
}

static void batches(void)
{
    prepare();
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    struct sockaddr *name = (struct sockaddr *)&address;
    socklen_t size = sizeof address;
    ends[0] = socket(AF_INET, SOCK_DGRAM, 0);
    ends[1] = socket(AF_INET, SOCK_DGRAM, 0);
    MUST(!bind(ends[0], name, size) && !getsockname(ends[0], name, &size));
    MUST(connect(ends[1], name, size) == 0);
    receive_batch();
    MUST(setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){60, 0},
                    sizeof(struct timeval)) == 0);
    receive_batch();
}

static void *write_for_ever(void *unused)
{
    while (write(ends[1], sent, SIZE) > 0) {
    }
    return unused;
}

/* No further stop comes to the rescue. */
static void cancelled_halfway(void)
{
    MUST(pipe(ends) == 0);
    pthread_t writer = start_thread(write_for_ever, NULL);
    usleep(30000);
    leak_mib(2);
    usleep(30000);
    MUST(pthread_cancel(writer) == 0);
    MUST(pthread_timedjoin_np(writer, NULL, &(struct timespec){.tv_sec = time(NULL) + 10}) == 0);
}

static void do_nothing(int signal)
{
    (void)signal;
}

static void *write_once(void *unused)
{
    ssize_t count = write(ends[1], sent, SIZE);
    MUST(count > 0 && count < SIZE);
    return unused;
}

/* Even a handler with SA_RESTART ends a call that has moved some bytes. */
static void signalled_halfway(void)
{
    MUST(pipe(ends) == 0);
    pthread_t writer = start_thread(write_once, NULL);
    usleep(30000);
    leak_mib(2);
    usleep(30000);
    catch_signal(SIGUSR1, do_nothing, SA_RESTART);
    MUST(pthread_kill(writer, SIGUSR1) == 0);
    MUST(pthread_timedjoin_np(writer, NULL, &(struct timespec){.tv_sec = time(NULL) + 10}) == 0);
}

static void *write_line_slowly(void *unused)
{
    await_collections(3);
    MUST(write(ends[1], "line\n", 5) == 5);
    return unused;
}

/* stdio passes no wrapper, and /proc does not show the calls of an undumpable process. */
static void stdio_unseen(void)
{
    MUST(prctl(PR_SET_DUMPABLE, 0) == 0 && socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    MUST(getuid() != 0 || setuid(65534) == 0);
    MUST(setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){60, 0},
                    sizeof(struct timeval)) == 0);
    FILE *stream = fdopen(ends[0], "r");
    start_collecting();
    for (int state = PTHREAD_CANCEL_ENABLE; state <= PTHREAD_CANCEL_DISABLE; state++) {
        pthread_setcancelstate(state, NULL);
        start_thread(write_line_slowly, NULL);
        MUST(fgets(received, 8, stream) && strcmp(received, "line\n") == 0);
    }
}

SCENARIO_MAIN(SCENARIO(batches), SCENARIO(cancelled_halfway), SCENARIO(signalled_halfway),
              SCENARIO(stdio_unseen), SCENARIO(pipes), SCENARIO(sockets), SCENARIO(generators))
