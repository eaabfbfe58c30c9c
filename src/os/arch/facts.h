/* The constants that differ between architectures. The build puts one architecture's folder on the
 * include path, and only this folder's headers include its files.
 *
 * ARCH_NAME, ARCH_ELF_*           for messages, and for the command's reading of programs
 * ARCH_VDSO_CLOCK                 the vDSO's name for clock_gettime
 * ARCH_IGNORED_TAG_BITS           how many top bits of an address the processor ignores
 * ARCH_FEWEST_ADDRESS_BITS        of the smallest address space that a kernel gives a process
 * ARCH_HAS_BIG_PAGES              a kernel's pages may be larger than 4 KiB
 *
 * ARCH_RED_ZONE                   bytes below the stack pointer that leaf functions use
 * ARCH_SAVED_REGISTERS_SIZE       of those that a call preserves
 * ARCH_HAS_LINK_REGISTER          a call leaves its return address in a register, not on the stack
 * ARCH_DWARF_*                    registers, as .eh_frame numbers them
 *
 * ARCH_SIGNAL_CONTEXT_OFFSET      from the stack pointer after a handler's return to its ucontext_t
 * ARCH_LIBC_SETS_RESTORER         or else handlers return to the vDSO
 * ARCH_USUAL_SIGNAL_FRAME         room for a signal frame, without matrix registers
 * ARCH_REALIGNS_STACK             for a handler: an emulator may not align its frame
 *
 * ARCH_TLS_FOLLOWS_DESCRIPTOR     static TLS lies above glibc's thread descriptor, not below it
 * ARCH_DESCRIPTOR_ID_OFFSET       of the thread id, in that descriptor
 * ARCH_DESCRIPTOR_ALIGNMENT       of its address
 * ARCH_DESCRIPTOR_REACH           from its start to its stack's end, besides the modules' TLS
 *
 * ARCH_SYSCALL_LENGTH             of the instruction
 * ARCH_CALL_KEEPS_FIRST_ARGUMENT  a call's result replaces its number, not its first argument
 * ARCH_RESUME_ROOM                words that the trampoline needs for itself: see resume.h
 * ARCH_CLONE_*_ARGUMENT           places among the arguments of the system call, from 0
 * ARCH_SYS_*                      old system calls; where one is absent, a number that none has
 * ARCH_OLD_FILE_CALLS             the old calls on files, each followed by a comma
 * ARCH_LIBC_*                     the system call that libc's function of that name makes */
#pragma once

#include "base/compiler.h"
#include "native_facts.h"

enum {
    ARCH_ADDRESS_BITS = 47, /* of the heap's addresses; the kernel may give the program more */
    ARCH_CACHE_LINE = 64,
    ARCH_BYTE_GROUP = 64,
    ARCH_SA_RESTORER = 0x04000000,
};

/* The only size of huge page that the heap uses. */
#define ARCH_HUGE_PAGE (2 * MIB)
