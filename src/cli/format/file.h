/* Writes a file so that a reader, or a failure, finds either its old content or all of the new. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

typedef void file_writer(FILE *out, const void *context);

/* Ends the command if `path` could not be written. Changes nothing. */
void file_check(const char *path);

/* A symbolic link is followed, and the permissions and the owner stay. What cannot be replaced is
 * written in place: a device, a pipe, an open descriptor, a mount point, or a file whose folder or
 * owner forbids it. Ends the command on failure. */
void file_write(const char *path, file_writer *writer, const void *context);

/* Whether both name one file that exists. */
bool file_is_same(const char *path, const char *other);
