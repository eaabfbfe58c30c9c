/* The constants of x86-64. os/arch/facts.h says what each means. */
#pragma once

#define ARCH_NAME "x86-64"
#define ARCH_VDSO_CLOCK "__vdso_clock_gettime"

#define ARCH_ELF_MACHINE EM_X86_64
#define ARCH_ELF_JUMP_SLOT R_X86_64_JUMP_SLOT
#define ARCH_ELF_GLOBAL_DATA R_X86_64_GLOB_DAT

enum {
    ARCH_IGNORED_TAG_BITS = 0,
    ARCH_FEWEST_ADDRESS_BITS = 47,
    ARCH_HAS_BIG_PAGES = 0,

    ARCH_RED_ZONE = 128,
    ARCH_SAVED_REGISTERS_SIZE = 6 * 8,
    ARCH_HAS_LINK_REGISTER = 0,
    ARCH_DWARF_FRAME_POINTER = 6,
    ARCH_DWARF_STACK_POINTER = 7,
    ARCH_DWARF_RETURN_ADDRESS = 16,

    ARCH_SIGNAL_CONTEXT_OFFSET = 0,
    ARCH_LIBC_SETS_RESTORER = 1,
    ARCH_USUAL_SIGNAL_FRAME = 4096, /* 3.6 KiB with AVX-512; more only while AMX is in use */

    ARCH_TLS_FOLLOWS_DESCRIPTOR = 0,
    ARCH_DESCRIPTOR_ID_OFFSET = 0x2d0,
    ARCH_DESCRIPTOR_ALIGNMENT = 64,
    ARCH_DESCRIPTOR_REACH = 4096,

    ARCH_SYSCALL_LENGTH = 2,
    ARCH_CALL_KEEPS_FIRST_ARGUMENT = 1,
    ARCH_RESUME_ROOM = 0,

    ARCH_CLONE_CHILD_ID_ARGUMENT = 3,
    ARCH_CLONE_TLS_ARGUMENT = 4,
};

#define ARCH_SYS_arch_prctl SYS_arch_prctl
#define ARCH_SYS_epoll_wait SYS_epoll_wait
#define ARCH_SYS_fork SYS_fork
#define ARCH_SYS_pause SYS_pause
#define ARCH_SYS_poll SYS_poll
#define ARCH_SYS_select SYS_select

#define ARCH_LIBC_EPOLL_WAIT SYS_epoll_wait
#define ARCH_LIBC_PAUSE SYS_pause
#define ARCH_LIBC_POLL SYS_poll

#define ARCH_OLD_FILE_CALLS                                                                        \
    SYS_open, SYS_creat, SYS_stat, SYS_lstat, SYS_access, SYS_readlink, SYS_getdents, SYS_mkdir,   \
        SYS_mknod, SYS_rmdir, SYS_unlink, SYS_rename, SYS_link, SYS_symlink, SYS_chmod, SYS_chown, \
        SYS_lchown, SYS_utime, SYS_utimes, SYS_futimesat,

#define ARCH_REALIGNS_STACK __attribute__((force_align_arg_pointer))
