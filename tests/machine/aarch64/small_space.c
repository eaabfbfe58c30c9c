/* No Debian kernel has a small address space. The library goes by where the first stack lies, and
 * is told here that it is at the top of one. */
#include "roots/common.h"

static unsigned address_bits(void)
{
    return (unsigned)strtoul(getenv("ADDRESS_BITS") ?: "48", NULL, 10);
}

unsigned long __getauxval(unsigned long type);

unsigned long getauxval(unsigned long type)
{
    static uintptr_t low_copy;
    if (type != AT_RANDOM || getenv("ADDRESS_BITS") == NULL)
        return __getauxval(type);
    if (low_copy == 0) {
        void *top = (void *)(((uintptr_t)1 << address_bits()) - PAGE);
        MUST(mmap(top, PAGE, PROT_READ | PROT_WRITE,
                  MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == top);
        low_copy = (uintptr_t)memcpy(top, (const void *)__getauxval(type), 16);
    }
    return low_copy;
}

/* Nothing lies between the half of the small space and the real executable, but for that copy. */
static void check_mappings(uintptr_t space)
{
    char line[512];
    int ours = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    while (fgets(line, sizeof line, maps)) {
        uintptr_t start = strtoul(line, NULL, 16);
        ours += start >= space / 16 && start < space / 2;
        MUST(start < space / 2 || start == space - PAGE || start > (uintptr_t)0x55 << 40);
    }
    fclose(maps);
    MUST(ours >= 10);
}

static void fits(void)
{
    uintptr_t space = (uintptr_t)1 << address_bits();
    MUST((uintptr_t)make_block(0) < space / 2);
    hold_in(malloc(BLOCK_COUNT * sizeof(void *)));
    churn_beside(hold_on_stack);
    check_mappings(space);
    MUST(malloc(space / 4 + PAGE) == NULL && errno == ENOMEM);
}

SCENARIO_MAIN(SCENARIO(fits))
