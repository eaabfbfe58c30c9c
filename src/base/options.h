/* The options of CGC_OPTIONS, which are also the flags of the cgc command. */
#pragma once

#include "base/writer.h"

enum mode { MODE_COLLECT, MODE_IGNORE_FREE, MODE_PROTECT, MODE_LEAKS, MODE_AUDIT };
enum switch_setting { SWITCH_AUTO, SWITCH_OFF, SWITCH_ON };
enum async_io { ASYNC_IO_SKIP, ASYNC_IO_COLLECT };
enum misuse_action { MISUSE_DEFAULT, MISUSE_ABORT, MISUSE_CONTINUE };
enum move_rule { MOVE_AUTO, MOVE_NONE, MOVE_ALL };
enum tag_rule { TAGS_LIKELY, TAGS_ALL };

/* The default target gives way to throughput, as one that the user has set does not. */
#define PAUSE_TARGET_UNSET SIZE_MAX

enum { OPTION_TEXT_CAPACITY = 4096 };

/* Every field is a size_t or a text, so that one parser can set them all. */
struct options {
    size_t mode;          /* enum mode */
    size_t collect_every; /* 0: paced by growth */
    size_t poison;
    size_t summary;
    size_t exit_code;
    size_t interior;
    size_t align;
    size_t async_io;       /* enum async_io */
    size_t max_heap;       /* 0: no limit */
    size_t max_quarantine; /* 0: no limit */
    size_t sample;         /* 0: record no stacks in collect mode */
    size_t on_misuse;      /* enum misuse_action */
    size_t tags;           /* enum tag_rule */
    size_t always_clear;
    size_t heap_growth; /* percent */
    size_t purge_delay_ms;
    size_t purge_thread;
    size_t pause_target_ms;
    size_t generational; /* accepted, to no effect */
    size_t incremental;  /* enum switch_setting */
    size_t parallel;     /* enum switch_setting */
    size_t move;         /* enum move_rule */
    size_t verify;
    size_t blacklist;
    size_t huge_pages;
    char stats[OPTION_TEXT_CAPACITY];
    char output[OPTION_TEXT_CAPACITY];
    char log[OPTION_TEXT_CAPACITY];
    char keep[OPTION_TEXT_CAPACITY]; /* patterns, each followed by a comma */
};

enum option_type {
    OPTION_FLAG,   /* 0 or 1 */
    OPTION_CHOICE, /* one of the words in `values`; stores its position */
    OPTION_POWER,  /* one of the numbers in `values` */
    OPTION_NUMBER, /* from 0 to `highest` */
    OPTION_SIZE,
    OPTION_PATH,
    OPTION_LIST, /* each use adds an item */
};

struct option_spec {
    const char *key;
    enum option_type type;
    size_t offset;
    const char *values; /* as help shows them: "SIZE", or words separated by | */
    const char *help;
    size_t initial, highest;
};

/* Ends with an entry whose key is NULL. */
extern const struct option_spec option_specs[];

/* The settings of this process. */
extern HIDDEN struct options options;

/* Gives zero-filled `settings` their defaults. */
void options_set_defaults(struct options *settings);

/* Applies one "key=value". On failure changes nothing, and writes a sentence to `error`. */
bool options_apply(struct options *settings, const char *item, size_t length, struct writer *error);

/* Applies each item of "key=value,key=value". Calls `complain` for each bad one, and returns
 * whether all were good. */
bool options_parse(struct options *settings, const char *text,
                   void (*complain)(const char *sentence));
