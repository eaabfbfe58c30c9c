#include "preload/wrap/change_root.h"

#include "api/process.h"
#include "collect/collector.h"
#include "os/helper.h"
#include "os/limits.h"
#include "os/proc/jail.h"
#include "os/syscall.h"
#include "preload/wrap/next.h"
#include "roots/world.h"

#include <fcntl.h>
#include <unistd.h>

static void note_limits(void *unused)
{
    (void)unused;
    limits_read();
}

/* The lock is held throughout, so that no stop sees the change halfway. */
bool change_root_begin(void)
{
    if (!process_started || !world_is_ours())
        return false;
    helper_hold();
    collector_lock();
    world_enter(note_limits, NULL);
    jail_prepare();
    return true;
}

void change_root_end(bool began)
{
    if (!began)
        return;
    char target[32];
    if (os_syscall(SYS_readlinkat, AT_FDCWD, "/proc/thread-self", target, sizeof target) > 0)
        jail_release();
    collector_unlock();
    helper_release();
}

WRAPPER int chroot(const char *folder)
{
    bool began = change_root_begin();
    int result = NEXT(chroot)(folder);
    change_root_end(began);
    return result;
}
