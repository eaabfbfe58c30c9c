/* Weak references and links. */
#include "api/garbage.h"

#include <stdatomic.h>

static struct cgc_weak *references[MANY];
static void *volatile strong[MANY];
static _Atomic size_t finalized;

static NOINLINE void make_references(void)
{
    for (int id = 0; id < MANY; id++)
        MUST((references[id] = cgc_weak_new((char *)(strong[id] = make_subject(id)) + id % 9)));
}

static NOINLINE int count_uncleared(void)
{
    int count = 0;
    for (int id = 0; id < MANY; id++) {
        char *target = cgc_weak_get(references[id]);
        if (target != NULL)
            check_block(target - id % 9, id);
        count += target != NULL;
    }
    return count;
}

static void drop_strong(void)
{
    memset((void *)strong, 0, sizeof strong);
}

static void cleared_when_unreachable(void)
{
    make_references();
    collect();
    MUST(count_uncleared() == MANY);
    drop_strong();
    expect_subjects_reclaimed();
    MUST(count_uncleared() <= STRAGGLERS);
}

static void cleared_by_free_and_by_a_move(void)
{
    make_references();
    struct cgc_weak *second = cgc_weak_new(strong[0]);
    for (int id = 0; id < MANY; id++) {
        strong[id] = realloc(strong[id], id % 2 ? 5000 : 0);
        MUST(cgc_weak_get(references[id]) == NULL);
    }
    MUST(cgc_weak_get(second) == NULL && cgc_weak_get(NULL) == NULL);
}

static void bad_references(void)
{
    void *links[2];
    FAILS_WITH(EINVAL, !cgc_weak_new(NULL));
    FAILS_WITH(EINVAL, !cgc_weak_new(links));
    FAILS_WITH(EINVAL, cgc_weak_link(NULL, make_block(0)) == -1);
    FAILS_WITH(EINVAL, cgc_weak_link((void **)((char *)links + 1), make_block(0)) == -1);
    FAILS_WITH(EINVAL, cgc_weak_link(links, links) == -1);
}

struct owner {
    int id;
    void *subject;
    struct cgc_weak *to_itself, *to_survivor;
};

static void expect_cleared(void *block, void *survivor)
{
    struct owner *owner = block;
    MUST(cgc_weak_get(owner->to_itself) == NULL && cgc_weak_get(references[owner->id]) == NULL);
    MUST(cgc_weak_get(owner->to_survivor) == survivor);
    check_block(owner->subject, owner->id);
    strong[owner->id] = owner;
    finalized++;
}

static NOINLINE void drop_owners(void *survivor)
{
    for (int id = 0; id < MANY; id++) {
        struct owner *owner = cgc_malloc(sizeof *owner);
        *owner = (struct owner){id, strong[id], cgc_weak_new(owner), cgc_weak_new(survivor)};
        strong[id] = NULL;
        MUST(cgc_set_finalizer(owner, expect_cleared, survivor) == 0);
    }
}

/* Also: resurrection restores no reference, and one that only a finalizer kept goes on working. */
static void cleared_before_finalizers(void)
{
    void *survivor = make_block(0);
    make_references();
    drop_owners(survivor);
    collect();
    MUST(finalized >= MANY - STRAGGLERS && count_uncleared() <= STRAGGLERS);
    free(survivor);
    for (int id = 0; id < MANY; id++)
        MUST(!strong[id] || !cgc_weak_get(((struct owner *)strong[id])->to_survivor));
}

static NOINLINE void link_disguised(hidden *links)
{
    for (int id = 0; id < MANY; id++) {
        links[id] = hide(strong[id] = make_subject(id));
        MUST(cgc_weak_link((void **)&links[id], strong[id]) == 0);
    }
}

static int count_zeros(const hidden *links)
{
    int count = 0;
    for (int id = 0; id < MANY; id++)
        count += links[id] == 0;
    return count;
}

