/* C++'s operators new and delete, under their mangled names. */
#include "api/allocate.h"
#include "preload/wrap/cxx_runtime.h"
#include "preload/wrap/next.h"
#include "preload/wrap/symbols.h"

/* The standard defines every other operator by one of these, and a program may replace any. Each
 * array form follows the form that it is defined by. */
#define BASE_OPERATORS(X)                      \
    X(NEW, _Znwm)                              \
    X(NEW_ARRAY, _Znam)                        \
    X(NEW_ALIGNED, _ZnwmSt11align_val_t)       \
    X(NEW_ARRAY_ALIGNED, _ZnamSt11align_val_t) \
    X(DELETE, _ZdlPv)                          \
    X(DELETE_ARRAY, _ZdaPv)                    \
    X(DELETE_ALIGNED, _ZdlPvSt11align_val_t)   \
    X(DELETE_ARRAY_ALIGNED, _ZdaPvSt11align_val_t)

#define ENUMERATOR(base, symbol) base,
enum base { BASE_OPERATORS(ENUMERATOR) BASE_COUNT };

/* The unaligned forms ignore their second argument. */
typedef void *(*new_function)(size_t size, size_t alignment);
typedef void (*delete_function)(void *block, size_t alignment);

static _Atomic enum { UNCHECKED, ALL_OURS, SOME_REPLACED } replacement_state;
static void *_Atomic replacements[BASE_COUNT];
static void find_replacements(void);

static ALWAYS_INLINE bool all_ours(void)
{
    return likely(replacement_state == ALL_OURS);
}

/* The program's function that stands for `base`, or NULL. */
static void *replacement(enum base base)
{
    if (replacement_state == UNCHECKED)
        find_replacements();
    return replacements[base];
}

static ALWAYS_INLINE void *try_allocate(size_t size, size_t alignment, void *caller)
{
    return alignment ? allocate_aligned(size, alignment, caller) : allocate(size, caller);
}

/* Only what the thread has at hand. The common path then makes no call, and needs no frame. */
static ALWAYS_INLINE void *try_quickly(size_t size, size_t alignment)
{
    return alignment ? allocate_aligned_at_hand(size, alignment) : small_try_allocate(size, false);
}

static NOINLINE void *new_slowly(size_t size, size_t alignment, void *caller)
{
    void *block;
    while ((block = try_allocate(size, alignment, caller)) == NULL) {
        new_handler handler = cxx_new_handler(caller);
        if (handler == NULL)
            cxx_throw_bad_alloc(caller);
        handler();
    }
    return block;
}

static ALWAYS_INLINE void *new_own(size_t size, size_t alignment, void *caller)
{
    void *block = try_quickly(size, alignment);
    return likely(block) ? block : new_slowly(size, alignment, caller);
}

static NOINLINE void *new_forwarded(size_t size, size_t alignment, void *caller, enum base base)
{
    new_function theirs = replacement(base);
    return theirs ? theirs(size, alignment) : new_own(size, alignment, caller);
}

static ALWAYS_INLINE void *new_as(enum base base, size_t size, size_t alignment, void *caller)
{
    return all_ours() ? new_own(size, alignment, caller)
                      : new_forwarded(size, alignment, caller, base);
}

/* C cannot catch what a handler or a replacement throws. The C++ library's own nothrow operator
 * does just that around the throwing one. */
static NOINLINE void *new_and_catch(size_t size, size_t alignment, void *caller, enum base base,
                                    const char *name)
{
    static const char nothrow;
    if (replacement(base) == NULL) {
        void *block = try_allocate(size, alignment, caller);
        if (block || cxx_new_handler(caller) == NULL)
            return block;
    }
    void *catching = cxx_library_operator(name, caller);
    if (catching == NULL)
        return new_as(base, size, alignment, caller);
    if (alignment)
        return ((void *(*)(size_t, size_t, const void *))catching)(size, alignment, &nothrow);
    return ((void *(*)(size_t, const void *))catching)(size, &nothrow);
}

static ALWAYS_INLINE void *new_or_null(const char *name, enum base base, size_t size,
                                       size_t alignment, void *caller)
{
    void *block = all_ours() ? try_quickly(size, alignment) : NULL;
    return likely(block) ? block : new_and_catch(size, alignment, caller, base, name);
}

static NOINLINE void delete_forwarded(void *block, size_t alignment, void *caller, enum base base)
{
    delete_function theirs = replacement(base);
    if (theirs)
        theirs(block, alignment);
    else
        deallocate(block, caller);
}

static ALWAYS_INLINE void delete_as(enum base base, void *block, size_t alignment, void *caller)
{
    if (all_ours())
        deallocate(block, caller);
    else
        delete_forwarded(block, alignment, caller, base);
}

#define UNUSED __attribute__((unused))

