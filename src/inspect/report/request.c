/* `answer` runs in a signal handler, with every signal blocked. */
#include "inspect/report/request.h"

#include "collect/collector.h"
#include "inspect/check/static_tls.h"
#include "inspect/report/report.h"
#include "os/syscall.h"
#include "roots/stop_signal.h"

#include <sys/single_threaded.h>

/* A second signal frame may not fit on a smaller signal stack. */
#define ROOMY_SIGNAL_STACK (32 * KIB)

/* Tells the command that an executable has the library linked in. */
__attribute__((used, retain, section(WIRE_SECTION))) static const char linked_in = WIRE_VERSION;

static _Atomic uint64_t answered_token;
static _Atomic bool answering, listens_among_threads;

static void change_mask(int how)
{
    uint64_t set = STOP_SIGNAL_BIT;
    os_syscall(SYS_rt_sigprocmask, how, &set, NULL, sizeof set);
}

static void answer(const siginfo_t *details, const ucontext_t *interrupted)
{
    uint64_t token = (uintptr_t)details->si_ptr;
    if (atomic_exchange(&answering, true))
        return;
    /* Another thread may need to stop this one before the collector's lock comes free. */
    size_t signal_stack_size = interrupted->uc_stack.ss_size;
    if (signal_stack_size == 0 || signal_stack_size >= ROOMY_SIGNAL_STACK)
        change_mask(SIG_UNBLOCK);
    if (token != answered_token && report_answer(token, (unsigned)details->si_overrun, interrupted))
        answered_token = token;
    change_mask(SIG_BLOCK);
    answering = false;
}

static void install_handler(void)
{
    collector_lock();
    stop_signal_install();
    collector_unlock();
}

void request_listen(void)
{
    static_tls_survey();
    stop_signal_accept_requests(WIRE_REQUEST_TIMER_ID, answer);
    install_handler();
}

void request_keep_listening(void)
{
    if (!__libc_single_threaded && !atomic_exchange(&listens_among_threads, true))
        install_handler();
}

void request_after_fork(void)
{
    answering = false;
}
