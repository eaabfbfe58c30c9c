/* Safe in a signal handler, and while the world is stopped. */
#include "os/x86_64_unwind.h"

#include <dlfcn.h>
#include <string.h>

enum { DWARF_RBP = 6, DWARF_RSP = 7, DWARF_RETURN_ADDRESS = 16, MOST_REMEMBERED = 4 };
enum { ENCODING_RELATIVE_32 = 0x1b, INDEX_FORMAT = 0x3b031b01, DATA_ALIGNMENT = -8 };

/* DW_CFA_*. The last three carry an operand in their low six bits. */
enum operation {
    NOP = 0x00,
    ADVANCE_1 = 0x02,
    ADVANCE_2 = 0x03,
    ADVANCE_4 = 0x04,
    UNDEFINED = 0x07,
    REMEMBER_STATE = 0x0a,
    RESTORE_STATE = 0x0b,
    DEFINE_BASE = 0x0c,
    DEFINE_BASE_REGISTER = 0x0d,
    DEFINE_BASE_OFFSET = 0x0e,
    DEFINE_BASE_EXPRESSION = 0x0f,
    SAVED_AT_EXPRESSION = 0x10,
    ARGUMENTS_SIZE = 0x2e,
    ADVANCE = 0x40,
    SAVED_AT = 0x80,
    RESTORE = 0xc0,
};

/* DW_OP_breg6 and DW_OP_deref. */
enum { FROM_RBP = 0x76, DEREFERENCE = 0x06 };

/* What .eh_frame_hdr holds when it starts with INDEX_FORMAT. Offsets are from its start. */
struct index {
    uint32_t format, frames, count;
    struct {
        int32_t function, description;
    } entries[];
};

struct row {
    uint32_t base_register;
    struct frame_rule rule;
};

struct machine {
    const uint8_t *at;
    uintptr_t location;
    struct row row, remembered[MOST_REMEMBERED];
    size_t depth;
    bool has_expressions; /* which only a realigned frame can follow */
};

static uint32_t take_fixed(const uint8_t **at, size_t size)
{
    uint32_t value = 0;
    memcpy(&value, *at, size);
    *at += size;
    return value;
}

/* An unsigned LEB128. */
static uint32_t take_number(const uint8_t **at)
{
    uint32_t value = 0;
    for (unsigned shift = 0;; shift += 7) {
        uint8_t byte = *(*at)++;
        value |= (uint32_t)(byte & 0x7f) << shift % 32;
        if (byte < 0x80)
            return value;
    }
}

static bool note_saved(struct frame_rule *rule, uint32_t saved_register, int32_t offset)
{
    if (saved_register == DWARF_RBP)
        rule->saved_frame_pointer = offset;
    if (-offset > rule->saved_size)
        rule->saved_size = -offset;
    return saved_register != DWARF_RETURN_ADDRESS || offset == DATA_ALIGNMENT;
}

/* GCC describes a realigned frame by expressions that each start with RBP and a small offset. */
static bool take_realigned_base(struct row *row, const uint8_t **at)
{
    const uint8_t *expression = *at;
    if (expression[0] != 3 || expression[1] != FROM_RBP || expression[3] != DEREFERENCE)
        return false;
    *at += 4;
    row->base_register = DWARF_RBP;
    row->rule.offset = (int32_t)expression[2] - (expression[2] & 0x40 ? 0x80 : 0);
    row->rule.realigned = true;
    return true;
}

static bool take_realigned_register(const uint8_t **at)
{
    uint32_t saved_register = take_number(at), length = take_number(at);
    const uint8_t *expression = *at;
    *at += length;
    return length == 2 && expression[0] == FROM_RBP && saved_register != DWARF_RETURN_ADDRESS &&
           (saved_register != DWARF_RBP || expression[1] == 0);
}

