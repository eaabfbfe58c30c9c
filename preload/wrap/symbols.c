#include "preload/wrap/symbols.h"

#include "os/arch/cpu.h"

/* Weak, so that the library does not name the loader as a dependency. */
#pragma weak _r_debug
#pragma weak _DYNAMIC

enum { VERSION_NOT_DEFAULT = 0x8000 };

struct tables {
    ElfW(Sym) * symbols;
    const char *names;
    const ElfW(Half) * versions;
};

/* Other preloaded libraries may replace strcmp with code that calls a wrapper. */
static bool same_text(const char *a, const char *b)
{
    for (; *a != '\0' && *a == *b; a++)
        b++;
    return *a == *b;
}

static const ElfW(Dyn) * find_entry(const ElfW(Dyn) * entry, ElfW(Sxword) tag)
{
    while (entry->d_tag != DT_NULL && entry->d_tag != tag)
        entry++;
    return entry->d_tag == tag ? entry : NULL;
}

static void *find_table(const struct link_map *object, ElfW(Sxword) tag)
{
    const ElfW(Dyn) *entry = find_entry(object->l_ld, tag);
    if (entry == NULL)
        return NULL;
    /* The loader relocates these in place only where it can write. The comparison is signed, since
     * a vDSO may be linked in the kernel's half of the addresses, as gVisor's is. */
    uintptr_t address = entry->d_un.d_ptr;
    bool is_relocated = (intptr_t)address >= (intptr_t)object->l_addr;
    return (void *)(is_relocated ? address : address + object->l_addr);
}

static bool defines(const struct tables *tables, size_t index, const char *name)
{
    const ElfW(Sym) *symbol = &tables->symbols[index];
    return symbol->st_shndx != SHN_UNDEF && same_text(tables->names + symbol->st_name, name) &&
           !(tables->versions && (tables->versions[index] & VERSION_NOT_DEFAULT));
}

static ElfW(Sym) *
    find_by_gnu_hash(const struct tables *tables, const uint32_t *header, const char *name)
{
    uint32_t bucket_count = header[0], first_hashed = header[1], filter_words = header[2];
    const uint32_t *buckets = (const uint32_t *)((const ElfW(Addr) *)&header[4] + filter_words);
    const uint32_t *hashes = buckets + bucket_count;
    uint32_t hash = 5381;
    for (const char *c = name; *c != '\0'; c++)
        hash = hash * 33 + (unsigned char)*c;
    for (uint32_t index = bucket_count ? buckets[hash % bucket_count] : 0; index != 0; index++) {
        if (defines(tables, index, name))
            return &tables->symbols[index];
        if (hashes[index - first_hashed] & 1) /* the end of the bucket */
            break;
    }
    return NULL;
}

ElfW(Sym) * symbol_find(const struct link_map *object, const char *name)
{
    if (object->l_ld == NULL)
        return NULL;
    struct tables tables = {find_table(object, DT_SYMTAB), find_table(object, DT_STRTAB),
                            find_table(object, DT_VERSYM)};
    if (tables.symbols == NULL || tables.names == NULL)
        return NULL;
    const uint32_t *header = find_table(object, DT_GNU_HASH);
    if (header)
        return find_by_gnu_hash(&tables, header, name);
    header = find_table(object, DT_HASH);
    for (size_t index = 0; header && index < header[1]; index++) {
        if (defines(&tables, index, name))
            return &tables.symbols[index];
    }
    return NULL;
}

void *symbol_address(const struct link_map *object, const char *name)
{
    const ElfW(Sym) *symbol = object ? symbol_find(object, name) : NULL;
    if (symbol == NULL)
        return NULL;
    uintptr_t address = object->l_addr + symbol->st_value;
    if (ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC)
        return arch_resolve_indirect(address);
    return (void *)address;
}

const struct link_map *object_defining(const struct link_map *first, const struct link_map *end,
                                       const char *name)
{
    for (const struct link_map *object = first; object != end && object; object = object->l_next) {
        /* The vDSO is listed but never searched: its getrandom is not libc's. */
        if (symbol_find(object, name) && !symbol_find(object, ARCH_VDSO_CLOCK))
            return object;
    }
    return NULL;
}

static const char *name_in(const struct link_map *object, const ElfW(Dyn) * entry)
{
    return (const char *)find_table(object, DT_STRTAB) + entry->d_un.d_val;
}

bool object_needs(const struct link_map *object, const struct link_map *library)
{
    const ElfW(Dyn) *name = find_entry(library->l_ld, DT_SONAME), *needed = object->l_ld;
    for (; name && (needed = find_entry(needed, DT_NEEDED)); needed++) {
        if (same_text(name_in(object, needed), name_in(library, name)))
            return true;
    }
    return false;
}

const struct link_map *object_first(void)
{
    return &_r_debug ? _r_debug.r_map : NULL;
}

const struct link_map *object_own(void)
{
    const struct link_map *object = object_first();
    while (object && object->l_ld != _DYNAMIC)
        object = object->l_next;
    return object;
}

const struct link_map *object_libc(void)
{
    return object_defining(object_first(), NULL, "gnu_get_libc_version");
}
