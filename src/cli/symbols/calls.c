#include "cli/symbols/calls.h"

#include "cli/report/stack.h"
#include "cli/text.h"
#include "os/arch/imports.h"

#include <gelf.h>

struct calls {
    Elf *file;
    GHashTable *allocators; /* by the address of their slots in the global offset table */
};

static void index_slots(const struct calls *calls, Elf_Scn *section, const GElf_Shdr *header)
{
    Elf_Scn *symbols = elf_getscn(calls->file, header->sh_link);
    GElf_Shdr symbols_header;
    if (!gelf_getshdr(symbols, &symbols_header))
        return;
    Elf_Data *data = elf_getdata(section, NULL), *symbol_data = elf_getdata(symbols, NULL);
    GElf_Rela slot;
    for (int i = 0; gelf_getrela(data, i, &slot); i++) {
        GElf_Sym symbol;
        uint64_t type = GELF_R_TYPE(slot.r_info);
        if ((type != ARCH_ELF_JUMP_SLOT && type != ARCH_ELF_GLOBAL_DATA) ||
            !gelf_getsym(symbol_data, (int)GELF_R_SYM(slot.r_info), &symbol))
            continue;
        const char *name = elf_strptr(calls->file, symbols_header.sh_link, symbol.st_name);
        if (text_position(name, allocator_symbols) >= 0)
            g_hash_table_insert(calls->allocators, (void *)slot.r_offset,
                                (char *)text_intern(name));
    }
}

struct calls *calls_open(Elf *file)
{
    struct calls *calls = g_new(struct calls, 1);
    *calls = (struct calls){file, g_hash_table_new(NULL, NULL)};
    for (Elf_Scn *section = NULL; (section = elf_nextscn(file, section)) != NULL;) {
        GElf_Shdr header;
        if (gelf_getshdr(section, &header) && header.sh_type == SHT_RELA)
            index_slots(calls, section, &header);
    }
    return calls;
}

/* NULL unless the file has all those bytes. */
static const char *code_at(void *file, uint64_t address, size_t length)
{
    size_t size = 0;
    const char *bytes = elf_rawfile(file, &size);
    GElf_Phdr segment;
    for (int i = 0; bytes && gelf_getphdr(file, i, &segment); i++) {
        uint64_t within = address - segment.p_vaddr, place = segment.p_offset + within;
        if (segment.p_type == PT_LOAD && length <= excess(segment.p_filesz, within) &&
            length <= excess(size, place))
            return bytes + place;
    }
    return NULL;
}

const char *calls_find_allocator(const struct calls *calls, uint64_t return_address)
{
    uint64_t slot = arch_find_import_slot((struct arch_code){code_at, calls->file}, return_address);
    return g_hash_table_lookup(calls->allocators, (void *)slot);
}
