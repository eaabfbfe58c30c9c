/* Safe in a signal handler, and while the world is stopped. */
#include "os/unwind.h"

#include <dlfcn.h>
#include <string.h>

enum { ENCODING_RELATIVE_32 = 0x1b, INDEX_FORMAT = 0x3b031b01, MOST_REMEMBERED = 4 };

/* DW_CFA_*. The last three carry an operand in their low six bits. */
enum operation {
    NOP = 0x00,
    ADVANCE_1 = 0x02,
    ADVANCE_2 = 0x03,
    ADVANCE_4 = 0x04,
    SAVED_AT_EXTENDED = 0x05,
    RESTORE_EXTENDED = 0x06,
    UNDEFINED = 0x07,
    REMEMBER_STATE = 0x0a,
    RESTORE_STATE = 0x0b,
    DEFINE_BASE = 0x0c,
    DEFINE_BASE_REGISTER = 0x0d,
    DEFINE_BASE_OFFSET = 0x0e,
    DEFINE_BASE_EXPRESSION = 0x0f,
    SAVED_AT_EXPRESSION = 0x10,
    TOGGLE_SIGNING = 0x2d, /* of the return address */
    ARGUMENTS_SIZE = 0x2e,
    ADVANCE = 0x40,
    SAVED_AT = 0x80,
    RESTORE = 0xc0,
};

/* DW_OP_breg and DW_OP_deref. */
enum { FROM_FRAME_POINTER = 0x70 + ARCH_DWARF_FRAME_POINTER, DEREFERENCE = 0x06 };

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
    int32_t code_unit, data_unit;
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
    if (saved_register == ARCH_DWARF_FRAME_POINTER)
        rule->saved_frame_pointer = offset;
    if (saved_register == ARCH_DWARF_RETURN_ADDRESS)
        rule->saved_return_address = offset;
    if (offset < 0) {
        int32_t end = offset + (int32_t)sizeof(uintptr_t);
        rule->saved_end = rule->saved_start == 0 || end > rule->saved_end ? end : rule->saved_end;
        rule->saved_start = offset < rule->saved_start ? offset : rule->saved_start;
    }
    return ARCH_HAS_LINK_REGISTER || saved_register != ARCH_DWARF_RETURN_ADDRESS ||
           offset == -(int32_t)sizeof(uintptr_t);
}

/* GCC describes a realigned frame by expressions: each is the frame pointer and a small offset. */
static bool take_realigned_base(struct row *row, const uint8_t **at)
{
    const uint8_t *expression = *at;
    if (expression[0] != 3 || expression[1] != FROM_FRAME_POINTER || expression[3] != DEREFERENCE)
        return false;
    *at += 4;
    row->base_register = ARCH_DWARF_FRAME_POINTER;
    row->rule.offset = (int32_t)expression[2] - (expression[2] & 0x40 ? 0x80 : 0);
    row->rule.realigned = true;
    return true;
}

static bool take_realigned_register(const uint8_t **at)
{
    uint32_t saved_register = take_number(at), length = take_number(at);
    const uint8_t *expression = *at;
    *at += length;
    return length == 2 && expression[0] == FROM_FRAME_POINTER &&
           saved_register != ARCH_DWARF_RETURN_ADDRESS &&
           (saved_register != ARCH_DWARF_FRAME_POINTER || expression[1] == 0);
}

