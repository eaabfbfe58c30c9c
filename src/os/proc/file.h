/* Reads the text files and folders of /proc. Safe while the world is stopped. */
#pragma once

#include "base/compiler.h"

/* Unlike /proc/self, this still describes the process once the main thread has exited. */
#define PROC_SELF "/proc/thread-self/"
#define PROC_LOAD "/proc/loadavg"

enum { PROC_LINE_CAPACITY = 4096 };

struct proc_file {
    int fd;
    bool failed, in_long_line;
    enum { PROC_OPENED, PROC_HELD, PROC_VIEWED } source; /* the last two: see jail.h */
    size_t next, length;                                 /* the unread part of the buffer */
    char buffer[PROC_LINE_CAPACITY + 1];
};

/* A file that could not be opened has no lines, and proc_close reports it. */
PRINTF_LIKE(2) void proc_open(struct proc_file *file, const char *path_format, ...);

/* Opens the fdinfo of `fd`. Only while the world is stopped. */
void proc_open_descriptor_info(struct proc_file *file, int fd);

/* The number after `name` in the first line that starts with that; 0 if there is none. */
uint64_t proc_read_field(const char *path, const char *name);

/* The next line without its newline, cut to the capacity; NULL at the end. */
const char *proc_next_line(struct proc_file *file);

/* Returns false if opening or reading failed. */
bool proc_close(struct proc_file *file);

/* Calls `found` for each entry of a folder of numbers, after the first `skipped` places: in a
 * folder of descriptors, each number has a place. Returns false on failure. */
bool proc_list(const char *path, int skipped, void (*found)(void *context, int number),
               void *context);

/* What follows `prefix`, or NULL if `text` does not start with it. */
const char *proc_after(const char *text, const char *prefix);

/* Reads a number after any blanks, and moves `*text` past it. 0 if there is none. */
uint64_t proc_take_number(const char **text, unsigned base);

static inline uint64_t proc_number(const char *text, unsigned base)
{
    return proc_take_number(&text, base);
}

/* The number after `name`; 0 if `line` does not start with that. */
static inline uint64_t proc_field(const char *line, const char *name, unsigned base)
{
    const char *value = proc_after(line, name);
    return value ? proc_number(value, base) : 0;
}

/* What follows the first `count` words, without leading blanks. */
const char *proc_skip_words(const char *text, int count);
