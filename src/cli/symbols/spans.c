#include "cli/symbols/spans.h"

struct span {
    struct range range;
    void *value;
};

GArray *spans_new(void)
{
    return g_array_new(FALSE, FALSE, sizeof(struct span));
}

void spans_add(GArray *spans, struct range range, void *value)
{
    /* The linker leaves the ranges of discarded functions at address zero. */
    if (range.start != 0 && range.start < range.end)
        g_array_append_vals(spans, &(struct span){range, value}, 1);
}

static int by_start(const void *left, const void *right)
{
    const struct span *a = left, *b = right;
    return (a->range.start > b->range.start) - (a->range.start < b->range.start);
}

void spans_sort(GArray *spans)
{
    g_array_sort(spans, by_start); /* it is stable */
}

void *spans_find(const GArray *spans, uintptr_t address)
{
    const struct span *all = (const struct span *)spans->data;
    size_t low = 0, high = spans->len;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (all[middle].range.start <= address)
            low = middle + 1;
        else
            high = middle;
    }
    return low > 0 && range_contains(all[low - 1].range, address) ? all[low - 1].value : NULL;
}
