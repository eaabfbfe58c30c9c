// Usage: counting WAY THREADS DEPTH MILLIONS
//
// Each thread builds, reads and drops binary trees of that depth, and that many nodes in all. The
// main thread only waits, so even with one thread the process is threaded, and counts are atomic.
//
// counting-shared has the one way `shared_ptr`. counting has `calls` (cgc.h), `deferred` (the same,
// with releases deferred), `listed` (cgc::counted_ptr with counted_members) and `destructor`
// (without).
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#ifndef SHARED_ONLY
#include <cgc.hpp>
#endif

namespace
{

template <class Way> struct node {
    typename Way::template pointer<node> left, right;
    long value;
};

struct shared {
    template <class T> using pointer = std::shared_ptr<T>;

    static pointer<node<shared>> make()
    {
        return std::make_shared<node<shared>>();
    }
};

#ifndef SHARED_ONLY
template <bool is_listed> struct counted {
    template <class T> using pointer = cgc::counted_ptr<T>;

    static pointer<node<counted>> make()
    {
        return cgc::make_counted<node<counted>>();
    }
};

struct calls {
    template <class T> using pointer = T *;

    static node<calls> *make()
    {
        static constexpr std::size_t fields[] = {0, sizeof(void *)};
        static const cgc_layout *const layout = cgc_layout_of(sizeof(node<calls>), fields, 2);
        return static_cast<node<calls> *>(cgc_malloc_counted(layout, 1));
    }
};

void drop(node<calls> *tree)
{
    cgc_release(tree);
}

} // namespace

template <> struct cgc::counted_members<node<counted<true>>> {
    static constexpr std::size_t offsets[] = {0, sizeof(void *)};
};

namespace
{
#endif

template <class Pointer> void drop(Pointer &tree)
{
    tree.reset();
}

template <class Way> decltype(Way::make()) build(long depth)
{
    auto tree = Way::make();
    tree->value = depth;
    if (depth > 0) {
        tree->left = build<Way>(depth - 1);
        tree->right = build<Way>(depth - 1);
    }
    return tree;
}

template <class Node> long sum(const Node &tree)
{
    return tree.value + (tree.left ? sum(*tree.left) + sum(*tree.right) : 0);
}

template <class Way> void churn(long depth, long nodes, long *checksum)
{
    for (long left = nodes >> (depth + 1); left > 0; left--) {
        auto tree = build<Way>(depth);
        *checksum += sum(*tree);
        drop(tree);
    }
}

decltype(&churn<shared>) choose(const std::string &way)
{
#ifndef SHARED_ONLY
    cgc_defer_releases(way == "deferred");
    if (way == "calls" || way == "deferred")
        return churn<calls>;
    if (way == "listed" || way == "destructor")
        return way == "listed" ? churn<counted<true>> : churn<counted<false>>;
#endif
    return way == "shared_ptr" ? churn<shared> : nullptr;
}

} // namespace

int main(int argc, char **argv)
{
    auto run = argc == 5 ? choose(argv[1]) : nullptr;
    if (run == nullptr) {
        std::fputs("usage: counting WAY THREADS DEPTH MILLIONS\n", stderr);
        return 2;
    }
    struct alignas(128) worker {
        std::thread thread;
        long checksum = 0;
    };
    std::vector<worker> workers(std::strtoul(argv[2], nullptr, 10));
    for (worker &one : workers)
        one.thread = std::thread(run, std::strtol(argv[3], nullptr, 10),
                                 std::strtol(argv[4], nullptr, 10) * 1000000, &one.checksum);
    for (worker &one : workers) {
        one.thread.join();
        std::printf("checksum %lx\n", one.checksum);
    }
    return 0;
}
