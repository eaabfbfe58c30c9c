/* cgc for C++17: objects whose destructors run as finalizers, counted and weak pointers, and an
 * allocator for containers. Each function throws std::bad_alloc if memory runs out. See cgc.h for
 * the rules. */
#ifndef CGC_HPP
#define CGC_HPP

#include "cgc.h"

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <stdexcept>
#include <type_traits>
#include <utility>

namespace cgc
{

/* Whether blocks of this type need no scanning. Specialise it for your own types. Integers that
 * could hold an address are left out, and so are the bytes in which any object may lie. */
template <class T>
struct is_pointer_free : std::bool_constant<std::is_floating_point_v<T> ||
                                            (std::is_integral_v<T> && sizeof(T) < sizeof(void *) &&
                                             !std::is_same_v<T, unsigned char>)> {
};

template <class T, std::size_t N> struct is_pointer_free<T[N]> : is_pointer_free<T> {
};

/* Specialise it for a type whose only pointers are counted_ptr members, and whose destructor does
 * nothing but destroy those. make_counted then needs no finalizer, and is several times faster:
 *
 *     static constexpr std::size_t offsets[] = {offsetof(node, left), offsetof(node, right)}; */
template <class T> struct counted_members {
};

namespace detail
{

template <class T> T *checked(T *result)
{
    if (result == nullptr && errno == EINVAL)
        throw std::invalid_argument("cgc: the address is in no block");
    if (result == nullptr)
        throw std::bad_alloc();
    return result;
}

/* A block is aligned for any ordinary type. Others lie inside one, where this says. */
template <class T> T *first_in(void *block)
{
    return reinterpret_cast<T *>((reinterpret_cast<std::uintptr_t>(block) + alignof(T) - 1) &
                                 ~(alignof(T) - 1));
}

template <class T> void *allocate(std::size_t count)
{
    constexpr std::size_t slack = alignof(T) > alignof(std::max_align_t) ? alignof(T) - 1 : 0;
    if (count > (SIZE_MAX - slack) / sizeof(T))
        throw std::bad_array_new_length();
    std::size_t size = count * sizeof(T) + slack;
    return checked(is_pointer_free<std::remove_cv_t<T>>::value ? cgc_malloc_pointer_free(size)
                                                               : cgc_malloc(size));
}

template <class T> void destroy(void *block, void *count) noexcept
{
    for (auto left = reinterpret_cast<std::uintptr_t>(count); left > 0; left--)
        std::destroy_at(first_in<T>(block) + (left - 1));
}

template <class T, class... Arguments> void construct(void *place, Arguments &&...arguments)
{
    if constexpr (std::is_constructible_v<T, Arguments...>)
        ::new (place) T(std::forward<Arguments>(arguments)...);
    else
        ::new (place) T{std::forward<Arguments>(arguments)...};
}

/* The finalizer comes last, so that it never meets an object whose constructor threw. */
template <class T> T *finish(void *block, std::size_t count)
{
    if constexpr (!std::is_trivially_destructible_v<T>) {
        if (cgc_set_finalizer(block, destroy<T>, reinterpret_cast<void *>(count)) != 0) {
            destroy<T>(block, reinterpret_cast<void *>(count));
            throw std::bad_alloc();
        }
    }
    return std::launder(first_in<T>(block));
}

template <class T, class = void> inline constexpr bool lists_members = false;
template <class T>
inline constexpr bool lists_members<T, std::void_t<decltype(counted_members<T>::offsets)>> = true;

inline void trace_whole(cgc_tracer *tracer, const void *block, std::size_t size, void * /*unused*/)
{
    cgc_trace_range(tracer, block, size);
}

/* A traced layout has no fields for the last release to follow: the destructor does that. */
template <class T> const cgc_layout *counted_layout()
{
    constexpr std::size_t size = (sizeof(T) + sizeof(void *) - 1) / sizeof(void *) * sizeof(void *);
    if constexpr (lists_members<T>)
        return cgc_layout_of(size, counted_members<T>::offsets,
                             std::extent_v<decltype(counted_members<T>::offsets)>);
    else if constexpr (is_pointer_free<T>::value)
        return cgc_layout_of(size, nullptr, 0);
    else
        return cgc_layout_traced(size, trace_whole, nullptr, CGC_TRACE_ANY_TIME);
}

} // namespace detail

/* A new object. Its destructor runs as a finalizer; do not delete it. */
template <class T, class... Arguments>
std::enable_if_t<!std::is_array_v<T>, T *> make(Arguments &&...arguments)
{
    using object = std::remove_cv_t<T>;
    void *block = detail::allocate<object>(1);
    detail::construct<object>(detail::first_in<object>(block),
                              std::forward<Arguments>(arguments)...);
    return detail::finish<object>(block, 1);
}

/* make<T[]>(count): value-initialised elements, which are destroyed last first. */
template <class T>
std::enable_if_t<std::is_array_v<T> && std::rank_v<T> == 1 && std::extent_v<T> == 0,
                 std::remove_extent_t<T> *>
make(std::size_t count)
{
    using element = std::remove_cv_t<std::remove_extent_t<T>>;
    void *block = detail::allocate<element>(count);
    std::uninitialized_value_construct_n(detail::first_in<element>(block), count);
    return detail::finish<element>(block, count);
}

/* Shares an object from make_counted, which is destroyed when the last such pointer goes, or by a
 * collection if only a cycle is left. It is one word. T is complete wherever one is destroyed. */
template <class T> class counted_ptr
{
    template <class Other>
    using if_it_converts = std::enable_if_t<
        std::is_convertible_v<Other *, T *> &&
        std::disjunction_v<std::is_same<const Other, const T>, std::is_polymorphic<T>>>;

  public:
    counted_ptr() noexcept = default;

    counted_ptr(std::nullptr_t) noexcept
    {
    }

    counted_ptr(const counted_ptr &other) noexcept : object(other.object)
    {
        cgc_retain(block());
    }

    counted_ptr(counted_ptr &&other) noexcept : object(other.detach())
    {
    }

    /* To const, or to a polymorphic base. */
    template <class Other, class = if_it_converts<Other>>
    counted_ptr(counted_ptr<Other> other) noexcept : object(other.detach())
    {
    }

    counted_ptr &operator=(counted_ptr other) noexcept
    {
        std::swap(object, other.object);
        return *this;
    }

    ~counted_ptr()
    {
        if (object != nullptr)
            cgc_release(block());
    }

    /* These two pass a reference from and to C, and leave the count as it is. */
    static counted_ptr adopt(T *owned) noexcept
    {
        counted_ptr result;
        result.object = owned;
        return result;
    }

    T *detach() noexcept
    {
        return std::exchange(object, nullptr);
    }

    void reset() noexcept
    {
        *this = nullptr;
    }

    T *get() const noexcept
    {
        return object;
    }

    T &operator*() const noexcept
    {
        return *object;
    }

    T *operator->() const noexcept
    {
        return object;
    }

    explicit operator bool() const noexcept
    {
        return object != nullptr;
    }

    friend bool operator==(const counted_ptr &a, const counted_ptr &b) noexcept
    {
        return a.object == b.object;
    }

    friend bool operator!=(const counted_ptr &a, const counted_ptr &b) noexcept
    {
        return a.object != b.object;
    }

  private:
    void *block() const noexcept
    {
        if constexpr (std::is_polymorphic_v<T>)
            return cgc_base(object);
        else
            return const_cast<std::remove_cv_t<T> *>(object);
    }

    T *object = nullptr;
};

template <class T, class... Arguments> counted_ptr<T> make_counted(Arguments &&...arguments)
{
    using object = std::remove_cv_t<T>;
    static_assert(!std::is_array_v<T> && alignof(T) <= alignof(std::max_align_t));
    static const cgc_layout *const layout = detail::checked(detail::counted_layout<object>());
    /* Where a constructor throws, the members have been released already. */
    struct freer {
        void operator()(void *block) const noexcept
        {
            cgc_free(block);
        }
    };
    std::unique_ptr<void, freer> block(detail::checked(cgc_malloc_counted(layout, 1)));
    detail::construct<object>(block.get(), std::forward<Arguments>(arguments)...);
    if constexpr (!detail::lists_members<object>)
        detail::finish<object>(block.get(), 1);
    return counted_ptr<T>::adopt(std::launder(static_cast<object *>(block.release())));
}

/* Does not keep its object, which lies in any block. Copies are cheap. */
template <class T> class weak_ptr
{
  public:
    weak_ptr() noexcept = default;

    /* Throws std::invalid_argument if the object is not in the heap. */
    weak_ptr(T *object) : reference(object ? detail::checked(cgc_weak_new(object)) : nullptr)
    {
    }

    /* An ordinary pointer, which keeps the object; null once it is gone. */
    T *get() const noexcept
    {
        return static_cast<T *>(cgc_weak_get(reference));
    }

    /* For an object from make_counted, as the type that it was made with; null once it is gone. */
    counted_ptr<T> lock() const noexcept
    {
        return counted_ptr<T>::adopt(static_cast<T *>(cgc_weak_retain(reference)));
    }

  private:
    const cgc_weak *reference = nullptr;
};

/* For containers: their memory is collected also where new is not cgc's, and is not scanned if the
 * elements are pointer-free. */
template <class T> struct allocator {
    using value_type = T;

    allocator() noexcept = default;

    template <class Other> allocator(const allocator<Other> & /*unused*/) noexcept
    {
    }

    T *allocate(std::size_t count)
    {
        return detail::first_in<T>(detail::allocate<T>(count));
    }

    void deallocate(T *elements, std::size_t /*unused*/) noexcept
    {
        cgc_free(alignof(T) > alignof(std::max_align_t) ? cgc_base(elements) : elements);
    }
};

template <class A, class B>
bool operator==(const allocator<A> & /*unused*/, const allocator<B> & /*unused*/) noexcept
{
    return true;
}

template <class A, class B>
bool operator!=(const allocator<A> & /*unused*/, const allocator<B> & /*unused*/) noexcept
{
    return false;
}

} // namespace cgc

#endif
