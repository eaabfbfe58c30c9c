/* Keeps blocks by pointers that a scan may miss, or only seems to. */
#include "inspect/losing.h"

#include <sys/mman.h>

static volatile uintptr_t inverted[BLOCK_COUNT];
static void *volatile shown[BLOCK_COUNT];

static uintptr_t *map_words(void)
{
    void *words = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    MUST(words != MAP_FAILED);
    return words;
}

NAMED void hide(void)
{
    wipe_dead_frames(); /* binding its call later would leave registers below what it wipes */
    for (int id = 0; id < BLOCK_COUNT; id++)
        inverted[id] = ~(uintptr_t)make_block(id);
}

NAMED void show(int visible)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        shown[id] = visible ? (void *)~inverted[id] : NULL;
}

static void freed(void)
{
    hide();
    leak_mib(2);
    for (int id = 0; id < BLOCK_COUNT; id++) {
        check_block((void *)~inverted[id], id);
        free((void *)~inverted[id]);
    }
}

static void reallocated(void)
{
    hide();
    leak_mib(2);
    for (int id = 0; id < BLOCK_COUNT; id++)
        free(realloc((void *)~inverted[id], id % 2 ? BLOCK_SIZE + 1 : 50 * BLOCK_SIZE));
}

static void shown_at_exit(void)
{
    hide();
    leak_mib(2);
    show(1);
}

/* Collections come in between, and would excuse a block that a dead frame points to. */
NAMED void hide_round_blocks(void)
{
    wipe_dead_frames();
    for (int id = 0; id < BLOCK_COUNT; id++) {
        inverted[id] = ~(uintptr_t)aligned_alloc(256, id % 2 ? 200 : 70000);
        wipe_dead_frames();
    }
}

/* Each address ends in a zero byte, as an overwritten word does. */
static void shown_in_mapping(void)
{
    hide_round_blocks();
    leak_mib(2);
    uintptr_t *words = map_words();
    for (int id = 0; id < BLOCK_COUNT; id++)
        words[id] = ~inverted[id];
}

static void shown_twice_and_freed(void)
{
    hide();
    for (int step = 0; step < 4; step++) {
        show(step % 2);
        leak_mib(1);
    }
    for (int id = 0; id < BLOCK_COUNT; id++)
        free(shown[id]);
}

/* Each link is the only pointer to the next, and lies `offset` bytes into its holder. */
NAMED void build_packed_list(char *head, size_t offset)
{
    for (int id = 0; id < BLOCK_COUNT; id++) {
        char *next = calloc(1, 32);
        memcpy(head + offset, &next, sizeof next);
        head = next;
    }
}

static void packed(void)
{
    static _Alignas(8) char head[32];
    const char *text = getenv("OFFSET");
    MUST(text != NULL);
    size_t offset = strtoul(text, NULL, 10);
    build_packed_list(head, offset);
    leak_mib(2);
    char *link, *next;
    for (memcpy(&link, head + offset, sizeof link); link; link = next) {
        memcpy(&next, link + offset, sizeof next);
        free(link);
    }
}

NAMED void hold_by_middles(void)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        shown[id] = (char *)make_block(id) + 8;
}

static void interior(void)
{
    hold_by_middles();
    leak_mib(2);
    for (int id = 0; id < BLOCK_COUNT; id++)
        free((char *)shown[id] - 8);
}

NAMED void leave_in_dead_frame(void)
{
    void *volatile frame[8192];
    for (int id = 0; id < BLOCK_COUNT; id++)
        frame[id] = make_block(id);
    (void)frame[0];
}

NAMED void collect_under_unwritten_frame(void)
{
    char frame[80000];
    __asm__ volatile("" : : "r"(frame) : "memory");
    leak_mib(1);
    KEEP_FRAME();
}

NAMED void *leave_in_freed_block(void)
{
    void **holder = malloc(3000);
    make_blocks(holder);
    free(holder);
    leak_mib(1);
    return malloc(3000);
}

NAMED void leave_in_vector_register(void)
{
    LEAVE_IN_VECTOR_REGISTER(make_block(0));
}

NAMED void store_vector_register(void)
{
    STORE_VECTOR_REGISTER(shown[1]);
}

NAMED void lose_at_round_address(void)
{
    do
        inverted[0] = ~(uintptr_t)malloc(40);
    while (~inverted[0] % 256 != 0);
}

/* What a flag of zero makes of an old pointer to the block's neighbour. */
NAMED void store_overwritten_word(void)
{
    uintptr_t *frames = map_words();
    *frames = ~inverted[0];
}

/* True garbage, whose old pointers come back into view. */
static void stale_words(void)
{
    leave_in_dead_frame();
    leak_mib(1);
    collect_under_unwritten_frame();
    shown[0] = leave_in_freed_block();
    lose_at_round_address();
    leave_in_vector_register();
    leak_mib(1);
    store_overwritten_word();
    store_vector_register();
}

/* Whether an `int` near zero, stored over an old pointer's low half, could name an early block. */
static void far_from_small_integers(void)
{
    MUST(llabs((int32_t)(uintptr_t)make_block(0)) > 1000 << 20);
}

static void in_plugin(void)
{
    setenv("PLUGIN_HIDES", "1", 1);
    void *plugin = open_plugin("FIRST_PLUGIN");
    leak_mib(2);
    call_plugin(plugin, "plugin_check");
}

static void *open_and_leave(void *unused)
{
    (void)unused;
    return open_plugin("FIRST_PLUGIN");
}

static void in_plugin_of_thread(void)
{
    setenv("PLUGIN_HIDES", "1", 1);
    void *plugin;
    pthread_join(start_thread(open_and_leave, NULL), &plugin);
    leak_mib(2);
    call_plugin(plugin, "plugin_check");
}

SCENARIO_MAIN(SCENARIO(freed), SCENARIO(reallocated), SCENARIO(shown_at_exit),
              SCENARIO(shown_in_mapping), SCENARIO(shown_twice_and_freed), SCENARIO(packed),
              SCENARIO(interior), SCENARIO(stale_words), SCENARIO(far_from_small_integers),
              SCENARIO(in_plugin), SCENARIO(in_plugin_of_thread))
