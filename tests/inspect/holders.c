/* Runs a queue that forgets to free, with one stale word that holds all the nodes it ever had.
 * Each scenario puts that word in another kind of place, says where on standard error, and runs
 * $ASK. */
#include "inspect/asking.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <sys/syscall.h>

enum { NODES = 100000, IN_USE = 100 };

struct node {
    long values[4];
    struct node *next;
};

static struct node *volatile head, *volatile tail;
static void *volatile globals[4];
static __thread void *volatile per_thread[4];

/* Holds the first node until its holder does, which makes the word from the inverted copy. */
static struct node *volatile first;
static volatile uintptr_t inverted_first;
static atomic_bool is_held;
static size_t size_step; /* from one node to the next, in a cycle of three */

NAMED void run_queue(void)
{
    for (int i = 0; i < NODES; i++) {
        struct node *node = calloc(1, sizeof *node + i % 3 * size_step);
        if (tail)
            tail->next = node;
        else
            head = first = node;
        tail = node;
        if (i >= IN_USE)
            head = head->next;
    }
    inverted_first = ~(uintptr_t)first;
}

NAMED void hold_in(void *volatile *word, uintptr_t added)
{
    *word = (void *)(~inverted_first + added);
    dprintf(STDERR_FILENO, "address %p\nvalue %p\nthread %d\n", (void *)word, *word, gettid());
}

NAMED void ask(void)
{
    first = NULL;
    wipe_dead_frames();
    await_asker();
}

static void hold_and_ask(void *volatile *word, uintptr_t added)
{
    run_queue();
    hold_in(word, added);
    ask();
}

static void global(void)
{
    hold_and_ask(&globals[2], 0);
}

static void tagged_interior(void)
{
    hold_and_ask(&globals[2], ((uintptr_t)0xfffc << 48) + 16);
}

static void main_tls(void)
{
    hold_and_ask(&per_thread[1], 0);
}

NAMED void main_stack(void)
{
    void *volatile slot = NULL;
    run_queue();
    hold_in(&slot, 0);
    ask();
    KEEP_FRAME();
}

static void mapping(void)
{
    void **words = mmap(NULL, 1 << 16, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    MUST(words != MAP_FAILED);
    hold_and_ask(&words[1000], 0);
}

/* The holder has the size of a node, so only the word's offset tells it from one. */
static void block(void)
{
    void **holder = globals[0] = calloc(1, sizeof(struct node));
    hold_and_ask(&holder[1], 0);
}

static void block_and_mixed_sizes(void)
{
    size_step = 16;
    block();
}

/* Blocks like the nodes outnumber them, but no one word holds as many. */
static void block_among_others(void)
{
    enum { LISTS = 3000, LENGTH = 50 };
    struct node **table = globals[0] = calloc(LISTS + 1, sizeof(void *));
    for (int i = 0; i < LISTS * LENGTH; i++) {
        struct node *node = calloc(1, sizeof *node);
        node->next = table[i % LISTS];
        table[i % LISTS] = node;
    }
    hold_and_ask((void **)&table[LISTS], 0);
}

NAMED void sleep_for_good(void)
{
    wipe_dead_frames();
    is_held = true;
    for (;;)
        pause();
}

NAMED void *keep_in_frame(void *unused)
{
    void *volatile slot = NULL;
    hold_in(&slot, 0);
    sleep_for_good();
    return unused;
}

NAMED void *keep_in_tls(void *unused)
{
    hold_in(&per_thread[1], 0);
    sleep_for_good();
    return unused;
}

NAMED void *keep_under_key(void *unused)
{
    pthread_key_t key;
    MUST(pthread_key_create(&key, NULL) == 0);
    MUST(pthread_setspecific(key, (void *)~inverted_first) == 0);
    dprintf(STDERR_FILENO, "thread %d\n", gettid());
    sleep_for_good();
    return unused;
}

NAMED void *keep_in_register(void *unused)
{
    dprintf(STDERR_FILENO, "thread %d\n", gettid());
    PAUSE_HOLDING(inverted_first, is_held);
    return unused;
}

static void hold_in_thread(void *(*keeper)(void *))
{
    run_queue();
    start_thread(keeper, NULL);
    while (!is_held)
        usleep(1000);
    ask();
}

static void thread_stack(void)
{
    hold_in_thread(keep_in_frame);
}

static void thread_tls(void)
{
    hold_in_thread(keep_in_tls);
}

static void thread_key(void)
{
    hold_in_thread(keep_under_key);
}

static void thread_register(void)
{
    hold_in_thread(keep_in_register);
}

/* The thread that answers has its registers in a signal frame, on its stack. */
static void main_register(void)
{
    run_queue();
    dprintf(STDERR_FILENO, "thread %d\n", gettid());
    int gate[2];
    char ask_later[4096], byte;
    MUST(pipe(gate) == 0 && dup2(gate[0], STDIN_FILENO) == 0);
    snprintf(ask_later, sizeof ask_later, "read line; %s", getenv("ASK"));
    MUST(setenv("ASK", ask_later, 1) == 0);
    long asker = start_asking(), fd = gate[1];
    first = NULL;
    wipe_dead_frames();
    /* Fills the register, lets the asker go on with a newline, and waits for its end. */
    byte = '\n';
    WRITE_AND_READ_HOLDING(inverted_first, fd, asker, byte);
}

SCENARIO_MAIN(SCENARIO(global), SCENARIO(tagged_interior), SCENARIO(main_tls), SCENARIO(main_stack),
              SCENARIO(mapping), SCENARIO(block), SCENARIO(block_and_mixed_sizes),
              SCENARIO(block_among_others), SCENARIO(thread_stack), SCENARIO(thread_tls),
              SCENARIO(thread_key), SCENARIO(thread_register), SCENARIO(main_register))
