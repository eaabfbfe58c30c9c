/* Formatted output that never allocates, keeps errno, and is safe in a signal handler. */
#pragma once

#include "base/compiler.h"

#include <stdarg.h>

struct writer {
    int fd;      /* -1: the text stays in the buffer, cut to fit */
    bool failed; /* a write failed, or the text was cut */
    char *buffer;
    size_t capacity, length;
};

#define WRITER_TO_FD(descriptor, array) \
    ((struct writer){.fd = (descriptor), .buffer = (array), .capacity = sizeof(array)})
#define WRITER_TO_ARRAY(array) WRITER_TO_FD(-1, array)

void writer_put(struct writer *writer, const char *bytes, size_t length);

/* Knows %s, %.*s, %c, %p, %% and %d, %u, %x, these with an l or z and a width such as 03. */
PRINTF_LIKE(2) void writer_print(struct writer *writer, const char *format, ...);
void writer_print_list(struct writer *writer, const char *format, va_list arguments);

/* "512 bytes", "1.5 MiB". */
void writer_size(struct writer *writer, uint64_t bytes);

/* Nanoseconds as milliseconds with three decimals and no unit. */
void writer_milliseconds(struct writer *writer, uint64_t nanoseconds);

/* Text from the program, with control characters as \xNN so that it cannot drive a terminal. */
void writer_plain_text(struct writer *writer, const char *bytes, size_t length);

/* Returns false if any output was lost. */
bool writer_flush(struct writer *writer);

/* Before a seccomp filter, which might kill for the call that drops a failed write's signal. That
 * signal then stays blocked instead. */
void writer_expect_sandbox(void);

/* The text of a writer without a descriptor. */
const char *writer_string(struct writer *writer);
