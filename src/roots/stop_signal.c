/* The handler runs on any thread, which may have no TLS and little stack. */
#include "roots/stop_signal.h"

#include "os/arch/context.h"
#include "os/arch/resume.h"
#include "os/lock.h"

#include <elf.h>
#include <errno.h>
#include <limits.h>
#include <sys/uio.h>

enum { OUR_TIMER_ID = -0x636763 }; /* the kernel's are never negative */

extern HIDDEN const Elf64_Ehdr __ehdr_start;

static struct arch_signal_action displaced;
static unsigned installations;
static int process;
static struct range own_code;
static _Atomic uint32_t gates[2];
static int request_timer_id;
static void (*answer_request)(const siginfo_t *details, const ucontext_t *context);

/* Empty if cgc is linked into the executable, where its code cannot be told from the program's. */
static struct range find_own_code(void)
{
    uintptr_t base = (uintptr_t)&__ehdr_start;
    const Elf64_Phdr *segments = (const Elf64_Phdr *)(base + __ehdr_start.e_phoff);
    if ((uintptr_t)segments == getauxval(AT_PHDR))
        return (struct range){0, 0};
    for (size_t i = 0; i < __ehdr_start.e_phnum; i++) {
        uintptr_t start = base + segments[i].p_vaddr;
        if (segments[i].p_type == PT_LOAD && (segments[i].p_flags & PF_X))
            return (struct range){start, start + segments[i].p_memsz};
    }
    return (struct range){0, 0};
}

static bool is_mid_computation(const ucontext_t *context)
{
    struct call_site site;
    return !arch_find_call_site(context, &site) &&
           !range_contains(own_code, arch_program_counter(context));
}

static uint32_t answer_to(uint32_t request, bool mid_computation)
{
    if (request == THREAD_INVITED)
        return mid_computation ? THREAD_DECLINED : THREAD_STOPPED;
    if (request == THREAD_ORDERED)
        return THREAD_STOPPED;
    return request == THREAD_LATE ? THREAD_RUNNING : request;
}

static void park(struct thread *thread, const ucontext_t *context)
{
    thread->context = context;
    thread->thread_pointer = arch_thread_pointer();
    thread->mid_computation = is_mid_computation(context);
    uint32_t request = thread->state;
    while (!atomic_compare_exchange_weak(&thread->state, &request,
                                         answer_to(request, thread->mid_computation))) {
    }
    futex_wake(&thread->state, 1);

    _Atomic uint32_t *gate = &gates[thread->id == process];
    for (uint32_t opened = *gate; thread->state == THREAD_STOPPED; opened = *gate)
        futex_wait(gate, opened, NO_DEADLINE);
}

void stop_signal_wake(bool main_thread)
{
    gates[main_thread]++;
    futex_wake(&gates[main_thread], INT_MAX);
}

static long set_action(const struct arch_signal_action *action, struct arch_signal_action *previous)
{
    return os_syscall(SYS_rt_sigaction, STOP_SIGNAL, action, previous, sizeof action->mask);
}

static void pass_on(siginfo_t *details, void *context)
{
    if ((uintptr_t)displaced.handler == (uintptr_t)SIG_DFL) {
        set_action(&displaced, NULL);
        os_syscall(SYS_tgkill, os_process_id(), os_thread_id(), STOP_SIGNAL);
    } else if ((uintptr_t)displaced.handler != (uintptr_t)SIG_IGN) {
        displaced.handler(STOP_SIGNAL, details, context);
    }
}

void stop_signal_accept_requests(int timer_id, void (*answer)(const siginfo_t *details,
                                                              const ucontext_t *context))
{
    request_timer_id = timer_id;
    answer_request = answer;
}

static NOINLINE void on_request(const siginfo_t *details, ucontext_t *context)
{
    struct call_sighting sighting = {.number = -1};
    interrupted_call_stop(&sighting);
    answer_request(details, context);
    interrupted_call_resume(os_thread_id(), &sighting, context);
}

static ARCH_REALIGNS_STACK void on_signal(int signal, siginfo_t *details, void *context)
{
    (void)signal;
    if (details->si_code == SI_TIMER && answer_request && details->si_timerid == request_timer_id) {
        on_request(details, context);
        return;
    }
    if (details->si_code != SI_TIMER || details->si_timerid != OUR_TIMER_ID) {
        pass_on(details, context);
        return;
    }
    struct thread *thread = details->si_ptr;
    int id = os_thread_id();
    if (!threads_is_record_of(thread, id))
        return;
    thread->in_handler = true;
    struct call_sighting sighting = thread->sighting;
    interrupted_call_stop(&sighting);
    park(thread, context);
    interrupted_call_resume(id, &sighting, context);
    thread->in_handler = false;
}

unsigned stop_signal_install(void)
{
    process = os_process_id();
    struct arch_signal_action current = {0};
    if (set_action(NULL, &current) < 0)
        return 0;
    if (current.handler == on_signal)
        return installations;
    own_code = find_own_code();
    /* Go's stacks have no room for a signal frame, hence SA_ONSTACK. */
    struct arch_signal_action ours = {
        .handler = on_signal,
        .flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART | ARCH_SA_RESTORER,
        .restorer = arch_signal_return,
        .mask = UINT64_MAX,
    };
    displaced = current; /* the handler may run before the call has returned it */
    return set_action(&ours, &displaced) == 0 ? ++installations : 0;
}

/* Such a wait would hand our signal to the program. */
static bool waits_for_stop_signal(const struct call_sighting *sighting)
{
    uint64_t set = 0;
    uintptr_t address = sighting->arguments[0];
    struct iovec to = {&set, sizeof set}, from = {(void *)address, sizeof set};
    if (sighting->number == SYS_rt_sigtimedwait)
        os_syscall(SYS_process_vm_readv, os_thread_id(), &to, 1, &from, 1, 0);
    return set & STOP_SIGNAL_BIT;
}

enum skip_reason stop_signal_send(struct thread *thread)
{
    if (waits_for_stop_signal(&thread->sighting)) {
        thread->state = THREAD_RUNNING;
        return SKIP_THREAD_SILENT;
    }
    /* A signal that is pending across execve would kill the new program, unless it seems to come
     * from a timer: those the kernel discards. */
    siginfo_t details = {.si_signo = STOP_SIGNAL, .si_code = SI_TIMER};
    details.si_timerid = OUR_TIMER_ID;
    details.si_ptr = thread;
    thread->installation = installations;
    long result = os_syscall(SYS_rt_tgsigqueueinfo, process, thread->id, STOP_SIGNAL, &details);
    if (result == -ESRCH) {
        threads_forget(thread);
    } else if (result < 0) {
        thread->state = THREAD_RUNNING;
        return SKIP_NO_SIGNAL;
    }
    return SKIP_NONE;
}
