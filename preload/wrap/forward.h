/* Wrappers that leave no frame between the caller and the next definition. */
#pragma once

#include "preload/wrap/next.h"

/* The first three argument registers, as FORWARD saved them. */
struct arguments {
    uintptr_t first, second, third;
};

/* Calls `before`, and jumps to what it returns, at any level of optimisation. */
#define FORWARD(before)                          \
    __asm__("push %rdx; push %rsi; push %rdi\n"  \
            ".cfi_adjust_cfa_offset 24\n"        \
            "mov %rsp, %rdi; call " #before "\n" \
            "pop %rdi; pop %rsi; pop %rdx\n"     \
            ".cfi_adjust_cfa_offset -24\n"       \
            "jmp *%rax")
#define FORWARDER WRAPPER __attribute__((naked, no_stack_protector))
#define FORWARDED __attribute__((unused))
