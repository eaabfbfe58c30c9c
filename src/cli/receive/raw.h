/* Reads one process's raw report, as its bytes arrive, into a report with symbols. */
#pragma once

#include "cli/report/report.h"

struct raw_reader;

struct raw_reader *raw_reader_open(struct report *report, uint64_t token, int pid);

/* Returns whether more is wanted. */
bool raw_reader_feed(struct raw_reader *reader, const uint8_t *bytes, size_t length);

/* A process whose report did not reach its end counts as unchecked. */
void raw_reader_close(struct raw_reader *reader);