/* One line for each operator: its name, its parameters, and what it does. */
typedef void *new_block;
#define NEW_OPERATOR(symbol, parameters, body) \
    WRAPPER new_block symbol parameters        \
    {                                          \
        return body;                           \
    }
#define DELETE_OPERATOR(symbol, parameters, body) \
    WRAPPER void symbol parameters                \
    {                                             \
        body;                                     \
    }

// clang-format off
NEW_OPERATOR(_Znwm, (size_t size), new_own(size, 0, CALLER()))
NEW_OPERATOR(_Znam, (size_t size), new_as(NEW, size, 0, CALLER()))
NEW_OPERATOR(_ZnwmRKSt9nothrow_t, (size_t size, UNUSED void *tag),
             new_or_null(__func__, NEW, size, 0, CALLER()))
NEW_OPERATOR(_ZnamRKSt9nothrow_t, (size_t size, UNUSED void *tag),
             new_or_null(__func__, NEW_ARRAY, size, 0, CALLER()))

NEW_OPERATOR(_ZnwmSt11align_val_t, (size_t size, size_t alignment),
             new_own(size, alignment, CALLER()))
NEW_OPERATOR(_ZnamSt11align_val_t, (size_t size, size_t alignment),
             new_as(NEW_ALIGNED, size, alignment, CALLER()))
NEW_OPERATOR(_ZnwmSt11align_val_tRKSt9nothrow_t, (size_t size, size_t alignment, UNUSED void *tag),
             new_or_null(__func__, NEW_ALIGNED, size, alignment, CALLER()))
NEW_OPERATOR(_ZnamSt11align_val_tRKSt9nothrow_t, (size_t size, size_t alignment, UNUSED void *tag),
             new_or_null(__func__, NEW_ARRAY_ALIGNED, size, alignment, CALLER()))

DELETE_OPERATOR(_ZdlPv, (void *block), deallocate(block, CALLER()))
DELETE_OPERATOR(_ZdlPvm, (void *block, UNUSED size_t size), delete_as(DELETE, block, 0, CALLER()))
DELETE_OPERATOR(_ZdlPvRKSt9nothrow_t, (void *block, UNUSED void *tag), delete_as(DELETE, block, 0, CALLER()))
DELETE_OPERATOR(_ZdaPv, (void *block), delete_as(DELETE, block, 0, CALLER()))
DELETE_OPERATOR(_ZdaPvm, (void *block, UNUSED size_t size), delete_as(DELETE_ARRAY, block, 0, CALLER()))
DELETE_OPERATOR(_ZdaPvRKSt9nothrow_t, (void *block, UNUSED void *tag),
                delete_as(DELETE_ARRAY, block, 0, CALLER()))

DELETE_OPERATOR(_ZdlPvSt11align_val_t, (void *block, UNUSED size_t alignment),
                deallocate(block, CALLER()))
DELETE_OPERATOR(_ZdlPvmSt11align_val_t, (void *block, UNUSED size_t size, size_t alignment),
                delete_as(DELETE_ALIGNED, block, alignment, CALLER()))
DELETE_OPERATOR(_ZdlPvSt11align_val_tRKSt9nothrow_t, (void *block, size_t alignment, UNUSED void *tag),
                delete_as(DELETE_ALIGNED, block, alignment, CALLER()))
DELETE_OPERATOR(_ZdaPvSt11align_val_t, (void *block, size_t alignment),
                delete_as(DELETE_ALIGNED, block, alignment, CALLER()))
DELETE_OPERATOR(_ZdaPvmSt11align_val_t, (void *block, UNUSED size_t size, size_t alignment),
                delete_as(DELETE_ARRAY_ALIGNED, block, alignment, CALLER()))
DELETE_OPERATOR(_ZdaPvSt11align_val_tRKSt9nothrow_t, (void *block, size_t alignment, UNUSED void *tag),
                delete_as(DELETE_ARRAY_ALIGNED, block, alignment, CALLER()))
// clang-format on

#define OWN_NAME(base, symbol) \
    static __typeof__(symbol) own##symbol __attribute__((alias(#symbol)));
BASE_OPERATORS(OWN_NAME)

/* A replacement is in an object that is searched before this one, or, if the archive was linked,
 * has taken the place of our weak definition. */
static void *find_replacement(const char *name, void *linked, void *own)
{
    void *earlier = symbol_address(object_defining(object_first(), object_own(), name), name);
    return earlier || linked == own ? earlier : linked;
}

static COLD void find_replacements(void)
{
#define FIND(base, symbol) [base] = find_replacement(#symbol, symbol, own##symbol),
    void *found[] = {BASE_OPERATORS(FIND)};
    bool any = false;
    for (size_t base = 0; base < BASE_COUNT; base++) {
        bool is_array = base % 2;
        replacements[base] = found[base] || !is_array ? found[base] : found[base - 1];
        any |= found[base] != NULL;
    }
    replacement_state = any ? SOME_REPLACED : ALL_OURS;
}
