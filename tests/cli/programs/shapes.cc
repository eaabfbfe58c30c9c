/* Leaks of many shapes, for suppression rules to tell apart. Each argument names one. */
#include <cstdlib>
#include <cstring>
#include <functional>
#include <map>
#include <pthread.h>
#include <string>
#include <vector>

#define NOINLINE __attribute__((noinline))

static inline __attribute__((always_inline)) void use(const void *block)
{
    __asm__ volatile("" : : "r"(block) : "memory");
}

struct node {
    node *first, *second;
};

extern "C" {

/* A wrapper that only its type gives away. */
NOINLINE void *grab(size_t size)
{
    void *block = calloc(1, size);
    use(block);
    return block;
}

NOINLINE node *make_node(size_t size, node *first, node *second)
{
    node *made = static_cast<node *>(grab(size));
    *made = {first, second};
    use(made);
    return made;
}

NOINLINE void cache(node *first, node *second)
{
    use(make_node(16, first, second));
}

NOINLINE void own_bug(node *first, node *second)
{
    use(make_node(32, first, second));
}

NOINLINE void copies()
{
    use(strdup("four"));
}

NOINLINE void grows()
{
    void *volatile nothing = nullptr;
    use(realloc(nothing, 7));
}

NOINLINE void aligns()
{
    void *block = nullptr;
    if (posix_memalign(&block, 64, 9) == 0)
        use(block);
}

NOINLINE void old_bug()
{
    use(grab(11));
}

NOINLINE void new_bug()
{
    use(grab(1000));
}

/* Three children from one stack: the cache's, the bug's, and one that they share. */
NOINLINE void family()
{
    node *children[3];
    for (volatile int i = 0; i < 3; i++)
        children[i] = make_node(100 << i, nullptr, nullptr);
    children[0]->first = make_node(800, nullptr, nullptr);
    cache(children[0], children[2]);
    own_bug(children[1], children[2]);
    use(children);
}

NOINLINE void apart()
{
    cache(make_node(100, make_node(800, nullptr, nullptr), nullptr), nullptr);
    own_bug(make_node(200, nullptr, nullptr), nullptr);
}

NOINLINE void *worker(void *argument)
{
    use(grab(13));
    if (argument != nullptr)
        new_bug();
    return nullptr;
}
}

namespace shop
{
template <class Item> struct Cart {
    NOINLINE void fill(const std::string &name, const std::map<std::string, std::vector<Item>> &old)
    {
        auto *items = new std::map<std::string, std::vector<Item>>(old);
        (*items)[name].push_back(Item());
        use(items);
    }
};
} // namespace shop

static NOINLINE void arrays()
{
    use(new char[17]);
}

static NOINLINE void lambdas(bool both)
{
    std::function<void()> calls[] = {
        [] { use(malloc(19)); },
        [] { use(malloc(1000)); },
    };
    use(calls);
    for (volatile int i = 0; i <= static_cast<int>(both); i++)
        calls[i]();
}

static NOINLINE void thread(bool both)
{
    pthread_t id;
    if (pthread_create(&id, nullptr, worker, both ? &id : nullptr) == 0)
        pthread_join(id, nullptr);
}

static NOINLINE void wipe_dead_frames()
{
    char frames[1 << 16] = {};
    use(frames);
}

/* With NEW in the environment, some shapes leak 1000 bytes more from a place of their own. */
int main(int argc, char **argv)
{
    bool more = getenv("NEW") != nullptr;
    for (int i = 1; i < argc; i++) {
        std::string shape = argv[i];
        if (shape == "family")
            family();
        if (shape == "apart")
            apart();
        if (shape == "functions")
            copies(), grows(), aligns(), arrays();
        if (shape == "wrapper")
            old_bug();
        if (shape == "main")
            use(grab(23));
        if (shape == "object")
            use(make_node(29, nullptr, nullptr));
        if (shape == "lambda")
            lambdas(more);
        if (shape == "thread")
            thread(more);
        if (shape == "template")
            shop::Cart<int>().fill("tea", {});
    }
    if (more)
        new_bug();
    wipe_dead_frames();
}
