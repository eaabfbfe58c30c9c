/* What the allocator needs from the processor. Safe in a signal handler. */
#pragma once

#include "os/arch/facts.h"

/* Returns -errno on failure. */
static inline long arch_syscall(long number, long a, long b, long c, long d, long e, long f);

static inline void arch_spin_pause(void);

/* Takes the fault of a write, and changes nothing. False if this processor cannot. */
static inline bool arch_fault_for_writing(uintptr_t address);

/* Bit i says whether `(bytes[i] & mask) == value`, for an aligned group of 64 bytes. */
static inline uint64_t arch_match_bytes(const uint8_t *bytes, uint8_t mask, uint8_t value);

/* Calls the resolver of an indirect function as the loader would. */
static inline void *arch_resolve_indirect(uintptr_t resolver);

/* ARCH_FORWARDER(name, before) defines a weak function that calls `before` with the address of its
 * first three arguments, which that may change, and then jumps to what it returns. */

#include "native_cpu.h"
