/* Messages, and the handling of text that comes from the user or the examined program. */
#pragma once

#include "base/compiler.h"

#include <glib.h>
#include <stdio.h>

enum { STATUS_TROUBLE = 2, STATUS_CANNOT_RUN = 126, STATUS_NOT_FOUND = 127 };

/* Each writes "cgc: " and one line to standard error. */
PRINTF_LIKE(1) void warn_user(const char *format, ...);
PRINTF_LIKE(2) _Noreturn void fail_with(int status, const char *format, ...);
#define fail(...) fail_with(STATUS_TROUBLE, __VA_ARGS__)

__attribute__((noreturn)) void fail_for_memory(void);

/* Makes that the end of any allocation that fails in GLib or Jansson. */
void fail_when_memory_ends(void);

/* A lasting copy in valid UTF-8, with other bytes as \xNN. Equal texts give the same pointer, and
 * NULL gives NULL. */
const char *text_intern(const char *text);
const char *text_intern_bytes(const void *bytes, size_t length);

/* As fprintf, but escapes every character that could drive a terminal, newlines included. */
PRINTF_LIKE(2) void text_print(FILE *out, const char *format, ...);

/* A copy with those characters escaped. */
char *text_printable(const char *text);

/* As text_print, and then ends the line. */
#define text_line(out, ...) (text_print(out, __VA_ARGS__), (void)fputc('\n', out))

/* Which of `words`, ended by NULL, is spelled most like `word`. */
const char *text_nearest(const char *word, const char *const *words);

/* The position of `word` in `words`, ended by NULL, or -1. */
int text_position(const char *word, const char *const *words);

const char *text_file_name(const char *path);

/* A whole file or pipe, less its byte-order mark and converted if it is in UTF-16 or UTF-32. "-" is
 * standard input. Ends the command if it cannot be read. */
GString *text_read_file(const char *path);
