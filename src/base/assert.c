#include "base/assert.h"

#include "base/say.h"

#include <stdlib.h>

void assertion_failed(const char *condition, const char *file, int line)
{
    say("internal error at %s:%d: %s", file, line, condition);
    abort();
}
