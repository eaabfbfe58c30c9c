/* The constants of aarch64. os/arch/facts.h says what each means. */
#pragma once

#define ARCH_NAME "aarch64"
#define ARCH_VDSO_CLOCK "__kernel_clock_gettime"

#define ARCH_ELF_MACHINE EM_AARCH64
#define ARCH_ELF_JUMP_SLOT R_AARCH64_JUMP_SLOT
#define ARCH_ELF_GLOBAL_DATA R_AARCH64_GLOB_DAT

enum {
    ARCH_IGNORED_TAG_BITS = 8,
    ARCH_FEWEST_ADDRESS_BITS = 39,
    ARCH_HAS_BIG_PAGES = 1,

    ARCH_RED_ZONE = 0,
    ARCH_SAVED_REGISTERS_SIZE = 20 * 8, /* D8 to D15, and X19 to X30 */
    ARCH_HAS_LINK_REGISTER = 1,
    ARCH_DWARF_FRAME_POINTER = 29,
    ARCH_DWARF_STACK_POINTER = 31,
    ARCH_DWARF_RETURN_ADDRESS = 30,

    ARCH_SIGNAL_CONTEXT_OFFSET = 128, /* past the siginfo_t */
    ARCH_LIBC_SETS_RESTORER = 0,
    ARCH_USUAL_SIGNAL_FRAME = 10 * 1024, /* 4.6 KiB, and up to this with the longest SVE vectors */

    ARCH_TLS_FOLLOWS_DESCRIPTOR = 1,
    ARCH_DESCRIPTOR_ID_OFFSET = 0xd0,
    ARCH_DESCRIPTOR_ALIGNMENT = 16,
    ARCH_DESCRIPTOR_REACH = 8192,

    ARCH_SYSCALL_LENGTH = 4,
    ARCH_CALL_KEEPS_FIRST_ARGUMENT = 0,
    ARCH_RESUME_ROOM = 256,

    ARCH_CLONE_TLS_ARGUMENT = 3,
    ARCH_CLONE_CHILD_ID_ARGUMENT = 4,
};

/* Linux keeps the numbers from 244 to 259 for each architecture's own calls, and aarch64 has none.
 */
#define ARCH_SYS_arch_prctl 244
#define ARCH_SYS_epoll_wait 245
#define ARCH_SYS_fork 246
#define ARCH_SYS_pause 247
#define ARCH_SYS_poll 248
#define ARCH_SYS_select 249

#define ARCH_LIBC_EPOLL_WAIT SYS_epoll_pwait
#define ARCH_LIBC_PAUSE SYS_ppoll
#define ARCH_LIBC_POLL SYS_ppoll

#define ARCH_OLD_FILE_CALLS

#define ARCH_REALIGNS_STACK
