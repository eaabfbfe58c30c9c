#include "inspect/report/program_hooks.h"

#include "inspect/report/elf_file.h"
#include "inspect/stacks/modules.h"

#include <link.h>
#include <string.h>
#include <sys/auxv.h>

EXPORT __attribute__((weak)) int __lsan_is_turned_off(void);
EXPORT __attribute__((weak)) const char *__lsan_default_suppressions(void);

static int (*is_turned_off)(void);
static const char *(*default_suppressions)(void);

static bool is_running_program(const struct elf_file *file)
{
    const Elf64_Ehdr *header = (const Elf64_Ehdr *)file->bytes;
    return file->symbols && module_program() &&
           header->e_entry + module_program()->l_addr == getauxval(AT_ENTRY);
}

void program_hooks_find(void)
{
    is_turned_off = __lsan_is_turned_off;
    default_suppressions = __lsan_default_suppressions;
    struct elf_file file = elf_file_open(module_program_path());
    for (size_t i = 0, count = is_running_program(&file) ? file.symbol_count : 0; i < count; i++) {
        const char *name = elf_file_function(&file, i);
        void *address = (void *)(module_program()->l_addr + file.symbols[i].st_value);
        if (name && strcmp(name, "__lsan_is_turned_off") == 0)
            is_turned_off = address;
        else if (name && strcmp(name, "__lsan_default_suppressions") == 0)
            default_suppressions = address;
    }
    elf_file_close(&file);
}

struct program_wishes program_hooks_ask(void)
{
    return (struct program_wishes){is_turned_off && is_turned_off(),
                                   default_suppressions ? default_suppressions() : NULL};
}
