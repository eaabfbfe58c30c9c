// Every new and delete, as a program and as a plugin. With REPLACED, the program has its own four.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <new>

#define MUST(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))

namespace
{

constexpr std::size_t size = 100;
constexpr std::align_val_t wide{256};
volatile std::size_t too_much = SIZE_MAX / 4;
void *volatile leaked;
int handler_calls, own_news, own_deletes;

void fail(const char *condition, int line)
{
    std::fprintf(stderr, "line %d: failed: %s\n", line, condition);
    std::_Exit(1);
}

void *aligned(void *block)
{
    MUST(block != nullptr && reinterpret_cast<std::uintptr_t>(block) % 256 == 0);
    return block;
}

void use_each_pair()
{
    operator delete(operator new(0));
    operator delete(operator new(size), size);
    operator delete(operator new(size, std::nothrow), std::nothrow);
    operator delete[](operator new[](size));
    operator delete[](operator new[](size), size);
    operator delete[](operator new[](size, std::nothrow), std::nothrow);
    operator delete(aligned(operator new(size, wide)), wide);
    operator delete(aligned(operator new(size, wide)), size, wide);
    operator delete(aligned(operator new(size, wide, std::nothrow)), wide, std::nothrow);
    operator delete[](aligned(operator new[](size, wide)), wide);
    operator delete[](aligned(operator new[](size, wide)), size, wide);
    operator delete[](aligned(operator new[](size, wide, std::nothrow)), wide, std::nothrow);
}

template <typename Allocate> bool throws(Allocate allocate)
{
    try {
        leaked = allocate();
        return false;
    } catch (const std::bad_alloc &) {
        return true;
    }
}

void fail_each_way()
{
    MUST(throws([] { return operator new(too_much); }));
    MUST(throws([] { return operator new[](too_much); }));
    MUST(throws([] { return operator new(too_much, wide); }));
    MUST(throws([] { return operator new[](too_much, wide); }));
    MUST(operator new(too_much, std::nothrow) == nullptr);
    MUST(operator new[](too_much, std::nothrow) == nullptr);
    MUST(operator new(too_much, wide, std::nothrow) == nullptr);
    MUST(operator new[](too_much, wide, std::nothrow) == nullptr);
}

void fail_with_handlers()
{
    handler_calls = 0;
    std::set_new_handler([] {
        if (++handler_calls == 3)
            std::set_new_handler(nullptr);
    });
    MUST(throws([] { return operator new(too_much); }) && handler_calls == 3);
    std::set_new_handler([] {
        handler_calls++;
        throw std::bad_alloc();
    });
    fail_each_way();
    MUST(handler_calls == 3 + 8);
    std::set_new_handler(nullptr);
}

} // namespace

#ifdef REPLACED
#pragma GCC diagnostic ignored "-Wpragmas"
#pragma GCC diagnostic ignored "-Wunknown-warning-option"
#pragma GCC diagnostic ignored "-Wsized-deallocation"

__attribute__((noinline)) void *operator new(std::size_t bytes, std::align_val_t alignment)
{
    own_news++;
    void *block = std::aligned_alloc(static_cast<std::size_t>(alignment), bytes);
    return block != nullptr ? block : throw std::bad_alloc();
}

__attribute__((noinline)) void operator delete(void *block, std::align_val_t /*alignment*/) noexcept
{
    own_deletes++;
    std::free(block);
}

__attribute__((noinline)) void *operator new(std::size_t bytes)
{
    return operator new (bytes, std::align_val_t{16});
}

__attribute__((noinline)) void operator delete(void *block) noexcept
{
    operator delete (block, std::align_val_t{16});
}
constexpr int own_pairs = 12;
#else
constexpr int own_pairs = 0;
#endif

extern "C" void check_operators()
{
    use_each_pair();
    MUST(own_news == own_pairs && own_deletes == own_pairs);
    fail_each_way();
    if (own_pairs == 0)
        fail_with_handlers();
    for (int i = 0; i < 50000; i++)
        leaked = operator new(size);
}

int main()
{
    check_operators();
}
