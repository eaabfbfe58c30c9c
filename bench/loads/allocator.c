/* Loads on one thread that free all they allocate. */
#include "load.h"

#include <string.h>

enum { PAGE_BYTES = 4096 };

uint64_t replace_blocks(char **slots, size_t count, size_t largest, size_t steps, uint64_t seed)
{
    uint64_t checksum = 0;
    for (size_t step = 0; step < steps; step++) {
        char **slot = &slots[random_below(&seed, count)];
        if (*slot != NULL)
            checksum += (unsigned char)**slot;
        free(*slot);
        size_t size = random_size(&seed, largest);
        *slot = allocate(size);
        /* A program uses what it asks for, so fresh pages must cost their faults. */
        for (size_t offset = 0; offset < size; offset += PAGE_BYTES)
            (*slot)[offset] = (char)step;
    }
    return checksum;
}

void free_blocks(char **slots, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(slots[i]);
        slots[i] = NULL;
    }
}

static uint64_t replace_in_phases(size_t count, size_t largest, size_t phases)
{
    static char *slots[20000];
    uint64_t checksum = 0;
    for (size_t phase = 0; phase < phases; phase++) {
        checksum += replace_blocks(slots, count, largest, 50 * count, phase);
        free_blocks(slots, count);
    }
    return checksum;
}

uint64_t load_small(UNUSED char **arguments)
{
    return replace_in_phases(10000, 256, 60);
}

/* As arithmetic on long numbers does: each result is tiny, is filled at once from an earlier one,
 * and is soon freed, though not in order. */
uint64_t load_short_lived(UNUSED char **arguments)
{
    enum { NUMBERS = 16, STEPS = 40000000 };
    uint32_t *numbers[NUMBERS];
    uint64_t checksum = 0;
    for (size_t i = 0; i < NUMBERS; i++)
        *(numbers[i] = allocate(sizeof **numbers)) = (uint32_t)i;
    for (size_t step = 0; step < STEPS; step++) {
        size_t limbs = 2 + step % 11, place = step * 7 % NUMBERS;
        uint32_t *result = allocate(limbs * sizeof *result);
        result[0] = result[limbs - 1] = numbers[(place + 3) % NUMBERS][0] + (uint32_t)step;
        checksum += numbers[place][0];
        free(numbers[place]);
        numbers[place] = result;
    }
    for (size_t i = 0; i < NUMBERS; i++)
        free(numbers[i]);
    return checksum;
}

uint64_t load_medium(UNUSED char **arguments)
{
    return replace_in_phases(5000, 16 * KIB, 20);
}

uint64_t load_large(UNUSED char **arguments)
{
    return replace_in_phases(200, 2 * MIB, 6);
}

/* Buffers grow side by side, each by an eighth at a time, until they reach a random length. */
uint64_t load_realloc(UNUSED char **arguments)
{
    enum { BUFFERS = 64, STEPS = 600000 };
    static struct {
        char *bytes;
        size_t size, goal;
    } buffers[BUFFERS];
    uint64_t seed = 1, checksum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        typeof(*buffers) *buffer = &buffers[random_below(&seed, BUFFERS)];
        if (buffer->size >= buffer->goal) {
            free(buffer->bytes);
            *buffer = (typeof(*buffer)){.goal = (size_t)64 << random_below(&seed, 15)};
        }
        size_t added = 16 + buffer->size / 8;
        buffer->bytes = realloc(buffer->bytes, buffer->size + added);
        require(buffer->bytes != NULL, "out of memory");
        memset(buffer->bytes + buffer->size, (int)step, added);
        checksum += (unsigned char)buffer->bytes[buffer->size / 2];
        buffer->size += added;
    }
    return checksum;
}
