// cgc.hpp. A stale word may keep any one object, so each check makes many.
#include <cgc.hpp>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <string>
#include <vector>

#define MUST(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))

namespace
{

constexpr int many = 256, most = many - 8;

void fail(const char *condition, int line)
{
    std::fprintf(stderr, "objects.cc:%d: failed: %s\n", line, condition);
    std::_Exit(1);
}

__attribute__((noinline)) void collect()
{
    char dead_frames[8192];
    explicit_bzero(dead_frames, sizeof dead_frames);
    MUST(cgc_collect() == 0);
}

int alive, throws_at = -1;

class alignas(128) counted
{
  public:
    counted()
    {
        MUST(reinterpret_cast<std::uintptr_t>(this) % alignof(counted) == 0);
        if (alive == throws_at)
            throw std::runtime_error("refused");
        alive++;
    }
    counted(const counted &) = delete;
    counted &operator=(const counted &) = delete;
    ~counted()
    {
        MUST(name == std::string(100, 'x'));
        alive--;
    }

  private:
    std::string name = std::string(100, 'x');
};

struct pair {
    int first;
    const char *second;
};

template <class Error, class Body> bool throws(Body body)
{
    try {
        body();
    } catch (const Error &) {
        return true;
    }
    return false;
}

void objects_and_arrays()
{
    std::vector<const counted *> strong;
    std::vector<cgc::weak_ptr<const counted>> weak;
    for (int i = 0; i < many; i++) {
        strong.push_back(i % 2 == 0 ? cgc::make<const counted>() : cgc::make<counted[]>(3) + 2);
        weak.emplace_back(strong.back());
    }
    collect();
    MUST(alive == 2 * many && weak.back().get() == strong.back());
    explicit_bzero(strong.data(), many * sizeof(void *));
    collect();
    int gone = 0;
    for (auto reference : weak)
        gone += reference.get() == nullptr ? 1 : 0;
    MUST(gone >= most && alive <= 3 * (many - most));
    MUST(cgc::make<pair>(7, "seven")->first == 7 && cgc::make<double[]>(999)[998] == 0);
    MUST(cgc::weak_ptr<int>().get() == nullptr && cgc::weak_ptr<int>(nullptr).get() == nullptr);
}

void failures()
{
    cgc_defer_finalizers(true);
    int before = alive;
    throws_at = alive + 2;
    MUST(throws<std::runtime_error>([] { cgc::make<counted[]>(5); }) && alive == before);
    throws_at = alive;
    for (int i = 0; i < many; i++)
        MUST(throws<std::runtime_error>([] { cgc::make<counted>(); }));
    cgc_defer_finalizers(false);
    collect();
    MUST(alive >= 0);
    MUST(throws<std::bad_alloc>([] { cgc::make<double[]>(SIZE_MAX / 4); }));
    MUST(throws<std::bad_alloc>([] { cgc::make<double[]>(SIZE_MAX / 64); }));
    MUST(throws<std::invalid_argument>([] { (void)cgc::weak_ptr<int>(&alive); }));
}

template <class T> __attribute__((noinline)) int count_kept_by()
{
    std::vector<T, cgc::allocator<T>> words(many);
    std::vector<cgc::weak_ptr<pair>> weak;
    for (T &word : words) {
        pair *object = cgc::make<pair>();
        std::memcpy(&word, &object, sizeof word);
        weak.emplace_back(object);
    }
    collect();
    int kept = 0;
    for (auto reference : weak)
        kept += reference.get() != nullptr ? 1 : 0;
    cgc_keep_alive(words.data());
    return kept;
}

void containers()
{
    MUST(count_kept_by<std::uintptr_t>() == many && count_kept_by<double>() <= many - most);
    throws_at = -1;
    int before = alive;
    std::map<int, counted, std::less<>, cgc::allocator<std::pair<const int, counted>>> table;
    for (int i = 0; i < many; i++)
        table[i];
    collect();
    table.clear();
    MUST(alive <= before);
}

template <bool is_listed> struct chain {
    cgc::counted_ptr<chain> next;
    cgc::counted_ptr<struct shape> payload;
};

int shapes;

struct shape {
    explicit shape(bool refuses)
    {
        if (refuses)
            throw std::runtime_error("refused");
        shapes++;
    }
    shape(const shape &) = delete;
    shape &operator=(const shape &) = delete;
    virtual ~shape()
    {
        shapes--;
    }
};

/* Its second base does not start the block. */
struct labelled : std::runtime_error, shape {
    explicit labelled(bool refuses) : std::runtime_error(std::string(100, 'x')), shape(refuses)
    {
    }
};

} // namespace

template <> struct cgc::counted_members<chain<true>> {
    static constexpr std::size_t offsets[] = {offsetof(chain<true>, next),
                                              offsetof(chain<true>, payload)};
};

namespace
{

void counted_objects()
{
    cgc::counted_ptr<labelled> first = cgc::make_counted<labelled>(false);
    cgc::weak_ptr<labelled> weak = first.get();
    cgc::counted_ptr<const shape> second = first;
    MUST(weak.lock() == first && second.get() != static_cast<void *>(first.get()));
    first.reset();
    collect();
    MUST(shapes == 1 && first == nullptr && weak.lock()->what() == std::string(100, 'x'));
    second = nullptr;
    MUST(shapes == 0 && !weak.lock());
    MUST(throws<std::runtime_error>([] { cgc::make_counted<labelled>(true); }) && shapes == 0);
    MUST(*cgc::make_counted<const char>('c') == 'c');
}

template <class Link> void counted_chains_and_rings()
{
    cgc::counted_ptr<Link> head = cgc::make_counted<Link>(nullptr, cgc::make_counted<shape>(false));
    cgc::weak_ptr<shape> last = head->payload.get();
    for (int i = 0; i < 200000; i++)
        head = cgc::make_counted<Link>(std::move(head), nullptr);
    collect();
    int before = shapes - 1;
    MUST(last.lock() != nullptr);
    head = nullptr;
    MUST(shapes == before && last.get() == nullptr);
    for (int i = 0; i < many; i++) {
        auto ring = cgc::make_counted<Link>(nullptr, cgc::make_counted<shape>(false));
        ring->next = cgc::make_counted<Link>(ring, ring->payload);
    }
    MUST(shapes > before);
    collect();
    MUST(shapes >= 0 && shapes <= before + many - most);
}

} // namespace

// NOLINTNEXTLINE(bugprone-exception-escape): that fails the test
int main()
{
    objects_and_arrays();
    failures();
    containers();
    counted_objects();
    counted_chains_and_rings<chain<true>>();
    counted_chains_and_rings<chain<false>>();
}
