/* A journal that forgets to free its old entries. Each points to the next, so one stale word that
 * points to an old entry keeps all later ones. Each scenario tries to leave such a word where the
 * program cannot clear it, after $LEAK_FIRST MiB of entries. */
#include "growth/growth.h"

#include <semaphore.h>

enum { WINDOW = 500, HOLDERS = 8, LEAKED_MIB = 120 };

struct entry {
    size_t number;
    struct entry *next;
    char *text;
    char stamp[90];
};

static struct entry *volatile oldest, *volatile newest;
static size_t entry_count;
static char *(*make_text)(void);
static void *volatile holders[HOLDERS];
static size_t held_bytes;

HELPER void append(void)
{
    char *text = make_text ? make_text() : NULL;
    struct entry *entry = malloc(sizeof *entry);
    MUST(entry != NULL);
    *entry = (struct entry){.number = entry_count, .text = text};
    if (newest)
        newest->next = entry;
    else
        oldest = entry;
    newest = entry;
    MUST(oldest != NULL);
    if (++entry_count > WINDOW)
        oldest = oldest->next;
}

HELPER void append_mib(size_t mib)
{
    for (size_t i = 0; i < WINDOW + mib * MIB / sizeof(struct entry); i++)
        append();
}

HELPER void check_window(void)
{
    size_t number = entry_count - WINDOW;
    for (const struct entry *entry = oldest; entry != NULL; entry = entry->next)
        MUST(entry->number == number++);
    MUST(number == entry_count);
}

static void run_journal(void (*leave_word)(void))
{
    append_mib(strtoul(setting("LEAK_FIRST"), NULL, 10));
    leave_word();
    append_mib(LEAKED_MIB);
    check_window();
    must_have_peaked_within(promised(WINDOW * KIB + held_bytes, 0));
}

/* One word at a time, so that no vector register is left with a copy. */
HELPER void *fill_with_pointers(void *block, size_t size)
{
    MUST(block != NULL);
    for (size_t i = 0; i < size / sizeof(void *); i++)
        ((void *volatile *)block)[i] = oldest;
    return block;
}

static void use_and_free(size_t size)
{
    for (int i = 0; i < HOLDERS; i++)
        holders[i] = fill_with_pointers(malloc(size), size);
    for (int i = 0; i < HOLDERS; i++) {
        free(holders[i]);
        holders[i] = NULL;
    }
}

static void hold(int index, void *block, size_t written)
{
    MUST(block != NULL);
    holders[index] = memset(block, 0, written);
    held_bytes += written;
}

/* The next users write all that they asked for, which is a little less. */
static void leave_in_slack(void)
{
    use_and_free(1270);
    for (int i = 0; i < HOLDERS; i++)
        hold(i, i % 2 ? malloc(1200) : calloc(100, 12), 1200);
}

static void reuse_without_writing(size_t size)
{
    use_and_free(size);
    for (int i = 0; i < HOLDERS; i++)
        hold(i, malloc(size), 16);
}

static void leave_in_small_slot(void)
{
    reuse_without_writing(600);
}

static void leave_in_medium_slot(void)
{
    reuse_without_writing(20 * KIB);
}

static void leave_in_large_slot(void)
{
    reuse_without_writing(700 * KIB);
}

static void leave_past_shrunk_end(void)
{
    static const size_t sizes[HOLDERS] = {60, 250, 1000, 5000, 30000, 100000, 400000, 1500000};
    for (int i = 0; i < HOLDERS; i++) {
        void *block = fill_with_pointers(malloc(sizes[i]), sizes[i]);
        size_t shorter = sizes[i] - sizes[i] / 50 - 12;
        hold(i, realloc(block, shorter), shorter);
    }
}

static void leave_in_grown_part(void)
{
    use_and_free(3000);
    for (int i = 0; i < HOLDERS; i++)
        hold(i, realloc(touched(20), 3000), 20);
}

static void leave_in_alignment_padding(void)
{
    for (int i = 0; i < HOLDERS; i++) {
        size_t alignment = (size_t)64 << i;
        free(fill_with_pointers(aligned_alloc(alignment, alignment - 8), alignment - 8));
        hold(i, aligned_alloc(alignment, 24), 24);
    }
}

/* libc's frames have buffers that they seldom fill, and will lie just here. */
HELPER void leave_in_dead_frames(void)
{
    enum { OWN_WORDS = 16 }; /* the gaps in the program's own outer frames are beyond help */
    void *frame[400] = {0};
    fill_with_pointers(frame, sizeof frame - OWN_WORDS * sizeof *frame);
}

static char *format_text(void)
{
    char *text;
    MUST(asprintf(&text, "entry %zu: %40s", entry_count, "accepted") > 0);
    return text;
}

static char *read_text(void)
{
    static char source[] = "a line that is read over and over\n";
    static FILE *file;
    file = file ?: fmemopen(source, sizeof source - 1, "r");
    MUST(file != NULL && fseek(file, 0, SEEK_SET) == 0);
    char *text = NULL;
    MUST(getline(&text, &(size_t){0}, file) > 0);
    return text;
}

static sem_t appended;

static void *append_and_sleep(void *unused)
{
    append_mib(1);
    MUST(sem_post(&appended) == 0);
    for (;;)
        sleep(100);
    return unused;
}

static void leave_with_sleeping_thread(void)
{
    MUST(sem_init(&appended, 0, 0) == 0);
    start_thread(append_and_sleep, NULL);
    MUST(sem_wait(&appended) == 0);
}

static void *append_and_end(void *unused)
{
    append_mib(1);
    return unused;
}

static void leave_with_ended_thread(void)
{
    MUST(pthread_join(start_thread(append_and_end, NULL), NULL) == 0);
}

static void leave_none(void)
{
}

#define JOURNAL(name, leave_word, text_maker) \
    static void name(void)                    \
    {                                         \
        make_text = text_maker;               \
        run_journal(leave_word);              \
    }

JOURNAL(plain, leave_none, NULL)
JOURNAL(slack, leave_in_slack, NULL)
JOURNAL(small_slot, leave_in_small_slot, NULL)
JOURNAL(medium_slot, leave_in_medium_slot, NULL)
JOURNAL(large_slot, leave_in_large_slot, NULL)
JOURNAL(shrunk, leave_past_shrunk_end, NULL)
JOURNAL(grown, leave_in_grown_part, NULL)
JOURNAL(aligned, leave_in_alignment_padding, NULL)
JOURNAL(through_asprintf, leave_in_dead_frames, format_text)
JOURNAL(through_getline, leave_in_dead_frames, read_text)
JOURNAL(sleeping_thread, leave_with_sleeping_thread, NULL)
JOURNAL(ended_thread, leave_with_ended_thread, NULL)

SCENARIO_MAIN(SCENARIO(plain), SCENARIO(slack), SCENARIO(small_slot), SCENARIO(medium_slot),
              SCENARIO(large_slot), SCENARIO(shrunk), SCENARIO(grown), SCENARIO(aligned),
              SCENARIO(through_asprintf), SCENARIO(through_getline), SCENARIO(sleeping_thread),
              SCENARIO(ended_thread))
