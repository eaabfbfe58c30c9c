#include "preload/wrap/cxx_runtime.h"

#include "base/say.h"
#include "preload/wrap/symbols.h"

#include <stdlib.h>

/* What marks a library as the C++ library. */
#define LANDMARK "_ZSt15get_new_handlerv"

/* A name in the C++ library. The weak reference has the linker find a library that is linked
 * statically, whose names are in no table; the search finds one that was loaded later. */
#define CXX_SYMBOL(name, caller)                                         \
    ({                                                                   \
        extern char linked##name[] __asm__(#name) __attribute__((weak)); \
        linked##name ? (void *)linked##name : find(#name, caller);       \
    })

struct search {
    uintptr_t caller;
    const struct link_map *found;
};

static bool holds(const struct dl_phdr_info *object, uintptr_t address)
{
    for (const ElfW(Phdr) *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum;
         part++) {
        if (part->p_type == PT_LOAD && address - object->dlpi_addr - part->p_vaddr < part->p_memsz)
            return true;
    }
    return false;
}

static const struct link_map *object_at(uintptr_t load_address)
{
    const struct link_map *object = object_first();
    while (object && object->l_addr != load_address)
        object = object->l_next;
    return object;
}

static bool uses(const struct link_map *user, const struct link_map *library)
{
    return user && (user == library || object_needs(user, library));
}

/* Called with the loader's list locked. Prefers a library that the caller's object uses. */
static int search_from(struct dl_phdr_info *information, size_t size, void *context)
{
    (void)size;
    struct search *search = context;
    bool is_caller = holds(information, search->caller);
    if (search->found && !is_caller)
        return 0;
    const struct link_map *user = is_caller ? object_at(information->dlpi_addr) : NULL;
    for (const struct link_map *library = object_first();
         (library = object_defining(library, NULL, LANDMARK)); library = library->l_next) {
        if (search->found == NULL || uses(user, library))
            search->found = library;
        if (uses(user, library))
            break;
    }
    return is_caller;
}

static void *find(const char *name, void *caller)
{
    struct search search = {.caller = (uintptr_t)caller};
    dl_iterate_phdr(search_from, &search);
    return symbol_address(search.found, name);
}

new_handler cxx_new_handler(void *caller)
{
    new_handler (*get)(void) = CXX_SYMBOL(_ZSt15get_new_handlerv, caller);
    return get ? get() : NULL;
}

/* What `throw std::bad_alloc()` compiles to. The object is its pointer into the virtual table. */
void cxx_throw_bad_alloc(void *caller)
{
    void *(*make)(size_t size) = CXX_SYMBOL(__cxa_allocate_exception, caller);
    void (*throw)(void *object, void *type, void *destructor) = CXX_SYMBOL(__cxa_throw, caller);
    void **table = CXX_SYMBOL(_ZTVSt9bad_alloc, caller);
    enum { TYPE = 1, FIRST_METHOD = 2 };
    if (make && throw &&table) {
        void **object = make(sizeof *object);
        *object = &table[FIRST_METHOD];
        throw(object, table[TYPE], NULL);
    }
    say("operator new is out of memory, and no C++ library is loaded to throw std::bad_alloc");
    abort();
}

void *cxx_library_operator(const char *name, void *caller)
{
    void *address = find(name, caller);
    /* With both archives in one program, that is our own. */
    return address == symbol_address(object_own(), name) ? NULL : address;
}
