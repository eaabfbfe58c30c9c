/* What the stop signal's handler makes of calls that this machine's libc or user cannot show. */
#include "roots/calls/transfer.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <sys/syscall.h>

static bool short_read_goes_on(const char *device)
{
    int fd = open(device, O_RDONLY);
    if (fd < 0)
        cr_skip_test("cannot open %s", device);
    struct call_identity identity = {.number = SYS_read};
    return transfer_was_cut_short(identity, (uintptr_t[6]){fd, 0, 4096}, 100);
}

Test(transfer, a_record_is_whole)
{
    cr_assert(short_read_goes_on("/dev/urandom"));
    cr_assert_not(short_read_goes_on("/dev/kmsg"));
}
