/* pins_mark runs while the world is stopped. */
#include "collect/registry/pins.h"

#include "collect/mark/mark.h"
#include "collect/registry/registry.h"
#include "collect/registry/table.h"

#include <errno.h>

struct pin {
    struct table_key block;
    size_t count;
};

static struct table pins = TABLE_OF(struct pin, 1);

static struct pin *find(struct block block)
{
    return table_find(&pins, 0, block.start);
}

int pins_add(struct block block)
{
    struct pin *pin = find(block);
    if (pin == NULL)
        pin = table_add(&pins, block.start);
    if (pin == NULL)
        return ENOMEM;
    pin->count++;
    registry_enrol(block);
    return 0;
}

int pins_remove(struct block block)
{
    struct pin *pin = find(block);
    if (pin == NULL)
        return EINVAL;
    if (--pin->count == 0)
        table_remove(&pins, pin);
    return 0;
}

void pins_forget(struct block block)
{
    struct pin *pin = find(block);
    if (pin)
        table_remove(&pins, pin);
}

void pins_move(struct block from, struct block to)
{
    struct pin *pin = find(from);
    if (pin)
        table_set_key(&pins, pin, 0, to.start);
}

void pins_mark(void)
{
    for (size_t i = 0; i < pins.count; i++) {
        const struct pin *pin = table_row(&pins, i);
        mark_block(registry_block(pin->block.value));
    }
}
