/* Reads one connection as its bytes arrive: a report, which gets its symbols, or a notice. */
#pragma once

#include "cli/receive/channel.h"

struct raw_reader;

struct raw_reader *raw_reader_open(struct channel *channel, struct sender sender);

/* Returns whether more is wanted. */
bool raw_reader_feed(struct raw_reader *reader, const uint8_t *bytes, size_t length);

/* A process whose report did not reach its end counts as unchecked. */
void raw_reader_close(struct raw_reader *reader);
