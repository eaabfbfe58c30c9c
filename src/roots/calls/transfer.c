/* Runs in the stop signal's handler. The kernel has already accepted each pointer read here. */
#include "roots/calls/transfer.h"

#include "os/syscall.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/major.h>
#include <sys/stat.h>

enum channel { OTHER = 1, FILE_DATA = 2, PIPE = 4, STREAM = 8, TERMINAL = 16, GENERATOR = 32 };
enum layout { BUFFER, VECTORS, MESSAGE, BARE_BUFFER, COUNT_ONLY, BATCH };

struct transfer {
    short number;
    uint8_t layout;
    uint8_t channels; /* those on which it returns only when complete */
    uint8_t flags;    /* which argument has the MSG_ flags; 0 if none */
    bool receives;
};

static const struct transfer transfers[] = {
    {SYS_write, BUFFER, .channels = PIPE | STREAM | TERMINAL},
    {SYS_writev, VECTORS, .channels = PIPE | STREAM | TERMINAL},
    {SYS_sendto, BUFFER, STREAM, .flags = 3},
    {SYS_sendmsg, MESSAGE, STREAM, .flags = 2},
    {SYS_sendfile, COUNT_ONLY, .channels = STREAM | FILE_DATA},
    {SYS_recvfrom, BUFFER, STREAM, .flags = 3, .receives = true},
    {SYS_recvmsg, MESSAGE, STREAM, .flags = 2, .receives = true},
    {SYS_recvmmsg, .layout = BATCH},
    {SYS_read, BUFFER, GENERATOR, .receives = true},
    {SYS_getrandom, .layout = BARE_BUFFER},
};

static const struct transfer *find_transfer(long number)
{
    for (size_t i = 0; i < COUNT_OF(transfers); i++) {
        if (transfers[i].number == number)
            return &transfers[i];
    }
    return NULL;
}

static enum channel device_channel(dev_t device)
{
    enum { ZERO = 5, FULL = 7, RANDOM = 8, URANDOM = 9 };
    unsigned family = (unsigned)(device >> 8 & 0xfff), member = (unsigned)(device & 0xff);
    /* Not the whole family: /dev/kmsg gives one record for each read. */
    if (family == MEM_MAJOR &&
        (member == ZERO || member == FULL || member == RANDOM || member == URANDOM))
        return GENERATOR;
    bool is_terminal = family == TTY_MAJOR || family == TTYAUX_MAJOR ||
                       family - UNIX98_PTY_SLAVE_MAJOR < UNIX98_PTY_MAJOR_COUNT;
    return is_terminal ? TERMINAL : OTHER;
}

static enum channel find_channel(int fd)
{
    struct stat status = {0};
    int type = 0;
    os_syscall(SYS_fstat, fd, &status);
    switch (status.st_mode & S_IFMT) {
    case S_IFREG:
    case S_IFBLK:
        return FILE_DATA;
    case S_IFIFO:
        return PIPE;
    case S_IFCHR:
        return device_channel(status.st_rdev);
    case S_IFSOCK:
        os_syscall(SYS_getsockopt, fd, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){sizeof type});
        return type == SOCK_STREAM ? STREAM : OTHER;
    default:
        return OTHER;
    }
}

static bool descriptor_is_file(int fd)
{
    return find_channel(fd) == FILE_DATA;
}

bool call_waits_on_file(long number, const uintptr_t arguments[6])
{
    struct blocking_call call = blocking_call_describe(number, arguments);
    return blocking_call_is_on_descriptor(call) ? descriptor_is_file((int)arguments[0])
                                                : call.wait == WAIT_FILE || number == SYS_openat;
}

bool descriptor_may_block(int fd)
{
    return !(os_syscall(SYS_fcntl, fd, F_GETFL) & O_NONBLOCK) && !descriptor_is_file(fd);
}

static bool descriptor_waits_for_all(const struct transfer *transfer, int fd, bool hearsay)
{
    long mode = os_syscall(SYS_fcntl, fd, F_GETFL);
    /* The mode can prove that the call was not its own opposite. */
    bool one_way = (mode & O_ACCMODE) == (transfer->receives ? O_RDONLY : O_WRONLY);
    return !(mode & O_NONBLOCK) && (one_way || !hearsay) && (transfer->channels & find_channel(fd));
}

