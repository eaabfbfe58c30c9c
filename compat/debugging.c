/* Messages, dumps, leak reports and checks of pointers. */
#include "compat/boehm.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef void warn_function(char *format, GC_word argument);
typedef void abort_function(const char *message);

static _Atomic int log_fd = STDERR_FILENO;

#define PRINTER(name, fd)                                    \
    EXPORT PRINTF_LIKE(1) void name(const char *format, ...) \
    {                                                        \
        va_list arguments;                                   \
        va_start(arguments, format);                         \
        vdprintf(fd, format, arguments);                     \
        va_end(arguments);                                   \
    }

PRINTER(GC_printf, STDOUT_FILENO)
PRINTER(GC_err_printf, STDERR_FILENO)
PRINTER(GC_log_printf, log_fd)

EXPORT void GC_set_log_fd(int fd)
{
    log_fd = fd;
}

static void print_warning(char *format, GC_word argument)
{
    dprintf(STDERR_FILENO, format, argument);
}

static warn_function *_Atomic on_warning = print_warning;

EXPORT void GC_set_warn_proc(warn_function *function)
{
    on_warning = function ? function : print_warning;
}

EXPORT warn_function *GC_get_warn_proc(void)
{
    return on_warning;
}

EXPORT void GC_ignore_warn_proc(const char *format, GC_word argument)
{
    (void)format;
    (void)argument;
}

void warn(char *format, GC_word argument)
{
    on_warning(format, argument);
}

static void print_last_words(const char *message)
{
    if (message)
        GC_err_printf("%s\n", message);
}

EXPORT abort_function *GC_on_abort = print_last_words;
ACCESSORS(abort_function *, abort_func, GC_on_abort)

void give_up(const char *message)
{
    GC_on_abort(message);
    abort();
}

EXPORT void GC_abort_on_oom(void)
{
    GC_err_printf("cgc: out of memory\n");
    GC_on_abort(NULL);
    exit(1);
}

EXPORT void GC_dump_named(const char *name)
{
    struct cgc_stats now = current_stats();
    GC_printf("cgc: %s: %lu collections; %lu bytes of heap, %lu in blocks, %lu last found "
              "reachable; %lu finalizers due\n",
              name ? name : "heap", now.collections, now.heap_bytes, now.used_bytes, now.live_bytes,
              now.due_finalizers);
}

EXPORT void GC_dump(void)
{
    GC_dump_named(NULL);
}

SAME_AS(GC_dump, GC_dump_finalization);
SAME_AS(GC_dump, GC_dump_regions);

static void add_bytes(const struct cgc_leak *leak, void *sum)
{
    *(size_t *)sum += leak->bytes;
}

void report_leaks(void)
{
    size_t bytes = 0;
    ssize_t blocks = cgc_check_leaks(add_bytes, &bytes);
    if (blocks < 0)
        GC_err_printf("cgc: leaks could not be checked\n");
    else if (blocks > 0)
        GC_err_printf("cgc: %zd blocks of %zu bytes in all have leaked\n", blocks, bytes);
}

/* A debugging block has no header. */
EXPORT const size_t GC_debug_header_size = 0;

EXPORT size_t GC_get_debug_header_size(void)
{
    return GC_debug_header_size;
}

static void complain_of_two(void *first, void *second)
{
    GC_err_printf("cgc: %p and %p lie in different blocks\n", first, second);
    give_up("cgc: GC_same_obj failed");
}

static void complain_of_one(void *pointer)
{
    GC_err_printf("cgc: %p lies in no block, or in one that is not scanned\n", pointer);
    give_up("cgc: a check of a pointer failed");
}

EXPORT void (*GC_same_obj_print_proc)(void *, void *) = complain_of_two;
EXPORT void (*GC_is_valid_displacement_print_proc)(void *) = complain_of_one;
EXPORT void (*GC_is_visible_print_proc)(void *) = complain_of_one;

/* Without its spare byte, a block ends where the next begins. */
EXPORT void *GC_same_obj(void *first, void *second)
{
    if (cgc_base(first) != cgc_base(second) &&
        (GC_all_interior_pointers || cgc_base((char *)first - 1) != cgc_base(second)))
        GC_same_obj_print_proc(first, second);
    return first;
}

EXPORT void *GC_pre_incr(void **pointer, ptrdiff_t bytes)
{
    return *pointer = GC_same_obj((char *)*pointer + bytes, *pointer);
}

EXPORT void *GC_post_incr(void **pointer, ptrdiff_t bytes)
{
    void *before = *pointer;
    GC_pre_incr(pointer, bytes);
    return before;
}

static bool is_in_heap(const void *address)
{
    return range_contains(library()->heap, (uintptr_t)address);
}

EXPORT void *GC_is_valid_displacement(void *pointer)
{
    if (is_in_heap(pointer) && cgc_base(pointer) == NULL)
        GC_is_valid_displacement_print_proc(pointer);
    return pointer;
}

/* All writable memory outside the heap is a root. */
EXPORT void *GC_is_visible(void *place)
{
    struct private_block block;
    if (is_in_heap(place) &&
        (!library()->describe(place, &block) || (block.flags & SLOT_POINTER_FREE)))
        GC_is_visible_print_proc(place);
    return place;
}

EXPORT void GC_ptr_store_and_dirty(void **place, void *pointer)
{
    *place = pointer;
}

EXPORT void GC_debug_ptr_store_and_dirty(void **place, void *pointer)
{
    *(void **)GC_is_visible(place) = GC_is_valid_displacement(pointer);
}

EXPORT void *GC_clear_stack(void *result)
{
    char dead_frames[2 * KIB];
    explicit_bzero(dead_frames, sizeof dead_frames);
    return result;
}
