/* Why a collection did not happen. */
#pragma once

/* X(name, key in the statistics, explanation) */
#define SKIP_REASONS(X)                                                                        \
    X(SKIP_BAD_OPTION, "bad_option", "CGC_OPTIONS has a mistake")                              \
    X(SKIP_FUSE, "fuse", "the program freed a block that had been judged unreachable")         \
    X(SKIP_DISABLED, "disabled", "the program disabled collection")                            \
    X(SKIP_NO_PROC, "no_proc", "/proc could not be read, or shows too little")                 \
    X(SKIP_SECCOMP, "seccomp", "a seccomp filter was installed after start-up")                \
    X(SKIP_IO_URING, "io_uring", "an io_uring may have requests in flight")                    \
    X(SKIP_KERNEL_AIO, "kernel_aio", "a kernel AIO context may have requests in flight")       \
    X(SKIP_THREAD_SILENT, "thread_silent", "a thread did not stop in time")                    \
    X(SKIP_NO_SIGNAL, "no_signal", "the signal that stops threads could not be used")          \
    X(SKIP_UNREADABLE, "unreadable_memory", "memory that may hold pointers could not be read") \
    X(SKIP_SHARED_MEMORY_CHILD, "vfork", "another process shares this one's memory")           \
    X(SKIP_OWN_MALLOC, "own_malloc", "the program has its own malloc, which bypasses cgc")     \
    X(SKIP_NO_MEMORY, "no_memory", "the collector had no memory for its own tables")

#define SKIP_ENUMERATOR(name, key, explanation) name,
enum skip_reason { SKIP_NONE, SKIP_REASONS(SKIP_ENUMERATOR) SKIP_REASON_COUNT };

const char *skip_key(enum skip_reason reason);
const char *skip_explanation(enum skip_reason reason);
