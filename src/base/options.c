#include "base/options.h"

#include "base/spelling.h"

#include <string.h>

struct options options;

struct word {
    const char *bytes;
    size_t length;
};

#define WORD_ARGUMENTS(word) (int)min_size((word).length, 80), (word).bytes

static bool word_equals(struct word a, struct word b)
{
    return a.length == b.length && memcmp(a.bytes, b.bytes, a.length) == 0;
}

static struct word word_from(const char *text)
{
    return (struct word){text, strlen(text)};
}

/* Takes the text up to `separator` from `*rest`, which becomes NULL after the last word. */
static struct word next_word(const char **rest, char separator)
{
    const char *start = *rest, *end = strchrnul(start, separator);
    *rest = *end ? end + 1 : NULL;
    return (struct word){start, (size_t)(end - start)};
}

static struct word trimmed(struct word word)
{
    while (word.length > 0 && strchr(" \t\r\n", word.bytes[0]))
        word.bytes++, word.length--;
    while (word.length > 0 && strchr(" \t\r\n", word.bytes[word.length - 1]))
        word.length--;
    return word;
}

static size_t edit_distance(struct word a, struct word b)
{
    return spelling_distance(a.bytes, a.length, b.bytes, b.length);
}

static const struct option_spec *nearest_spec(struct word key)
{
    const struct option_spec *nearest = option_specs;
    for (const struct option_spec *spec = option_specs; spec->key; spec++) {
        if (edit_distance(key, word_from(spec->key)) < edit_distance(key, word_from(nearest->key)))
            nearest = spec;
    }
    return nearest;
}

/* Reads the digits that `*word` starts with, and leaves the rest in it. */
static bool take_number(struct word *word, size_t *number)
{
    size_t length = word->length;
    for (*number = 0; word->length > 0 && *word->bytes >= '0' && *word->bytes <= '9';) {
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, *word->bytes - '0', number))
            return false;
        word->bytes++, word->length--;
    }
    return word->length < length;
}

static bool set_size(size_t *field, struct word value, struct writer *why)
{
    static const char units[] = "kmg";
    size_t size;
    bool valid = take_number(&value, &size);
    if (valid && value.length > 0) {
        const char *unit = value.length == 1 ? strchr(units, *value.bytes | ' ') : NULL;
        valid = unit && !__builtin_mul_overflow(size, KIB << (10 * (unit - units)), &size);
    }
    if (valid)
        *field = size;
    else
        writer_print(why, "use a whole number of bytes, or one with K, M or G, such as 64M");
    return valid;
}

static bool set_number(size_t *field, size_t highest, struct word value, struct writer *why)
{
    size_t number;
    bool valid = take_number(&value, &number) && value.length == 0 && number <= highest;
    if (valid)
        *field = number;
    else
        writer_print(why, "use a whole number from 0 to %zu", highest);
    return valid;
}

static bool set_choice(size_t *field, const struct option_spec *spec, struct word value,
                       struct writer *why)
{
    const char *rest = spec->values;
    struct word nearest = {"", 0};
    for (size_t position = 0; rest; position++) {
        struct word choice = next_word(&rest, '|');
        if (word_equals(choice, value)) {
            *field = spec->type == OPTION_POWER ? (size_t)1 << position : position;
            return true;
        }
        if (position == 0 || edit_distance(value, choice) < edit_distance(value, nearest))
            nearest = choice;
    }
    writer_print(why, "the nearest of %s is '%.*s'", spec->values, WORD_ARGUMENTS(nearest));
    return false;
}

static bool set_text(char *field, bool append, struct word value, struct writer *why)
{
    size_t start = append ? strlen(field) : 0;
    if (append && value.length == 0) {
        writer_print(why, "it is empty");
        return false;
    }
    if (start + value.length + 2 > OPTION_TEXT_CAPACITY) {
        writer_print(why, "the limit is %d bytes", OPTION_TEXT_CAPACITY - 2);
        return false;
    }
    char *end = mempcpy(field + start, value.bytes, value.length);
    if (append)
        *end++ = ',';
    *end = '\0';
    return true;
}

static bool set_value(struct options *settings, const struct option_spec *spec, struct word value,
                      struct writer *why)
{
    void *field = (char *)settings + spec->offset;
    switch (spec->type) {
    case OPTION_SIZE:
        return set_size(field, value, why);
    case OPTION_NUMBER:
        return set_number(field, spec->highest, value, why);
    case OPTION_PATH:
    case OPTION_LIST:
        return set_text(field, spec->type == OPTION_LIST, value, why);
    default:
        return set_choice(field, spec, value, why);
    }
}

void options_set_defaults(struct options *settings)
{
    for (const struct option_spec *spec = option_specs; spec->key; spec++) {
        if (spec->initial != 0)
            memcpy((char *)settings + spec->offset, &spec->initial, sizeof spec->initial);
    }
}

bool options_apply(struct options *settings, const char *item, size_t length, struct writer *error)
{
    const char *equals = memchr(item, '=', length);
    struct word key = trimmed((struct word){item, equals ? (size_t)(equals - item) : length});
    const struct option_spec *spec = nearest_spec(key);
    if (!word_equals(key, word_from(spec->key))) {
        writer_print(error, "unknown option '%.*s'; the nearest is '%s'", WORD_ARGUMENTS(key),
                     spec->key);
        return false;
    }
    if (!equals) {
        writer_print(error, "option '%s' needs a value: %s=%s", spec->key, spec->key, spec->values);
        return false;
    }
    struct word value = trimmed((struct word){equals + 1, length - (size_t)(equals + 1 - item)});
    char reason[160];
    struct writer why = WRITER_TO_ARRAY(reason);
    if (set_value(settings, spec, value, &why))
        return true;
    writer_print(error, "bad value '%.*s' for option '%s'; %s", WORD_ARGUMENTS(value), spec->key,
                 writer_string(&why));
    return false;
}

bool options_parse(struct options *settings, const char *text,
                   void (*complain)(const char *sentence))
{
    bool all_good = true;
    while (text) {
        struct word item = trimmed(next_word(&text, ','));
        char sentence[320];
        struct writer error = WRITER_TO_ARRAY(sentence);
        if (item.length > 0 && !options_apply(settings, item.bytes, item.length, &error)) {
            complain(writer_string(&error));
            all_good = false;
        }
    }
    return all_good;
}
