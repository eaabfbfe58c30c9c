#include "os/clock.h"

#include "os/syscall.h"

#include <elf.h>
#include <stdatomic.h>
#include <string.h>

typedef int (*clock_reader)(clockid_t clock, struct timespec *time);

/* Not libc's function: libraries such as libfaketime replace it with code that allocates. */
static int ask_kernel(clockid_t clock, struct timespec *time)
{
    return (int)os_syscall(SYS_clock_gettime, clock, time);
}

static uint64_t read_clock(clock_reader read, clockid_t clock)
{
    struct timespec now = {0};
    read(clock, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

/* Not the vDSO's either: it reads a counter that the program may have forbidden (PR_SET_TSC). */
uint64_t clock_now(void)
{
    return read_clock(ask_kernel, CLOCK_MONOTONIC);
}

uint64_t clock_processor_time(void)
{
    return read_clock(ask_kernel, CLOCK_PROCESS_CPUTIME_ID);
}

/* Each bucket starts a chain of symbols, whose last has an odd hash. */
static size_t count_by_gnu_hash(const Elf64_Word *table)
{
    const Elf64_Word *buckets = (const Elf64_Word *)((const Elf64_Addr *)&table[4] + table[2]);
    size_t first_hashed = table[1], last = 0;
    for (size_t i = 0; i < table[0]; i++)
        last = max_size(last, buckets[i]);
    while (last != 0 && buckets[table[0] + last - first_hashed] % 2 == 0)
        last++;
    return last + 1;
}

/* The vDSO may be linked at any address, so its own are relative to its first segment. */
static clock_reader find_in_vdso(const Elf64_Ehdr *header)
{
    const Elf64_Phdr *segments = (const void *)((const char *)header + header->e_phoff);
    uintptr_t bias = 0, tables[DT_SYMTAB + 1] = {0};
    const Elf64_Dyn *dynamic = NULL;
    size_t count = 0;
    for (const Elf64_Phdr *segment = segments; segment < segments + header->e_phnum; segment++) {
        if (segment->p_type == PT_LOAD && segment->p_offset == 0)
            bias = (uintptr_t)header - segment->p_vaddr;
        else if (segment->p_type == PT_DYNAMIC)
            dynamic = (const void *)((const char *)header + segment->p_offset);
    }
    for (; dynamic && dynamic->d_tag != DT_NULL; dynamic++) {
        if ((size_t)dynamic->d_tag < COUNT_OF(tables))
            tables[dynamic->d_tag] = bias + dynamic->d_un.d_ptr;
        else if (dynamic->d_tag == DT_GNU_HASH)
            count = count_by_gnu_hash((const Elf64_Word *)(bias + dynamic->d_un.d_ptr));
    }
    if (tables[DT_HASH])
        count = ((const Elf64_Word *)tables[DT_HASH])[1];
    if (!tables[DT_STRTAB] || !tables[DT_SYMTAB])
        return ask_kernel;
    const Elf64_Sym *symbols = (const Elf64_Sym *)tables[DT_SYMTAB];
    for (size_t i = 0; i < count; i++) {
        if (strcmp((const char *)tables[DT_STRTAB] + symbols[i].st_name, ARCH_VDSO_CLOCK) == 0)
            return (clock_reader)(bias + symbols[i].st_value);
    }
    return ask_kernel;
}

uint64_t clock_coarse(void)
{
    static _Atomic clock_reader read;
    if (unlikely(read == NULL)) {
        const Elf64_Ehdr *vdso = (const Elf64_Ehdr *)getauxval(AT_SYSINFO_EHDR);
        read = vdso ? find_in_vdso(vdso) : ask_kernel;
    }
    return read_clock(read, CLOCK_MONOTONIC_COARSE);
}
