/* What has nothing to do here: cgc needs no start, finds its roots and threads, and tunes itself.
 * A setting is only kept for the program to read back. */
#include "compat/boehm.h"

enum { INTERFACE_VERSION = 8 << 16 | 2 << 8 | 2, TIME_UNLIMITED = 999999 };

struct GC_timeval_s {
    unsigned long milliseconds, nanoseconds;
};

typedef void thread_event_function(int event, void *thread);

EXPORTED_SETTING(int, dont_expand, 0)
EXPORTED_SETTING(int, dont_precollect, 0)
EXPORTED_SETTING(GC_word, free_space_divisor, 3)
EXPORTED_SETTING(int, full_freq, 19)
EXPORTED_SETTING(int, java_finalization, 1)
EXPORTED_SETTING(GC_word, max_retries, 0)
EXPORTED_SETTING(int, no_dls, 0)
EXPORTED_SETTING(GC_word, non_gc_bytes, 0)
EXPORTED_SETTING(unsigned long, time_limit, TIME_UNLIMITED)
SETTING(GC_word, allocd_bytes_per_finalizer, 10000)
SETTING(int, manual_vdb_allowed, 0)
SETTING(int, max_prior_attempts, 1)
SETTING(size_t, min_bytes_allocd, 1)
SETTING(thread_event_function *, on_thread_event, NULL)
SETTING(int, rate, 10)

EXPORT int GC_use_entire_heap;
EXPORT int GC_parallel; /* no marking thread outlives its pause */

static unsigned long time_limit_nanoseconds;

EXPORT void GC_set_time_limit_tv(struct GC_timeval_s limit)
{
    GC_time_limit = limit.milliseconds;
    time_limit_nanoseconds = limit.nanoseconds;
}

EXPORT struct GC_timeval_s GC_get_time_limit_tv(void)
{
    return (struct GC_timeval_s){GC_time_limit, time_limit_nanoseconds};
}

EXPORT unsigned GC_get_version(void)
{
    return INTERFACE_VERSION;
}

EXPORT int GC_get_parallel(void)
{
    return GC_parallel;
}

static void do_nothing(void)
{
}

SAME_AS(do_nothing, GC_allow_register_threads);
SAME_AS(do_nothing, GC_atfork_child);
SAME_AS(do_nothing, GC_atfork_parent);
SAME_AS(do_nothing, GC_atfork_prepare);
SAME_AS(do_nothing, GC_change_stubborn);
SAME_AS(do_nothing, GC_clear_mark_bit);
SAME_AS(do_nothing, GC_clear_roots);
SAME_AS(do_nothing, GC_debug_change_stubborn);
SAME_AS(do_nothing, GC_debug_end_stubborn_change);
SAME_AS(do_nothing, GC_debug_register_displacement);
SAME_AS(do_nothing, GC_deinit);
SAME_AS(do_nothing, GC_end_stubborn_change);
SAME_AS(do_nothing, GC_init_finalized_malloc);
SAME_AS(do_nothing, GC_noop1);
SAME_AS(do_nothing, GC_print_free_list);
SAME_AS(do_nothing, GC_push_finalizer_structures);
SAME_AS(do_nothing, GC_register_altstack);
SAME_AS(do_nothing, GC_register_describe_type_fn);
SAME_AS(do_nothing, GC_register_displacement);
SAME_AS(do_nothing, GC_register_has_static_roots_callback);
SAME_AS(do_nothing, GC_set_handle_fork);
SAME_AS(do_nothing, GC_set_pages_executable);
SAME_AS(do_nothing, GC_set_suspend_signal);
SAME_AS(do_nothing, GC_set_thr_restart_signal);
SAME_AS(do_nothing, GC_start_incremental_collection);
SAME_AS(do_nothing, GC_start_mark_threads);

/* Also GC_SUCCESS. */
static int say_no(void)
{
    return 0;
}

SAME_AS(say_no, GC_get_pages_executable);
SAME_AS(say_no, GC_incremental_protection_needs);
SAME_AS(say_no, GC_is_incremental_mode);
SAME_AS(say_no, GC_is_tmp_root);
SAME_AS(say_no, GC_register_my_thread);
SAME_AS(say_no, GC_unregister_my_thread);

static int say_yes(void)
{
    return 1;
}

SAME_AS(say_yes, GC_expand_hp);
SAME_AS(say_yes, GC_thread_is_registered);
