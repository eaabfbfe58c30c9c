#include "cli/symbols/scopes.h"

#include "cli/symbols/spans.h"
#include "cli/text.h"

#include <dwarf.h>

/* The root holds units, a unit its functions, and a function the calls inlined into it. */
struct scope {
    Dwarf_Die die;
    GArray *inner;  /* spans, indexed at first use */
    bool has_types; /* a unit made with -g1 has none, so that every function seems void */
};

static void add_scope(GArray *spans, Dwarf_Die *extent, const Dwarf_Die *die)
{
    struct scope *scope = NULL;
    Dwarf_Addr base, start, end;
    for (ptrdiff_t next = 0; (next = dwarf_ranges(extent, next, &base, &start, &end)) > 0;) {
        if (!scope)
            scope = g_memdup2(&(struct scope){.die = *die}, sizeof *scope);
        spans_add(spans, (struct range){start, end}, scope);
    }
}

/* From the units themselves, since Clang writes no .debug_aranges. */
struct scope *scopes_open(Dwarf *dwarf)
{
    struct scope *root = g_new0(struct scope, 1);
    root->inner = spans_new();
    Dwarf_CU *unit = NULL;
    Dwarf_Die die, split;
    for (uint8_t type; dwarf_get_units(dwarf, unit, &unit, NULL, &type, &die, &split) == 0;)
        add_scope(root->inner, &die, type == DW_UT_skeleton && split.addr ? &split : &die);
    spans_sort(root->inner);
    return root;
}

/* A function's entry can be nested in another's although its code is not, as for a lambda. */
static GArray *index_inner(struct scope *outer, int wanted_tag)
{
    GArray *spans = spans_new();
    g_autoptr(GArray) unvisited = g_array_new(FALSE, FALSE, sizeof(Dwarf_Die));
    g_array_append_vals(unvisited, &outer->die, 1);
    while (unvisited->len > 0) {
        Dwarf_Die parent = g_array_index(unvisited, Dwarf_Die, unvisited->len - 1), child;
        g_array_set_size(unvisited, unvisited->len - 1);
        for (int end = dwarf_child(&parent, &child); !end; end = dwarf_siblingof(&child, &child)) {
            int tag = dwarf_tag(&child);
            outer->has_types |= tag == DW_TAG_base_type || tag == DW_TAG_formal_parameter;
            if (tag == wanted_tag)
                add_scope(spans, &child, &child);
            if (tag != DW_TAG_inlined_subroutine && dwarf_haschildren(&child))
                g_array_append_val(unvisited, child);
        }
    }
    spans_sort(spans);
    return spans;
}

static struct scope *find_inner(struct scope *outer, int tag, Dwarf_Addr address)
{
    if (!outer->inner)
        outer->inner = index_inner(outer, tag);
    return spans_find(outer->inner, address);
}

static const char *string_of(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    return dwarf_formstring(dwarf_attr_integrate(die, name, &attribute));
}

static Dwarf_Word number_of(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    Dwarf_Word number;
    return dwarf_formudata(dwarf_attr(die, name, &attribute), &number) == 0 ? number : 0;
}

/* Past typedefs and qualifiers. False for void. */
static bool type_of(Dwarf_Die *die, Dwarf_Die *type)
{
    Dwarf_Attribute attribute;
    return dwarf_formref_die(dwarf_attr_integrate(die, DW_AT_type, &attribute), type) &&
           dwarf_peel_type(type, type) == 0;
}

static enum returns returns_of(const struct scope *unit, Dwarf_Die *function)
{
    Dwarf_Die type, target;
    if (!type_of(function, &type))
        return unit->has_types ? RETURNS_OTHER : RETURNS_UNKNOWN;
    if (dwarf_tag(&type) != DW_TAG_pointer_type)
        return RETURNS_OTHER;
    bool is_untyped = !type_of(&type, &target) ||
                      (dwarf_tag(&target) == DW_TAG_base_type && dwarf_bytesize(&target) == 1);
    return is_untyped ? RETURNS_MEMORY : RETURNS_POINTER;
}

static const char *full_path(Dwarf_Die *unit, const char *file)
{
    const char *folder = string_of(unit, DW_AT_comp_dir);
    if (!file || !folder || !g_path_is_absolute(folder))
        return file;
    g_autofree char *path = g_canonicalize_filename(file, folder);
    return text_intern(path);
}

/* Places `caller` at the call that was inlined into it. */
static void locate_call(struct source_place *caller, Dwarf_Die *unit, Dwarf_Die *call)
{
    Dwarf_Files *files;
    if (dwarf_getsrcfiles(unit, &files, NULL) != 0)
        return;
    caller->file =
        full_path(unit, dwarf_filesrc(files, number_of(call, DW_AT_call_file), NULL, NULL));
    caller->line = (int)number_of(call, DW_AT_call_line);
}

GArray *scopes_find(struct scope *root, Dwarf_Addr address)
{
    GArray *places = g_array_new(FALSE, FALSE, sizeof(struct source_place));
    struct scope *unit = spans_find(root->inner, address);
    if (!unit)
        return places;
    struct scope *function = find_inner(unit, DW_TAG_subprogram, address);
    do {
        struct source_place place = {0};
        if (function) {
            place.name = string_of(&function->die, DW_AT_name);
            place.linkage_name = string_of(&function->die, DW_AT_linkage_name);
            place.returns = returns_of(unit, &function->die);
            function = find_inner(function, DW_TAG_inlined_subroutine, address);
        }
        if (function) {
            locate_call(&place, &unit->die, &function->die);
        } else {
            Dwarf_Line *line = dwarf_getsrc_die(&unit->die, address);
            if (dwarf_lineno(line, &place.line) == 0)
                place.file = full_path(&unit->die, dwarf_linesrc(line, NULL, NULL));
        }
        g_array_prepend_val(places, place);
    } while (function);
    return places;
}
