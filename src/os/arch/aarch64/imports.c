#include "os/arch/imports.h"

#include "os/arch/aarch64/instruction.h"

#include <string.h>

#define LANDING_PAD UINT32_C(0xd503245f)

enum { MOST_BEFORE_CALL = 12 };

/* 0, which is no instruction, outside the file. */
static uint32_t fetch(struct arch_code code, uint64_t address)
{
    uint32_t instruction = 0;
    const char *bytes = code.at(code.file, address, sizeof instruction);
    if (bytes)
        memcpy(&instruction, bytes, sizeof instruction);
    return instruction;
}

/* A stub loads its slot by `adrp` and `ldr`, after any `bti c`. */
static uint64_t slot_of_stub(struct arch_code code, uint64_t stub)
{
    if (fetch(code, stub) == LANDING_PAD)
        stub += INSTRUCTION_SIZE;
    uint32_t page = fetch(code, stub), load = fetch(code, stub + INSTRUCTION_SIZE);
    if (!is_page_address(page) || !is_load(load) || first_source(load) != target_register(page))
        return 0;
    return page_address_result(page, stub) + load_offset(load);
}

/* With -fno-plt the caller has those two instructions, among the ones that load its arguments. */
static uint64_t slot_loaded_into(struct arch_code code, uint64_t call, unsigned wanted)
{
    uint32_t load = 0;
    for (uint64_t back = 1; back <= MOST_BEFORE_CALL; back++) {
        uint64_t at = call - back * INSTRUCTION_SIZE;
        uint32_t instruction = fetch(code, at);
        if (branch_distance(instruction) != 0)
            return 0;
        if (target_register(instruction) != wanted)
            continue;
        if (load != 0 && is_page_address(instruction))
            return page_address_result(instruction, at) + load_offset(load);
        if (load != 0 || !is_load(instruction))
            return 0;
        load = instruction;
        wanted = first_source(load);
    }
    return 0;
}

uint64_t arch_find_import_slot(struct arch_code code, uint64_t return_address)
{
    uint64_t at = return_address - INSTRUCTION_SIZE;
    uint32_t call = fetch(code, at);
    if (is_call(call))
        return slot_of_stub(code, at + (uint64_t)branch_distance(call));
    bool is_through_register = (call & 0xfffffc1f) == 0xd63f0000; /* blr */
    return is_through_register ? slot_loaded_into(code, at, first_source(call)) : 0;
}
