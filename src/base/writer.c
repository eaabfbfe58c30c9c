#include "base/writer.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static _Atomic bool may_be_sandboxed;

void writer_expect_sandbox(void)
{
    may_be_sandboxed = true;
}

static uint64_t signal_bit(int signal)
{
    return UINT64_C(1) << (signal - 1);
}

/* Drops the signal that a failed write raised, unless the program's own was pending already.
 * Returns the signals that must stay blocked. */
static uint64_t drop_signal(int error, uint64_t pending_before)
{
    if (error != EPIPE && error != EFBIG)
        return 0;
    uint64_t raised = signal_bit(error == EPIPE ? SIGPIPE : SIGXFSZ);
    if (may_be_sandboxed)
        return raised;
    if (!(pending_before & raised))
        syscall(SYS_rt_sigtimedwait, &raised, NULL, &(struct timespec){0}, sizeof raised);
    return 0;
}

/* A closed pipe, or a limit on the size of files, must not end the program for our output. write()
 * would be a cancellation point. */
static long write_without_signal(int fd, const char *bytes, size_t size)
{
    uint64_t fatal = signal_bit(SIGPIPE) | signal_bit(SIGXFSZ), mask = 0, pending = 0;
    syscall(SYS_rt_sigprocmask, SIG_BLOCK, &fatal, &mask, sizeof mask);
    if ((mask & fatal) && !may_be_sandboxed)
        syscall(SYS_rt_sigpending, &pending, sizeof pending);
    long written = syscall(SYS_write, fd, bytes, size);
    int error = written < 0 ? errno : 0;
    mask |= drop_signal(error, pending);
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof mask);
    return written < 0 ? -error : written;
}

bool writer_flush(struct writer *writer)
{
    int saved_errno = errno;
    for (size_t done = 0; done < writer->length && !writer->failed;) {
        long written =
            write_without_signal(writer->fd, writer->buffer + done, writer->length - done);
        if (written > 0)
            done += (size_t)written;
        else if (written != -EINTR)
            writer->failed = true;
    }
    writer->length = 0;
    errno = saved_errno;
    return !writer->failed;
}

void writer_put(struct writer *writer, const char *bytes, size_t length)
{
    for (;;) {
        /* The last byte is kept for the terminator that writer_string adds. */
        size_t part = min_size(length, writer->capacity - 1 - writer->length);
        memcpy(writer->buffer + writer->length, bytes, part);
        writer->length += part;
        if (part == length)
            return;
        if (writer->fd < 0) {
            writer->failed = true;
            return;
        }
        writer_flush(writer);
        bytes += part;
        length -= part;
    }
}

const char *writer_string(struct writer *writer)
{
    writer->buffer[writer->length] = '\0';
    return writer->buffer;
}

struct conversion {
    char letter, padding;
    bool is_long, has_precision;
    size_t width;
};

static const char *parse_conversion(const char *format, struct conversion *conversion)
{
    *conversion = (struct conversion){.padding = *format == '0' ? '0' : ' '};
    for (; *format >= '0' && *format <= '9'; format++)
        conversion->width = conversion->width * 10 + (size_t)(*format - '0');
    if (format[0] == '.' && format[1] == '*') {
        conversion->has_precision = true;
        format += 2;
    }
    for (; *format == 'l' || *format == 'z'; format++)
        conversion->is_long = true;
    conversion->letter = *format;
    return format + 1;
}

static void put_number(struct writer *writer, uint64_t value, struct conversion conversion)
{
    unsigned base = conversion.letter == 'x' || conversion.letter == 'p' ? 16 : 10;
    char digits[24];
    size_t first = sizeof digits;
    do {
        digits[--first] = "0123456789abcdef"[value % base];
        value /= base;
    } while (value != 0);
    while (first > 0 && sizeof digits - first < conversion.width)
        digits[--first] = conversion.padding;
    writer_put(writer, digits + first, sizeof digits - first);
}

static void put_signed(struct writer *writer, long value, struct conversion conversion)
{
    if (value < 0)
        writer_put(writer, "-", 1);
    put_number(writer, value < 0 ? -(uint64_t)value : (uint64_t)value, conversion);
}

void writer_print_list(struct writer *writer, const char *format, va_list arguments)
{
    for (;;) {
        const char *percent = strchrnul(format, '%');
        writer_put(writer, format, (size_t)(percent - format));
        if (*percent == '\0')
            return;
        struct conversion conversion;
        format = parse_conversion(percent + 1, &conversion);
        switch (conversion.letter) {
        case 's': {
            size_t limit = conversion.has_precision ? (size_t)va_arg(arguments, int) : SIZE_MAX / 2;
            const char *text = va_arg(arguments, const char *);
            writer_put(writer, text, strnlen(text, limit));
            break;
        }
        case 'c':
            writer_put(writer, &(char){(char)va_arg(arguments, int)}, 1);
            break;
        case 'd':
            put_signed(writer,
                       conversion.is_long ? va_arg(arguments, long) : va_arg(arguments, int),
                       conversion);
            break;
        case 'u':
        case 'x':
            put_number(writer,
                       conversion.is_long ? va_arg(arguments, unsigned long)
                                          : va_arg(arguments, unsigned),
                       conversion);
            break;
        case 'p':
            writer_put(writer, "0x", 2);
            put_number(writer, (uintptr_t)va_arg(arguments, void *), conversion);
            break;
        default:
            writer_put(writer, &conversion.letter, 1);
        }
    }
}

void writer_print(struct writer *writer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    writer_print_list(writer, format, arguments);
    va_end(arguments);
}

void writer_size(struct writer *writer, uint64_t bytes)
{
    if (bytes < KIB) {
        writer_print(writer, "%lu byte%s", bytes, bytes == 1 ? "" : "s");
        return;
    }
    unsigned power = 1;
    while (power < 4 && bytes >> (10 * (power + 1)) != 0)
        power++;
    uint64_t tenths = ((bytes >> (10 * (power - 1))) * 10 + KIB / 2) / KIB;
    writer_print(writer, "%lu.%lu %ciB", tenths / 10, tenths % 10, " KMGT"[power]);
}

void writer_milliseconds(struct writer *writer, uint64_t nanoseconds)
{
    writer_print(writer, "%lu.%03lu", nanoseconds / 1000000, nanoseconds / 1000 % 1000);
}

void writer_plain_text(struct writer *writer, const char *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        unsigned char byte = (unsigned char)bytes[i];
        if (byte < ' ' || byte == 0x7f)
            writer_print(writer, "\\x%02x", byte);
        else
            writer_put(writer, bytes + i, 1);
    }
}
