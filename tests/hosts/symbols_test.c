#include "os/arch/facts.h"
#include "preload/wrap/symbols.h"

#include <criterion/criterion.h>

/* This kernel's vDSO, described as if it were linked where gVisor's is. */
Test(symbols, of_a_vdso_linked_high)
{
    const uintptr_t linked_at = 0xffffffffff700000;
    const struct link_map *vdso = object_first();
    while (vdso && !symbol_find(vdso, ARCH_VDSO_CLOCK))
        vdso = vdso->l_next;
    if (vdso == NULL)
        cr_skip_test("there is no vDSO");
    ElfW(Dyn) entries[64] = {0};
    for (size_t i = 0; vdso->l_ld[i].d_tag != DT_NULL; i++) {
        entries[i] = vdso->l_ld[i];
        entries[i].d_un.d_ptr += linked_at;
    }
    struct link_map moved = {.l_addr = vdso->l_addr - linked_at, .l_ld = entries};
    cr_assert_eq(symbol_find(&moved, ARCH_VDSO_CLOCK), symbol_find(vdso, ARCH_VDSO_CLOCK));
}
