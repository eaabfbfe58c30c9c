/* The offsets that resume.S and finish.c agree on. */
#pragma once

/* In a ucontext_t. */
#define CONTEXT_MASK 40
#define CONTEXT_REGISTERS 184
#define CONTEXT_SP 432
#define CONTEXT_PC 440
#define CONTEXT_STATUS 472 /* FPSR, and then FPCR */
#define CONTEXT_VECTORS 480

/* A signal frame is a siginfo_t and then the context. */
#define DETAILS_SIZE 128

/* A resume frame's room is a stack, and from here the context to return to. */
#define RESUME_CONTEXT (160 + 1024)
