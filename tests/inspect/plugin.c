/* A library that hides its pointers, from its constructor on. */
#include "inspect/losing.h"

enum { HIDDEN_COUNT = 5, TEXT_LENGTH = 79 };

static volatile uintptr_t inverted[HIDDEN_COUNT];

NAMED void hide_all(void)
{
    char text[TEXT_LENGTH + 1] = {0}, *printed = NULL;
    memset(text, 'x', TEXT_LENGTH);
    MUST(asprintf(&printed, "%s", text) == TEXT_LENGTH);
    char *blocks[HIDDEN_COUNT] = {printed, strdup(text), strndup(text, TEXT_LENGTH),
                                  malloc(sizeof text), realloc(malloc(1), sizeof text)};
    for (int i = 0; i < HIDDEN_COUNT; i++)
        inverted[i] = ~(uintptr_t)memcpy(blocks[i], text, sizeof text);
}

__attribute__((constructor)) static void start(void)
{
    if (getenv("PLUGIN_HIDES"))
        hide_all();
}

void plugin_check(void)
{
    for (int i = 0; i < HIDDEN_COUNT; i++) {
        MUST(strspn((char *)~inverted[i], "x") == TEXT_LENGTH);
        free((void *)~inverted[i]);
    }
}

void plugin_lose(void)
{
    lose(9);
    KEEP_FRAME();
}