static bool flags_wait_for_all(const struct transfer *transfer, const uintptr_t arguments[6])
{
    if (transfer->flags == 0)
        return true;
    int flags = (int)arguments[transfer->flags];
    if (flags & (MSG_DONTWAIT | MSG_PEEK | MSG_OOB | MSG_ERRQUEUE))
        return false;
    /* The first part's result has replaced the size of the room for control data. */
    bool wants_control = transfer->layout == MESSAGE && transfer->receives &&
                         ((const struct msghdr *)arguments[1])->msg_control;
    return !transfer->receives || ((flags & MSG_WAITALL) && !wants_control);
}

static struct msghdr vectors_of(enum layout layout, const uintptr_t arguments[6])
{
    if (layout == VECTORS)
        return (struct msghdr){.msg_iov = (struct iovec *)arguments[1], .msg_iovlen = arguments[2]};
    const struct msghdr *message = (const struct msghdr *)arguments[1];
    return (struct msghdr){.msg_iov = message->msg_iov, .msg_iovlen = message->msg_iovlen};
}

static size_t size_argument(enum layout layout)
{
    return layout == COUNT_ONLY ? 3 : 2 - (layout == BARE_BUFFER);
}

static size_t total_size(enum layout layout, const uintptr_t arguments[6])
{
    if (layout != VECTORS && layout != MESSAGE)
        return arguments[size_argument(layout)];
    struct msghdr all = vectors_of(layout, arguments);
    size_t size = 0;
    for (size_t i = 0; i < all.msg_iovlen; i++)
        size += all.msg_iov[i].iov_len;
    return size;
}

/* recvmmsg returns the messages that it has. Some kernels save what ended it as the socket's error,
 * where the next call would find it, and there is no way to look at that without taking it. Others
 * leave no trace, so a batch with no other reason to be short was interrupted. */
static bool take_interruption_of_batch(const uintptr_t arguments[6], size_t done)
{
    enum { KERNEL_RESTART = 512 }; /* ERESTARTSYS */
    int fd = (int)arguments[0], error = 0;
    const struct timespec *time_left = (const struct timespec *)arguments[4];
    if (done >= (unsigned)arguments[2] ||
        (arguments[3] & (MSG_DONTWAIT | MSG_WAITFORONE | MSG_OOB | MSG_ERRQUEUE)) ||
        (time_left && time_left->tv_sec == 0 && time_left->tv_nsec == 0) ||
        !descriptor_may_block(fd))
        return false;
    os_syscall(SYS_getsockopt, fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    return error == 0 || error == KERNEL_RESTART || error == EINTR;
}

bool transfer_was_cut_short(struct call_identity identity, const uintptr_t arguments[6],
                            size_t done)
{
    const struct transfer *transfer = find_transfer(identity.number);
    if (transfer == NULL)
        return false;
    if (transfer->layout == BATCH)
        return take_interruption_of_batch(arguments, done);
    if (transfer->layout != BARE_BUFFER &&
        !descriptor_waits_for_all(transfer, (int)arguments[0], identity.hearsay))
        return false;
    return flags_wait_for_all(transfer, arguments) &&
           done < total_size(transfer->layout, arguments);
}

/* A name and control data go with the first part only. */
static bool skip_done_vectors(struct call_record *record, enum layout layout)
{
    struct iovec *rest = call_record_vectors(record);
    if (rest == NULL)
        return false;
    struct msghdr all = vectors_of(layout, record->frame.arguments);
    size_t count = 0, to_skip = record->frame.done;
    for (size_t i = 0; i < min_size(all.msg_iovlen, IOV_MAX); i++) {
        struct iovec part = all.msg_iov[i];
        size_t skipped = min_size(to_skip, part.iov_len);
        to_skip -= skipped;
        if (skipped < part.iov_len)
            rest[count++] = (struct iovec){(char *)part.iov_base + skipped, part.iov_len - skipped};
    }
    record->message = (struct msghdr){.msg_iov = rest, .msg_iovlen = count};
    if (layout == MESSAGE) {
        record->frame.issued[1] = (uintptr_t)&record->message;
    } else {
        record->frame.issued[1] = (uintptr_t)rest;
        record->frame.issued[2] = count;
    }
    return true;
}

bool transfer_skip_done(struct call_record *record)
{
    struct resume_frame *frame = &record->frame;
    enum layout layout = find_transfer(frame->number)->layout;
    if (layout == VECTORS || layout == MESSAGE)
        return skip_done_vectors(record, layout);
    size_t size = size_argument(layout), unit = layout == BATCH ? sizeof(struct mmsghdr) : 1;
    frame->issued[size] = frame->arguments[size] - frame->done;
    if (layout != COUNT_ONLY)
        frame->issued[size - 1] = frame->arguments[size - 1] + frame->done * unit;
    return true;
}
