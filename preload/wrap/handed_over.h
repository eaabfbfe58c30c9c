/* Keeps blocks whose only pointer may be on its way through the kernel, until they are freed.
 *
 * Each function is called before the system call, since afterwards the receiver may already have
 * freed the block or the message. Each takes any address, and is safe in a signal handler. */
#pragma once

#include "base/compiler.h"

#include <signal.h>
#include <sys/socket.h>

/* In place of a descriptor, for what is known to be a queue. */
enum { ANY_QUEUE = -1 };

/* For short messages, unless `fd` is a file, or a device other than FUSE's. */
void hand_over_bytes(int fd, const void *bytes, size_t size);
void hand_over_vectors(int fd, const struct iovec *parts, size_t count);
void hand_over_message(int fd, const struct msghdr *message);
void hand_over_messages(int fd, const struct mmsghdr *messages, size_t count);

/* For a System V message, whose `size` does not count its type. */
static inline void hand_over_typed(const void *message, size_t size)
{
    hand_over_bytes(ANY_QUEUE, message, sizeof(long) + size);
}

/* For the pointer stored at `field`, in a structure that may be NULL or unreadable. */
#define HAND_OVER_FIELD(type, structure, field) \
    hand_over_word_at((uintptr_t)(structure) + offsetof(type, field))
void hand_over_word_at(uintptr_t address);

/* Never faults. Always false after hand_over_stop. */
bool argument_is_readable(const void *bytes, size_t size);

/* Once nothing will be reclaimed again, and a system call of ours might be fatal. */
void hand_over_stop(void);
