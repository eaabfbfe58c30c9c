/* Runs while the world is stopped. */
#include "roots/frames.h"

#include "os/readable.h"
#include "os/unwind.h"
#include "roots/survey.h"

#include <dlfcn.h>
#include <sys/mman.h>

/* Unwinding a deeper stack would take longer than scanning its dead part. */
enum { MOST_FRAMES = 512, ENTRY_CODE_SIZE = 64 };

struct walk {
    struct arch_frame frame;
    struct range stack;
    uintptr_t last_read;
};

static bool load(void *context, uintptr_t address, uintptr_t *word)
{
    struct walk *walk = context;
    if (!range_contains(walk->stack, address) || address % sizeof *word != 0 ||
        !(same_grain(address, walk->last_read) || address_is_readable(address)))
        return false;
    walk->last_read = address;
    *word = *(const uintptr_t *)address;
    return true;
}

/* The loader still lists a module that a stopped dlclose has unmapped. */
static bool is_code(uintptr_t address)
{
    const struct mapping *mapping = survey_at(address);
    return mapping && (mapping->entry.protection & PROT_EXEC);
}

static uintptr_t coroutine_exit(void)
{
    static uintptr_t address;
    if (address == 0)
        address = arch_coroutine_exit();
    return address;
}

/* Coroutine libraries mark their first frames as outermost too. A thread's is in libc. */
static bool is_start_of_thread(uintptr_t instruction)
{
    struct dl_find_object libc;
    if (instruction - getauxval(AT_ENTRY) < ENTRY_CODE_SIZE)
        return true;
    return _dl_find_object((void *)coroutine_exit(), &libc) == 0 &&
           instruction >= (uintptr_t)libc.dlfo_map_start &&
           instruction < (uintptr_t)libc.dlfo_map_end;
}

bool frames_reach_start(struct arch_frame frame, struct range stack)
{
    struct walk walk = {frame, stack, 0};
    for (int depth = 0; depth < MOST_FRAMES; depth++) {
        uintptr_t instruction = walk.frame.instruction;
        struct frame_rule rule;
        if (instruction + 1 == coroutine_exit() || !is_code(instruction) ||
            !unwind_find_rule(instruction, &rule))
            return false;
        if (rule.outermost)
            return is_start_of_thread(instruction);
        if (!unwind_step(&walk.frame, &rule, load, &walk))
            return false;
    }
    return false;
}
