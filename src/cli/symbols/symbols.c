#include "cli/symbols/symbols.h"

#include "cli/report/names.h"
#include "cli/symbols/calls.h"
#include "cli/symbols/module_file.h"
#include "cli/symbols/scopes.h"
#include "cli/symbols/spans.h"
#include "cli/text.h"

#include <inttypes.h>
#include <string.h>

struct module {
    const char *path, *build_id;
    struct calls *calls; /* or NULL */
    struct wire_module identity;
    int pid;
    bool opened, lost;
    Dwfl_Module *file;    /* or NULL */
    GArray *symbols;      /* spans, or NULL */
    struct scope *scopes; /* or NULL */
    Dwarf_Addr scopes_bias;
    GHashTable *stacks; /* by offset */
};

struct symbol {
    const char *name;
    struct range range;
    bool local;
    const struct symbol *alias; /* another that starts there */
};

struct module *module_get(const char *path, const struct wire_module *identity, int pid)
{
    static GHashTable *modules;
    if (!modules)
        modules = g_hash_table_new(NULL, NULL);
    g_autofree char *build_id = module_file_build_id(identity);
    g_autofree char *description =
        g_strdup_printf("%s %" PRIu64 " %s", build_id, *build_id ? 0 : identity->modified_ns, path);
    char *key = (char *)g_intern_string(description);
    struct module *module = g_hash_table_lookup(modules, key);
    if (!module) {
        module = g_new0(struct module, 1);
        module->path = *path ? g_strdup(path) : NULL;
        module->identity = *identity;
        module->build_id = *build_id ? text_intern(build_id) : NULL;
        module->stacks = g_hash_table_new(NULL, NULL);
        g_hash_table_insert(modules, key, module);
    }
    module->pid = pid;
    return module;
}

struct module *module_none(void)
{
    return module_get("", &(struct wire_module){0}, 0);
}

/* Among aliases, the name that a programmer would have called comes last. */
static int by_familiarity(const void *left, const void *right)
{
    const struct symbol *a = left, *b = right;
    if (a->local != b->local)
        return b->local - a->local;
    return (int)strspn(b->name, "_") - (int)strspn(a->name, "_");
}

static GArray *index_symbols(Dwfl_Module *file)
{
    GArray *symbols = g_array_new(FALSE, FALSE, sizeof(struct symbol));
    for (int i = 1, count = dwfl_module_getsymtab(file); i < count; i++) {
        GElf_Sym entry;
        GElf_Addr start;
        const char *name = dwfl_module_getsym_info(file, i, &entry, &start, NULL, NULL, NULL);
        if (!name || !*name || entry.st_shndx == SHN_UNDEF ||
            GELF_ST_TYPE(entry.st_info) == STT_TLS)
            continue;
        struct symbol symbol = {
            name, {start, start + entry.st_size}, GELF_ST_BIND(entry.st_info) == STB_LOCAL, NULL};
        g_array_append_val(symbols, symbol);
    }
    g_array_sort(symbols, by_familiarity);
    GArray *spans = spans_new();
    g_autoptr(GHashTable) by_start = g_hash_table_new(NULL, NULL);
    for (guint i = 0; i < symbols->len; i++) {
        struct symbol *symbol = &g_array_index(symbols, struct symbol, i);
        if (range_size(symbol->range) == 0)
            continue;
        symbol->alias = g_hash_table_lookup(by_start, (void *)symbol->range.start);
        g_hash_table_insert(by_start, (void *)symbol->range.start, symbol);
        spans_add(spans, symbol->range, symbol);
    }
    spans_sort(spans);
    return spans;
}

static void open_module(struct module *module)
{
    module->opened = true;
    if (!module->path || !strchr(module->path, '/')) /* the vDSO has no file */
        return;
    Dwfl_Module *file = module_file_open(module->path, &module->identity, module->pid);
    Dwarf_Addr unused;
    Elf *code = file ? dwfl_module_getelf(file, &unused) : NULL;
    module->calls = code ? calls_open(code) : NULL;
    if (!file || !dwfl_module_getdwarf(file, &unused))
        file = module_file_search(&module->identity) ?: file;
    module->lost = !file;
    if (!file)
        return;
    module->file = file;
    module->symbols = index_symbols(file);
    Dwarf *dwarf = dwfl_module_getdwarf(file, &module->scopes_bias);
    if (!dwarf)
        return;
    dwarf_new_oom_handler(dwarf, fail_for_memory);
    module->scopes = scopes_open(dwarf);
}

static const struct symbol *find_symbol(struct module *module, uint64_t offset)
{
    if (!module->opened)
        open_module(module);
    return module->symbols ? spans_find(module->symbols, offset) : NULL;
}

/* A mangled name has the class and the parameters. glibc's DWARF has internal names (__strdup). */
static const char *choose_name(const struct source_place *place, const struct symbol *symbol)
{
    if (name_is_mangled(place->linkage_name))
        return place->linkage_name;
    if (symbol && (!place->name || name_is_mangled(symbol->name) ||
                   (place->name[0] == '_' && !symbol->local)))
        return symbol->name;
    return place->name;
}

static void add_alias(GPtrArray *aliases, const char *symbol, const char *function)
{
    const char *name = name_is_mangled(symbol) ? text_intern(symbol) : name_readable(symbol);
    if (name && name != function && !g_ptr_array_find(aliases, name, NULL))
        g_ptr_array_add(aliases, (char *)name);
}