static bool execute_one(struct machine *machine)
{
    struct row *row = &machine->row;
    const uint8_t **at = &machine->at;
    uint32_t code = *(*at)++, operand = code & 0x3f;
    switch ((enum operation)(code >= ADVANCE ? code - operand : code)) {
    case NOP:
    case TOGGLE_SIGNING:
        return true;
    case ADVANCE:
        machine->location += (uintptr_t)operand * machine->code_unit;
        return true;
    case ADVANCE_1:
    case ADVANCE_2:
    case ADVANCE_4:
        machine->location +=
            (uintptr_t)take_fixed(at, (size_t)1 << (code - ADVANCE_1)) * machine->code_unit;
        return true;
    case SAVED_AT_EXTENDED:
        operand = take_number(at);
        /* fall through */
    case SAVED_AT:
        return note_saved(&row->rule, operand, (int32_t)(take_number(at) * machine->data_unit));
    case RESTORE_EXTENDED:
        return note_saved(&row->rule, take_number(at), 0);
    case RESTORE:
        return note_saved(&row->rule, operand, 0);
    case UNDEFINED:
        row->rule.outermost |= take_number(at) == ARCH_DWARF_RETURN_ADDRESS;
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

/* Reads the units of a common entry, and returns its augmentation data. NULL if the entry is not of
 * a usual form. B and G name a signing key and tagged stacks, and have no data. */
static const uint8_t *read_common(const uint8_t *common, struct machine *machine)
{
    const char *form = (const char *)common + 8;
    size_t length = strncmp(form, "\1zR", 3) == 0 ? 3 : strncmp(form, "\1zPLR", 5) == 0 ? 5 : 0;
    while (length != 0 && (form[length] == 'B' || form[length] == 'G'))
        length++;
    if (length == 0 || form[length] != '\0')
        return NULL;
    const uint8_t *units = (const uint8_t *)form + length + 1, *data = units + 3;
    if (units[0] >= 0x80 || (units[1] & 0xc0) != 0x40 || units[2] != ARCH_DWARF_RETURN_ADDRESS)
        return NULL;
    machine->code_unit = units[0];
    machine->data_unit = units[1] - 0x80;                       /* a negative LEB128 of one byte */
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

bool unwind_find_any_rule(uintptr_t instruction, struct frame_rule *rule)
{
    const uint8_t *description = find_description(instruction);
    if (description == NULL)
        return false;
    struct covered covered = read_description(description);
    struct machine machine = {.location = covered.start};
    const uint8_t *augmentation = read_common(covered.common, &machine);
    if (augmentation == NULL || instruction - covered.start >= covered.size ||
        !execute(&machine, covered.common, augmentation, instruction) ||
        !execute(&machine, description, covered.augmentation, instruction))
        return false;
    *rule = machine.row.rule;
    rule->from_frame_pointer = machine.row.base_register == ARCH_DWARF_FRAME_POINTER;
    return machine.has_expressions == rule->realigned &&
           (rule->from_frame_pointer || machine.row.base_register == ARCH_DWARF_STACK_POINTER);
}

bool unwind_find_rule(uintptr_t instruction, struct frame_rule *rule)
{
    return unwind_find_any_rule(instruction, rule) && !rule->realigned;
}

/* Its description starts an instruction early, and has the S augmentation; or it has none, and
 * unwinders know its code. */
bool unwind_is_signal_return(uintptr_t address)
{
    enum { LONGEST_NOP = 4 };
    if (arch_is_plain_signal_return(address))
        return true;
    const uint8_t *description = find_description(address - 1);
    if (description == NULL)
        return false;
    struct covered covered = read_description(description);
    return address - covered.start <= LONGEST_NOP &&
           strcmp((const char *)covered.common + 9, "zRS") == 0;
}

bool unwind_step(struct arch_frame *frame, const struct frame_rule *rule, stack_reader *load,
                 void *context)
{
    uintptr_t above = unwind_stack_above(frame, rule), return_address = frame->link;
    if (rule->saved_return_address == 0
            ? return_address == 0 || above < frame->stack_pointer
            : above <= frame->stack_pointer ||
                  !load(context, above + rule->saved_return_address, &return_address))
        return false;
    *frame = (struct arch_frame){arch_plain_return_address(return_address) - 1, above,
                                 frame->frame_pointer, 0};
    return rule->saved_frame_pointer == 0 ||
           load(context, above + rule->saved_frame_pointer, &frame->frame_pointer);
}
