/* Seccomp filters for scenario programs. */
#pragma once

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>

/* A program that makes the system call `number` end in `verdict`, and allows the rest. It lasts
 * until the next call. */
static inline struct sock_fprog *filter_for_call(unsigned number, unsigned verdict)
{
    static struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 0, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    static struct sock_fprog program = {sizeof steps / sizeof *steps, steps};
    steps[1].k = number;
    steps[2].k = verdict;
    return &program;
}
