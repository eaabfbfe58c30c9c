#include "base/skip.h"

#define SKIP_ROW(name, key, explanation) [name] = {key, explanation},

static const struct {
    const char *key, *explanation;
} reasons[SKIP_REASON_COUNT] = {[SKIP_NONE] = {"none", "nothing"}, SKIP_REASONS(SKIP_ROW)};

const char *skip_key(enum skip_reason reason)
{
    return reasons[reason].key;
}

const char *skip_explanation(enum skip_reason reason)
{
    return reasons[reason].explanation;
}
