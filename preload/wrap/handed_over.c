#include "preload/wrap/handed_over.h"

#include "heap/keep.h"
#include "os/readable.h"

#include <limits.h>
#include <linux/major.h>
#include <string.h>
#include <sys/stat.h>

enum { SHORT_MESSAGE = 1024 };

/* The highest byte of an address. It is the same all over a terabyte of heap. */
enum {
    TOP_BYTE = 5,
    TOP_SHIFT = 8 * TOP_BYTE,
    TOP_MASK = (1 << (ARCH_ADDRESS_BITS - TOP_SHIFT)) - 1
};

static _Atomic bool stopped;

void hand_over_stop(void)
{
    stopped = true;
}

/* Most messages are near the top of the stack, or in blocks too small for a guard page. Only the
 * rest cost a system call. */
bool argument_is_readable(const void *bytes, size_t size)
{
    uintptr_t start = (uintptr_t)bytes, last = start + size - 1;
    uintptr_t here = (uintptr_t)__builtin_frame_address(0);
    if (start < PROTECTION_GRAIN || stopped)
        return false;
    if (same_grain(start, here) && same_grain(last, here))
        return true;
    struct block block;
    if (block_find(start, &block) && block.span->slot_size < PROTECTION_GRAIN &&
        range_contains(block_slot(block), last))
        return true;
    return readable_length(start, size) == size;
}

/* The kernel keeps the handles in a FUSE or CUSE server's replies, and sends them back later. */
static bool is_fuse(dev_t device)
{
    enum { CUSE = MISC_MAJOR << 8 | 203, FUSE = MISC_MAJOR << 8 | 229 };
    return device == FUSE || device == CUSE;
}

static bool is_queue(int fd)
{
    struct stat status = {0};
    if (fd == ANY_QUEUE)
        return true;
    if (os_syscall(SYS_fstat, fd, &status) != 0)
        return false;
    return S_ISCHR(status.st_mode) ? is_fuse(status.st_rdev)
                                   : !S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode);
}

static uintptr_t word_at(uintptr_t address)
{
    uintptr_t word;
    memcpy(&word, (const void *)address, sizeof word);
    return word;
}

/* Whether a word at one of the addresses in `starts` may point into the heap. An aligned group
 * never crosses into another page. */
static bool has_heap_word(struct range starts, uint8_t top_byte)
{
    uintptr_t group = align_down(starts.start + TOP_BYTE, ARCH_BYTE_GROUP);
    for (; group < starts.end + TOP_BYTE; group += ARCH_BYTE_GROUP) {
        uint64_t matches = arch_match_bytes((const uint8_t *)group, TOP_MASK, top_byte);
        for (; matches != 0; matches &= matches - 1) {
            uintptr_t start = group + (uintptr_t)__builtin_ctzll(matches) - TOP_BYTE;
            if (range_contains(starts, start) && heap_may_contain(word_at(start)))
                return true;
        }
    }
    return false;
}

static bool may_hold_pointer(struct range starts)
{
    uintptr_t last = page_address(page_map.horizon) >> TOP_SHIFT;
    for (uintptr_t top_byte = page_address(0) >> TOP_SHIFT; top_byte <= last; top_byte++) {
        if (has_heap_word(starts, (uint8_t)top_byte))
            return true;
    }
    return false;
}

void hand_over_bytes(int fd, const void *bytes, size_t size)
{
    if (size < sizeof(uintptr_t) || size > SHORT_MESSAGE || !argument_is_readable(bytes, size))
        return;
    struct range starts = {(uintptr_t)bytes, (uintptr_t)bytes + size - sizeof(uintptr_t) + 1};
    if (!may_hold_pointer(starts) || !is_queue(fd))
        return;
    for (uintptr_t start = starts.start; start < starts.end; start++)
        heap_keep_until_freed(word_at(start));
}

void hand_over_vectors(int fd, const struct iovec *parts, size_t count)
{
    if (count == 0 || count > IOV_MAX || !argument_is_readable(parts, count * sizeof *parts))
        return;
    size_t room = SHORT_MESSAGE;
    for (size_t i = 0; i < count; i++) {
        if (parts[i].iov_len > room)
            return;
        room -= parts[i].iov_len;
    }
    for (size_t i = 0; i < count; i++)
        hand_over_bytes(fd, parts[i].iov_base, parts[i].iov_len);
}

void hand_over_message(int fd, const struct msghdr *message)
{
    if (argument_is_readable(message, sizeof *message))
        hand_over_vectors(fd, message->msg_iov, message->msg_iovlen);
}

void hand_over_messages(int fd, const struct mmsghdr *messages, size_t count)
{
    for (size_t i = 0; messages && i < min_size(count, IOV_MAX); i++)
        hand_over_message(fd, &messages[i].msg_hdr);
}

void hand_over_word_at(uintptr_t address)
{
    if (argument_is_readable((const void *)address, sizeof(uintptr_t)))
        heap_keep_until_freed(word_at(address));
}
