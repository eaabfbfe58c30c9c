/* Long blocking transfers beside constant collections: each must be whole, and in order. */
#include "wrap/collecting.h"

#include <fcntl.h>
#include <sys/mman.h>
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

SCENARIO_MAIN(SCENARIO(pipes), SCENARIO(sockets), SCENARIO(generators))
