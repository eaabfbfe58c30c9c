#include "inspect/report/symbols.h"

#include "collect/registry/table.h"
#include "inspect/report/elf_file.h"

#include <string.h>

/* Linkers put the build id among the headers. */
#define HEADERS_SIZE (64 * KIB)

struct opened {
    struct table_key module;
    struct elf_file file;
    size_t first, count; /* its part of `functions` */
};

static struct table files = TABLE_OF(struct opened, 1);
static struct vector functions = VECTOR_OF(struct ranked, 64 * MIB); /* address, symbol */

/* The file may have been rebuilt since it was loaded. */
static bool is_file_of(const struct elf_file *file, const struct module *module)
{
    const struct wire_module *identity = &module->identity;
    if (identity->build_id_size == 0)
        return identity->modified_ns == module_file_time(module->path);
    return file->bytes && memmem(file->bytes, min_size(file->size, HEADERS_SIZE),
                                 identity->build_id, identity->build_id_size);
}

static const struct opened *open_module(uint16_t index)
{
    struct opened *opened = table_find(&files, 0, index);
    if (opened || (opened = table_add(&files, index)) == NULL)
        return opened;
    const struct module *module = module_at_index(index);
    opened->file = elf_file_open(module->path);
    if (!is_file_of(&opened->file, module))
        elf_file_close(&opened->file);
    opened->first = functions.count;
    for (size_t i = 0; i < opened->file.symbol_count; i++) {
        if (elf_file_function(&opened->file, i) && opened->file.symbols[i].st_size > 0)
            vector_append(&functions, &(struct ranked){opened->file.symbols[i].st_value, i}, 1);
    }
    opened->count = functions.count - opened->first;
    ranked_sort(vector_at(&functions, opened->first), opened->count);
    return opened;
}

const char *symbols_function_of(const struct site *site)
{
    const struct opened *opened = site->module != NO_MODULE ? open_module(site->module) : NULL;
    if (opened == NULL || opened->count == 0)
        return NULL;
    uintptr_t call = site->address - 1 - site_module(site)->bias;
    const struct ranked *nearest = vector_at(&functions, opened->first);
    for (size_t count = opened->count; count > 1; count -= count / 2)
        nearest += nearest[count / 2].rank <= call ? count / 2 : 0;
    bool inside = call - nearest->rank < opened->file.symbols[nearest->value].st_size;
    return inside ? elf_file_function(&opened->file, nearest->value) : NULL;
}

void symbols_release(void)
{
    for (size_t i = 0; i < files.count; i++)
        elf_file_close(&((struct opened *)table_row(&files, i))->file);
    table_clear(&files);
    vector_clear(&functions);
}