static bool execute_one(struct machine *machine)
{
    struct row *row = &machine->row;
    const uint8_t **at = &machine->at;
    uint8_t code = *(*at)++, operand = code & 0x3f;
    switch ((enum operation)(code >= ADVANCE ? code - operand : code)) {
    case NOP:
        return true;
    case ADVANCE:
        machine->location += operand;
        return true;
    case ADVANCE_1:
    case ADVANCE_2:
    case ADVANCE_4:
        machine->location += take_fixed(at, (size_t)1 << (code - ADVANCE_1));
        return true;
    case SAVED_AT:
        return note_saved(&row->rule, operand, (int32_t)(take_number(at) * DATA_ALIGNMENT));
    case RESTORE:
        return note_saved(&row->rule, operand, 0);
    case UNDEFINED:
        row->rule.outermost |= take_number(at) == DWARF_RETURN_ADDRESS;
        return true;
    case DEFINE_BASE_EXPRESSION:
        return take_realigned_base(row, at);
    case SAVED_AT_EXPRESSION:
        return machine->has_expressions = take_realigned_register(at);
    case DEFINE_BASE:
        row->rule.realigned = false;
        row->base_register = take_number(at);
        row->rule.offset = (int32_t)take_number(at);
        return true;
    case DEFINE_BASE_REGISTER:
        row->base_register = take_number(at);
        return true;
    case DEFINE_BASE_OFFSET:
        row->rule.offset = (int32_t)take_number(at);
        return true;
    case ARGUMENTS_SIZE:
        take_number(at);
        return true;
    case REMEMBER_STATE:
        if (machine->depth == MOST_REMEMBERED)
            return false;
        machine->remembered[machine->depth++] = *row;
        return true;
    case RESTORE_STATE:
        if (machine->depth == 0)
            return false;
        *row = machine->remembered[--machine->depth];
        return true;
    }
    return false;
}

/* Runs the instructions of the record at `record`, which follow its augmentation data. */
static bool execute(struct machine *machine, const uint8_t *record, const uint8_t *augmentation,
                    uintptr_t instruction)
{
    uint32_t length = take_fixed(&record, 4), augmentation_length = take_number(&augmentation);
    machine->at = augmentation + augmentation_length;
    while (machine->at < record + length && machine->location <= instruction) {
        if (!execute_one(machine))
            return false;
    }
    return true;
}

/* The augmentation data of a common entry, or NULL if the entry is not of the usual form. */
static const uint8_t *find_augmentation(const uint8_t *common)
{
    static const char plain[] = "\1zR\0\1\x78\x10", with_personality[] = "\1zPLR\0\1\x78\x10";
    const char *header = (const char *)common + 8;
    const char *form = header[2] == 'P' ? with_personality : plain;
    size_t size = (form == plain ? sizeof plain : sizeof with_personality) - 1;
    if (memcmp(header, form, size) != 0)
        return NULL;
    const uint8_t *data = (const uint8_t *)header + size;
    return data[data[0]] == ENCODING_RELATIVE_32 ? data : NULL; /* R is its last byte */
}

static const uint8_t *find_description(uintptr_t instruction)
{
    struct dl_find_object module;
    if (_dl_find_object((void *)instruction, &module) != 0 || module.dlfo_eh_frame == NULL)
        return NULL;
    const struct index *index = module.dlfo_eh_frame;
    if (index->format != INDEX_FORMAT || index->count == 0)
        return NULL;
    size_t low = 0, high = index->count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        if ((uintptr_t)index + index->entries[middle].function <= instruction)
            low = middle;
        else
            high = middle;
    }
    return (const uint8_t *)index + index->entries[low].description;
}

struct covered {
    const uint8_t *common, *augmentation;
    uintptr_t start;
    size_t size;
};

static struct covered read_description(const uint8_t *description)
{
    struct covered covered;
    const uint8_t *at = description + 4;
    covered.common = description + 4 - take_fixed(&at, 4);
    covered.start = (uintptr_t)description + 8 + (int32_t)take_fixed(&at, 4);
    covered.size = take_fixed(&at, 4);
    covered.augmentation = at;
    return covered;
}

bool arch_find_any_frame_rule(uintptr_t instruction, struct frame_rule *rule)
{
    const uint8_t *description = find_description(instruction);
    if (description == NULL)
        return false;
    struct covered covered = read_description(description);
    const uint8_t *augmentation = find_augmentation(covered.common);

    struct machine machine = {.location = covered.start};
    if (augmentation == NULL || instruction - covered.start >= covered.size ||
        !execute(&machine, covered.common, augmentation, instruction) ||
        !execute(&machine, description, covered.augmentation, instruction))
        return false;
    *rule = machine.row.rule;
    rule->from_frame_pointer = machine.row.base_register == DWARF_RBP;
    return machine.has_expressions == rule->realigned &&
           (rule->from_frame_pointer || machine.row.base_register == DWARF_RSP);
}

bool arch_find_frame_rule(uintptr_t instruction, struct frame_rule *rule)
{
    return arch_find_any_frame_rule(instruction, rule) && !rule->realigned;
}

/* Its description starts a byte early, and has the S augmentation. */
bool arch_is_signal_return(uintptr_t address)
{
    const uint8_t *description = find_description(address - 1);
    if (description == NULL)
        return false;
    struct covered covered = read_description(description);
    return covered.start == address - 1 && strcmp((const char *)covered.common + 9, "zRS") == 0;
}