static void links_in_place(void)
{
    static hidden links[MANY];
    link_disguised(links);
    MUST(cgc_weak_link((void **)&links[0], NULL) == 1 && cgc_weak_link((void **)links, NULL) == 0);
    MUST(cgc_weak_link((void **)&links[1], references[0] = make_block(0)) == 1);
    collect();
    MUST(count_zeros(links) == 0);
    drop_strong();
    collect();
    MUST(count_zeros(links) >= MANY - 2 - STRAGGLERS && links[0] != 0 && links[1] != 0);
}

static void links_follow_their_block(void)
{
    hidden *links = cgc_malloc(sizeof subjects);
    link_disguised(links);
    links = realloc(links, 1 << 20);
    drop_strong();
    collect();
    MUST(count_zeros(links) >= MANY - STRAGGLERS);
}

/* Whatever next takes the place of a link must not be written to. */
static void links_end_with_their_block(void)
{
    enum { LARGE = 1 << 20 };
    void *target = make_block(0);
    void **cut = cgc_malloc(2 * LARGE);
    MUST(cgc_weak_link(&cut[(LARGE + LARGE / 2) / sizeof *cut], target) == 0);
    cut = realloc(cut, LARGE);
    char *neighbour = memset(malloc(LARGE - 100000), 1, LARGE - 100000);
    for (int id = 0; id < MANY; id++) {
        struct cgc_weak *reference = cgc_weak_new(target);
        if (id % 2)
            free(reference);
    }
    collect();
    uintptr_t *successors[4 * MANY];
    for (int i = 0; i < 4 * MANY; i++)
        *(successors[i] = cgc_malloc(sizeof(uintptr_t))) = 1;
    free(target);
    for (int i = 0; i < 4 * MANY; i++)
        MUST(*successors[i] == 1);
    MUST(memchr(neighbour, 0, LARGE - 100000) == NULL);
    free(cut);
}

/* A model of one block with links, under random reallocs of every size. */
enum { MODELLED = 48, NOT_A_LINK = 0x5a };

static struct {
    uintptr_t *words;
    size_t count;
    struct {
        size_t index;
        void *target;
        bool is_set;
    } links[MODELLED];
} model;

static void expect_model(void)
{
    for (int id = 0; id < MODELLED; id++) {
        if (model.links[id].is_set)
            MUST(model.words[model.links[id].index] == hide(model.links[id].target));
    }
}

static void link_at_random(int id, unsigned *seed)
{
    size_t index = rand_r(seed) % 4 ? rand_r(seed) % model.count : model.count - 1;
    for (int other = 0; other < MODELLED; other++) {
        if (model.links[other].target && model.links[other].index == index)
            return;
    }
    model.links[id].index = index;
    model.words[index] = hide(model.links[id].target = make_block(id));
    model.links[id].is_set = true;
    MUST(cgc_weak_link((void **)&model.words[index], model.links[id].target) == 0);
}

/* A link that was cut off must stay away from whatever has its place by now. */
static void end_target(int id)
{
    uintptr_t spare = 0, *word = model.links[id].index < model.count
                                     ? &model.words[model.links[id].index]
                                     : &spare;
    if (!model.links[id].is_set)
        *word = NOT_A_LINK;
    free(model.links[id].target);
    MUST(*word == (model.links[id].is_set ? 0 : NOT_A_LINK));
    model.links[id].target = NULL;
    model.links[id].is_set = false;
}

static void resize_at_random(unsigned *seed)
{
    size_t near = model.count - model.count / 8 + rand_r(seed) % (model.count / 4 + 1);
    size_t far = 1 + rand_r(seed) % ((size_t)3 << rand_r(seed) % 21);
    model.count = rand_r(seed) % 3 && near < 3 << 20 ? near : far;
    void *(*resize)(void *, size_t) = rand_r(seed) % 8 ? realloc : cgc_realloc;
    MUST((model.words = resize(model.words, model.count * sizeof *model.words)) != NULL);
    for (int id = 0; id < MODELLED; id++)
        model.links[id].is_set &= model.links[id].index < model.count;
}

