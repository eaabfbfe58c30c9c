#include "cli/receive/channel.h"

#include "cli/receive/raw.h"
#include "cli/text.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

/* More callers wait in the listener's queue. A caller is silent while it checks its heap. */
enum { MOST_CALLERS = 128, LONGEST_SILENCE_MS = 300000 };

struct caller {
    int fd, pid;
    struct raw_reader *reader;
};

static void hang_up(void *pointer)
{
    struct caller *caller = pointer;
    raw_reader_close(caller->reader);
    close(caller->fd);
    g_free(caller);
}

struct channel *channel_open(struct report *report, unsigned wishes)
{
    uint64_t token;
    if (getentropy(&token, sizeof token) != 0)
        fail("cannot get random bytes: %s", strerror(errno));
    struct sockaddr_un address;
    socklen_t length = wire_address(token, &address);
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (listener < 0 || bind(listener, &address, length) != 0 || listen(listener, SOMAXCONN) != 0)
        fail("cannot open a Unix socket for reports: %s", strerror(errno));
    struct channel *channel = g_new(struct channel, 1);
    *channel = (struct channel){
        .token = token,
        .wishes = wishes,
        .report = report,
        .listener = listener,
        .callers = g_ptr_array_new_with_free_func(hang_up),
        .roll = roll_new(),
    };
    return channel;
}

/* The kernel gives the process's id as this namespace sees it. */
static void answer(struct channel *channel)
{
    int fd = accept4(channel->listener, NULL, NULL, SOCK_CLOEXEC);
    if (fd < 0 && errno != EAGAIN && errno != ECONNABORTED && errno != EINTR)
        fail("cannot take a report: %s", strerror(errno));
    if (fd < 0)
        return;
    struct ucred peer = {0};
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    struct caller *caller = g_new(struct caller, 1);
    struct sender sender = {peer.pid, ++channel->connections};
    *caller = (struct caller){fd, peer.pid, raw_reader_open(channel, sender)};
    g_ptr_array_add(channel->callers, caller);
}

/* Returns whether more is to come. */
static bool listen_to(const struct caller *caller)
{
    uint8_t chunk[1 << 16];
    ssize_t length = read(caller->fd, chunk, sizeof chunk);
    return length > 0 && raw_reader_feed(caller->reader, chunk, (size_t)length);
}

bool channel_serve(struct channel *channel, int other_fd, int timeout_ms)
{
    struct pollfd watched[MOST_CALLERS + 2];
    guint count = channel->callers->len;
    for (guint i = 0; i < count; i++) {
        const struct caller *caller = channel->callers->pdata[i];
        watched[i] = (struct pollfd){.fd = caller->fd, .events = POLLIN};
    }
    int listener = count < MOST_CALLERS ? channel->listener : -1;
    watched[count] = (struct pollfd){.fd = listener, .events = POLLIN};
    watched[count + 1] = (struct pollfd){.fd = other_fd, .events = POLLIN};
    if (poll(watched, count + 2, timeout_ms) == 0)
        return false;
    for (guint i = count; i-- > 0;) {
        if (watched[i].revents && !listen_to(channel->callers->pdata[i]))
            g_ptr_array_remove_index(channel->callers, i);
    }
    if (watched[count].revents)
        answer(channel);
    return true;
}

bool channel_heard_from(const struct channel *channel, int pid)
{
    for (guint i = 0; i < channel->callers->len; i++) {
        const struct caller *caller = channel->callers->pdata[i];
        if (caller->pid == pid)
            return true;
    }
    return channel->vitals || report_has_process(channel->report, pid);
}

void channel_finish(struct channel *channel)
{
    while (channel_serve(channel, -1, channel->callers->len > 0 ? LONGEST_SILENCE_MS : 0)) {
    }
    g_ptr_array_set_size(channel->callers, 0);
    close(channel->listener);
}
