/* Programs that keep their latest few buffers, and drop the older ones. */
#include "growth/growth.h"

enum { MOST_KEPT = 8192 };

struct habit {
    size_t kept, least_size, most_size;
    void (*fill)(void *buffer, size_t size);
    bool grows_by_realloc;
};

static void *volatile buffers[MOST_KEPT];
static size_t sizes[MOST_KEPT];

static void write_text(void *buffer, size_t size)
{
    static const char line[] = "2031-04-09 12:00:07 GET /shop/basket?item=4711 200 1532 0.004s\n";
    memset(buffer, '\n', size);
    for (size_t at = 0; at + sizeof line <= size; at += sizeof line)
        __builtin_memcpy((char *)buffer + at, line, sizeof line);
}

static void write_noise(void *buffer, size_t size)
{
    for (size_t i = 0; i < size / sizeof(uint64_t); i++)
        ((uint64_t *)buffer)[i] = random_word();
}

/* Their high bits are alike, as a tag's would be, and the rest is noise. */
static void write_doubles(void *buffer, size_t size)
{
    for (size_t i = 0; i < size / sizeof(double); i++)
        ((double *)buffer)[i] = (double)(int64_t)random_word() / 3e18;
}

static void *grow_to(size_t size)
{
    char *buffer = NULL;
    for (size_t filled = 0, next; filled < size; filled = next) {
        next = filled * 3 / 2 + KIB < size ? filled * 3 / 2 + KIB : size;
        buffer = realloc(buffer, next);
        MUST(buffer != NULL);
        memset(buffer + filled, ' ', next - filled);
    }
    return buffer;
}

/* Goes on until it has allocated four times what the promise allows. */
static void drop_buffers(struct habit habit)
{
    size_t in_use = 0, most_in_use = 0;
    for (size_t total = 0, turn = 0; total < 4 * promised(most_in_use, habit.most_size); turn++) {
        size_t size = random_between(habit.least_size, habit.most_size), slot = turn % habit.kept;
        void *buffer = habit.grows_by_realloc ? grow_to(size) : malloc(size);
        MUST(buffer != NULL);
        habit.fill(buffer, size);
        buffers[slot] = buffer;
        in_use += size - sizes[slot];
        most_in_use = in_use > most_in_use ? in_use : most_in_use;
        sizes[slot] = size;
        total += size;
    }
    must_have_peaked_within(promised(most_in_use, habit.most_size));
}

static void text_of_any_size(void)
{
    drop_buffers((struct habit){5, 100, 24 * MIB, .fill = write_text});
}

static void text_grown_by_realloc(void)
{
    drop_buffers((struct habit){5, 200 * KIB, 3 * MIB, write_text, .grows_by_realloc = true});
}

static void small_noise(void)
{
    drop_buffers((struct habit){MOST_KEPT, 200, 4000, .fill = write_noise});
}

static void medium_noise(void)
{
    drop_buffers((struct habit){200, 40 * KIB, 700 * KIB, .fill = write_noise});
}

static void large_noise(void)
{
    drop_buffers((struct habit){6, 3 * MIB, 9 * MIB, .fill = write_noise});
}

static void random_doubles(void)
{
    drop_buffers((struct habit){14, 3 * MIB, 6 * MIB, .fill = write_doubles});
}

SCENARIO_MAIN(SCENARIO(text_of_any_size), SCENARIO(text_grown_by_realloc), SCENARIO(small_noise),
              SCENARIO(medium_noise), SCENARIO(large_noise), SCENARIO(random_doubles))