/* Such a block gives its pages back as it is copied. Sooner or later a neighbour is in its way. */
static void move_when_huge(unsigned *seed)
{
    model.count = 4 << 20;
    MUST((model.words = realloc(model.words, model.count * sizeof *model.words)) != NULL);
    for (int id = 0; id < MODELLED; id++) {
        if (model.links[id].target)
            end_target(id);
        link_at_random(id, seed);
    }
    for (hidden before = hide(model.words); hide(model.words) == before; model.count *= 2) {
        MUST(cgc_malloc_uncollectable(model.count * sizeof *model.words) != NULL);
        MUST((model.words = realloc(model.words, 2 * model.count * sizeof *model.words)) != NULL);
    }
    expect_model();
}

static void links_under_any_realloc(void)
{
    unsigned seed = 1;
    model.words = cgc_malloc_pointer_free((model.count = 1) * sizeof *model.words);
    for (int round = 0; round < 250; round++) {
        for (int change = 0; change < 12; change++) {
            int id = rand_r(&seed) % MODELLED;
            if (model.links[id].target)
                end_target(id);
            else
                link_at_random(id, &seed);
        }
        void *volatile in_the_way = malloc(100000);
        resize_at_random(&seed);
        free(in_the_way);
        if (round % 32 == 0)
            MUST(cgc_collect() == 0);
        expect_model();
    }
    move_when_huge(&seed);
}

static void count(void *block, void *context)
{
    (void)block, (void)context;
    finalized++;
}

/* In the protect, leaks and audit modes. An audit must not take the references for hidden ones. */
static void only_free_ends_a_block(void)
{
    make_references();
    for (int id = 0; id < MANY; id++)
        MUST(cgc_set_finalizer(strong[id], count, NULL) == 0);
    drop_strong();
    expect_subjects_kept();
    MUST(count_uncleared() == MANY);
    for (int id = 0; id < MANY; id++)
        free((char *)cgc_weak_get(references[id]) - id % 9);
    MUST(count_uncleared() == 0);
    collect();
    MUST(finalized == 0);
}

/* A cache that threads read and refill while collections clear it. */
struct item {
    _Atomic bool finalized;
    int id;
    void *payload;
};

static struct cgc_weak *_Atomic cache[MANY];
static _Atomic size_t hits;

static void finalize_item(void *block, void *context)
{
    struct item *item = block;
    MUST(!atomic_exchange(&item->finalized, true));
    check_block(item->payload, item->id);
    count(block, context);
}

static struct item *cached_item(int id)
{
    struct item *item = cgc_weak_get(cache[id]);
    hits += item != NULL;
    if (item == NULL) {
        item = cgc_malloc(sizeof *item);
        item->id = id;
        item->payload = make_block(id);
        MUST(cgc_set_finalizer(item, finalize_item, NULL) == 0);
        cache[id] = cgc_weak_new(item);
    }
    return item;
}

static void *use_cache(void *seed_value)
{
    enum { HELD = 8 };
    unsigned seed = (unsigned)(uintptr_t)seed_value;
    struct item **held = cgc_malloc(HELD * sizeof(void *));
    for (size_t round = 0; statistics().collections < 30; round++) {
        held[round % HELD] = cached_item(rand_r(&seed) % MANY);
        MUST(cgc_malloc(2000) != NULL);
        for (size_t i = 0; i < HELD && held[i]; i++) {
            MUST(!held[i]->finalized);
            check_block(held[i]->payload, held[i]->id);
        }
    }
    return NULL;
}

static void racing_with_collections(void)
{
    pthread_t others[] = {start_thread(use_cache, (void *)1), start_thread(use_cache, (void *)2)};
    use_cache((void *)3);
    MUST(pthread_join(others[0], NULL) == 0 && pthread_join(others[1], NULL) == 0);
    MUST(hits > MANY && finalized > MANY);
}

SCENARIO_MAIN(SCENARIO(cleared_when_unreachable), SCENARIO(cleared_by_free_and_by_a_move),
              SCENARIO(bad_references), SCENARIO(cleared_before_finalizers),
              SCENARIO(links_in_place), SCENARIO(links_follow_their_block),
              SCENARIO(links_end_with_their_block), SCENARIO(only_free_ends_a_block),
              SCENARIO(links_under_any_realloc), SCENARIO(racing_with_collections))
