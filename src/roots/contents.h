/* Reads what the program may have written in a mapping, without a fault and without making the
 * kernel supply pages that were never touched. */
#pragma once

#include "os/arch/operands.h"
#include "roots/roots.h"
#include "roots/survey.h"

/* Start with all zero but the visitor, and set the label before each call. */
struct reader {
    const struct root_visitor *visitor;
    struct root label; /* the kind, thread and name that pieces get */
    enum skip_reason failure;
    uintptr_t last_end, last_word; /* of the last piece */
    struct arch_operands operands;
};

/* Visits the part of `range`, which is word-aligned, that is in `mapping`. */
void contents_visit(struct reader *reader, const struct mapping *mapping, struct range range);

/* Copies that part; what was never written or cannot be read comes out as zeros. */
void contents_copy(void *copy, const struct mapping *mapping, struct range range);
