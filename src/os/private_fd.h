/* A descriptor held inside someone else's process, which may close it and reuse its number. */
#pragma once

#include "base/compiler.h"

/* Zero-filled, it holds nothing. */
struct private_fd {
    int number; /* 0 if none */
    uint64_t device, inode;
};

/* Holds a copy of `fd`, at a number high enough to stay out of the program's way. */
bool private_fd_hold(struct private_fd *held, int fd);

/* Notes the file of `fd` for private_fd_matches, and holds nothing. */
bool private_fd_identify(struct private_fd *held, int fd);

/* Whether `fd` is open on the file that was held. */
bool private_fd_matches(const struct private_fd *held, int fd);

/* The number, or -1 if the program has closed it. */
int private_fd_get(struct private_fd *held);

void private_fd_close(struct private_fd *held);
