#include "os/arch/imports.h"

#include <string.h>

/* Where the instruction at `address` points, if it is `opcode` and a 32-bit distance; else 0. */
static uint64_t target_of(struct arch_code file, uint64_t address, const char *opcode)
{
    int32_t distance;
    size_t length = strlen(opcode);
    const char *code = file.at(file.file, address, length + sizeof distance);
    if (!code || memcmp(code, opcode, length) != 0)
        return 0;
    memcpy(&distance, code + length, sizeof distance);
    return address + length + sizeof distance + (uint64_t)(int64_t)distance;
}

uint64_t arch_find_import_slot(struct arch_code code, uint64_t return_address)
{
    /* A stub jumps through its slot, after any endbr64 and bnd. */
    static const char *const jumps[] = {"\xff\x25", "\xf3\x0f\x1e\xfa\xff\x25",
                                        "\xf3\x0f\x1e\xfa\xf2\xff\x25"};
    uint64_t slot = target_of(code, return_address - 6, "\xff\x15"); /* -fno-plt */
    uint64_t stub = target_of(code, return_address - 5, "\xe8");
    for (size_t i = 0; stub && !slot && i < COUNT_OF(jumps); i++)
        slot = target_of(code, stub, jumps[i]);
    return slot;
}
