/* cgc for C++17: objects whose destructors run as finalizers, weak pointers, and an allocator for
 * containers. Each function throws std::bad_alloc if memory runs out. See cgc.h for the rules. */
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

} // namespace detail

/* A new object. Its destructor runs as a finalizer; do not delete it. */
template <class T, class... Arguments>
std::enable_if_t<!std::is_array_v<T>, T *> make(Arguments &&...arguments)
{
    using object = std::remove_cv_t<T>;
    void *block = detail::allocate<object>(1), *place = detail::first_in<object>(block);
    if constexpr (std::is_constructible_v<object, Arguments...>)
        ::new (place) object(std::forward<Arguments>(arguments)...);
    else
        ::new (place) object{std::forward<Arguments>(arguments)...};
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