/* The names by which other tools may know a function, and so suppression files. */
static const char *aliases_of(const struct source_place *place, const struct symbol *symbol,
                              const char *function)
{
    g_autoptr(GPtrArray) aliases = g_ptr_array_new();
    for (; symbol; symbol = symbol->alias)
        add_alias(aliases, symbol->name, function);
    if (!name_is_mangled(place->linkage_name)) {
        add_alias(aliases, place->linkage_name, function);
        add_alias(aliases, place->name, function);
    }
    g_ptr_array_add(aliases, NULL);
    g_autofree char *joined = g_strjoinv("\n", (char **)aliases->pdata);
    return *joined ? text_intern(joined) : NULL;
}

static const struct stack *resolve(struct module *module, uint64_t offset)
{
    const struct symbol *symbol = find_symbol(module, offset);
    g_autoptr(GArray) places =
        module->scopes ? scopes_find(module->scopes, offset - module->scopes_bias) : NULL;
    g_autoptr(GPtrArray) frames = g_ptr_array_new();
    guint known = places ? places->len : 0;
    for (guint i = 0; i < MAX(known, 1); i++) {
        struct source_place place =
            known ? g_array_index(places, struct source_place, i) : (struct source_place){0};
        bool inlined = i + 1 < known;
        struct frame frame = {
            .function = name_readable(choose_name(&place, inlined ? NULL : symbol)),
            .file = text_intern(place.file),
            .line = (unsigned)place.line,
            .module = text_intern(module->path),
            .offset = offset,
            .inlined = inlined,
            .build_id = module->build_id,
            .returns = place.returns,
        };
        frame.aliases = aliases_of(&place, inlined ? NULL : symbol, frame.function);
        if (i == 0 && module->calls)
            frame.allocator = calls_find_allocator(module->calls, offset + 1);
        g_ptr_array_add(frames, (void *)frame_intern(&frame));
    }
    return stack_intern(frames);
}

void module_add_frames(struct module *module, uint64_t offset, GPtrArray *frames)
{
    const struct stack *stack = g_hash_table_lookup(module->stacks, (void *)offset);
    if (!stack) {
        stack = resolve(module, offset);
        g_hash_table_insert(module->stacks, (void *)offset, (void *)stack);
    }
    for (size_t i = 0; i < stack->depth; i++)
        g_ptr_array_add(frames, (void *)stack->frames[i]);
}

/* NULL if the frame does not say which file it is from. */
static struct module *module_of_saved(const struct frame *frame)
{
    struct wire_module identity = {0};
    size_t size = strlen(frame->build_id ?: "") / 2;
    if (!frame->module || size == 0 || size > sizeof identity.build_id)
        return NULL;
    for (; identity.build_id_size < size; identity.build_id_size++) {
        const char *digits = frame->build_id + 2 * identity.build_id_size;
        identity.build_id[identity.build_id_size] =
            (uint8_t)(g_ascii_xdigit_value(digits[0]) * 16 + g_ascii_xdigit_value(digits[1]));
    }
    return module_get(frame->module, &identity, 0);
}

const struct stack *module_complete_stack(const struct stack *stack)
{
    g_autoptr(GPtrArray) frames = g_ptr_array_new();
    for (size_t i = 0; i < stack->depth; i++) {
        const struct frame *saved = stack->frames[i];
        bool is_bare = !saved->line && !saved->inlined && !(i > 0 && stack->frames[i - 1]->inlined);
        struct module *module = is_bare ? module_of_saved(saved) : NULL;
        guint first = frames->len;
        if (module)
            module_add_frames(module, saved->offset, frames);
        struct frame found = module ? *(const struct frame *)frames->pdata[first] : *saved;
        if (module && (found.line || (found.function && !saved->function))) {
            found.allocator = found.allocator ?: saved->allocator; /* a debug file has no code */
            frames->pdata[first] = (void *)frame_intern(&found);
        } else {
            g_ptr_array_set_size(frames, (gint)first);
            g_ptr_array_add(frames, (void *)saved);
        }
    }
    return stack_intern(frames);
}

static const char *name_with_offset(const char *name, uint64_t offset)
{
    g_autofree char *text = g_strdup_printf("%s+0x%" PRIx64, name, offset);
    return text_intern(offset > 0 ? text : name);
}

static const char *owner_name(const struct module *module)
{
    return module->path ? text_file_name(module->path) : "memory";
}

const char *module_name_global(struct module *module, uint64_t offset)
{
    const struct symbol *symbol = find_symbol(module, offset);
    return symbol ? name_with_offset(name_readable(symbol->name), offset - symbol->range.start)
                  : NULL;
}

const char *module_name_thread_local(struct module *module, uint64_t offset)
{
    if (!module->opened)
        open_module(module);
    for (int i = 1, count = module->file ? dwfl_module_getsymtab(module->file) : 0; i < count;
         i++) {
        GElf_Sym entry;
        GElf_Addr unused;
        const char *name =
            dwfl_module_getsym_info(module->file, i, &entry, &unused, NULL, NULL, NULL);
        if (name && GELF_ST_TYPE(entry.st_info) == STT_TLS &&
            offset - entry.st_value < entry.st_size)
            return name_with_offset(name_readable(name), offset - entry.st_value);
    }
    g_autofree char *segment = g_strdup_printf("%s's TLS", owner_name(module));
    return name_with_offset(segment, offset);
}

char *module_describe_global(struct module *module, uint64_t offset)
{
    const char *name = module_name_global(module, offset);
    return name ? g_strdup_printf("global %s in %s", name, owner_name(module))
                : g_strdup_printf("global at %s+0x%" PRIx64, owner_name(module), offset);
}

const char *module_lost_path(const struct module *module)
{
    return module->lost ? module->path : NULL;
}
