/* The trampoline in which an interrupted system call goes on, and the registers of such a call. */
#pragma once

#define RESUME_ARGUMENTS 0
#define RESUME_DISPLACED 48
#define RESUME_RETURN_ADDRESS 56
#define RESUME_NUMBER 64
#define RESUME_ISSUED 72
#define RESUME_DONE 120
#define RESUME_TIMEOUT_RESULT 128
#define RESUME_RESTORES_MASK 136
#define RESUME_MASK 144
#define RESUME_STATE 152

#ifndef __ASSEMBLER__

#include "os/arch/facts.h"

#include <stdatomic.h>
#include <ucontext.h>

enum resume_state {
    RESUME_FREE, /* the trampoline has made its last read */
    RESUME_IN_USE,
    RESUME_LEAVING, /* the kernel has yet to read the frame, but will before the thread can stop */
};

/* The trampoline has no stack: all that it needs is here. */
struct resume_frame {
    uintptr_t arguments[6], displaced_register, return_address; /* the program's */
    long number;
    uintptr_t issued[6];    /* the arguments for what is left of the call */
    size_t done;            /* bytes moved so far: added to the result, and outweighs an error */
    long timeout_result;    /* for when the wait at arch_resume_wait runs out */
    uint64_t restores_mask; /* whether to make `mask` the signal mask after the call */
    uint64_t mask;          /* as the kernel has it */
    _Atomic uint64_t state; /* an enum resume_state */
    _Alignas(16) uintptr_t room[ARCH_RESUME_ROOM];
};

_Static_assert(offsetof(struct resume_frame, displaced_register) == RESUME_DISPLACED &&
                   offsetof(struct resume_frame, issued) == RESUME_ISSUED &&
                   offsetof(struct resume_frame, state) == RESUME_STATE,
               "the trampoline's offsets");

/* The trampoline's two system call instructions. It is entered at either, with the registers
 * loaded. The first is for a ppoll; once that finds its descriptor ready, the call is issued. */
extern HIDDEN const char arch_resume_wait[], arch_resume_call[];

/* A restorer for the program's own handlers. Does what arch_end_call does, with EINTR, to a call
 * that the handler ended or that the trampoline was about to issue, and returns from the signal. */
void arch_return_from_own_signal(void);

/* A system call, as a signal handler sees it. */
struct call_site {
    uintptr_t instruction, stack_pointer, arguments[6];
    bool returned; /* or else it is about to be issued, or issued again */
    long value;    /* the result if it has returned, else the number */
};

static inline bool arch_is_resume_site(uintptr_t instruction)
{
    return instruction == (uintptr_t)arch_resume_wait || instruction == (uintptr_t)arch_resume_call;
}

/* Whether arch_find_call_site works here. */
static inline bool arch_calls_leave_trace(void);

/* False if the thread is at no system call. Once a call has returned, its result has replaced
 * either its number or its first argument. */
static inline bool arch_find_call_site(const ucontext_t *context, struct call_site *site);

/* The number of a call that has just returned; -1 if neither registers nor code tell. */
long arch_decode_call_number(const struct call_site *site, const ucontext_t *context);

/* The same for its first argument; false if they do not. */
bool arch_decode_first_argument(const struct call_site *site, const ucontext_t *context,
                                uintptr_t *argument);

/* Whether the call is glibc's cancellable one, in a thread that is to be cancelled. */
bool arch_call_is_cancelled(uintptr_t instruction, uintptr_t stack_pointer);

/* Ends the call with `result`, so that arch_find_call_site does not find it again. */
static inline void arch_end_call(ucontext_t *context, const struct call_site *site, long result);

/* Gives the trampoline its frame, in a register whose value the frame keeps. */
static inline void arch_attach_frame(ucontext_t *context, struct resume_frame *frame);

/* Valid at the trampoline's sites. */
static inline struct resume_frame *arch_resume_frame(const ucontext_t *context);

/* `instruction` is one of the trampoline's. */
static inline void arch_issue_call(ucontext_t *context, const char *instruction, long number,
                                   const uintptr_t arguments[6]);

#include "native_resume.h"

#endif
