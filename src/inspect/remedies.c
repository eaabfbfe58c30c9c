#include "inspect/remedies.h"

#include "base/options.h"
#include "heap/block.h"
#include "inspect/pattern.h"
#include "inspect/stacks/modules.h"

#include <link.h>
#include <string.h>

/* Every process tests its libraries against these, so they are plain parts of a path. */
static const struct {
    char name[16];
    enum remedy remedy;
} built_in[] = {
    {"libfontconfig", REMEDY_KEEP}, /* links patterns and character sets by offsets */
    {"libfuse", REMEDY_KEEP},       /* gives the kernel its directory handles to hold */
    {"libswipl", REMEDY_KEEP},      /* points to before the start of its arrays */
    {"libruby", REMEDY_ALIGN_4},    /* holds the buffers of an IO in a packed structure */
};

/* An interpreter that has Ruby linked in exports this, for its extensions. */
EXPORT __attribute__((weak)) void ruby_init(void);

unsigned remedies_for_path(const char *path)
{
    unsigned remedies = pattern_list_matches(options.keep, path) ? REMEDY_KEEP : 0;
    for (size_t i = 0; i < COUNT_OF(built_in); i++)
        remedies |= strstr(path, built_in[i].name) ? built_in[i].remedy : 0;
    return remedies;
}

unsigned remedies_for_loaded_modules(void)
{
    unsigned remedies = ruby_init ? REMEDY_ALIGN_4 : 0;
    for (const struct link_map *map = module_program(); map; map = map->l_next)
        remedies |= remedies_for_path(map->l_name);
    return remedies | (options.keep[0] != '\0' ? remedies_for_path(module_program_path()) : 0);
}

static bool find_live(uintptr_t address, struct block *block)
{
    return block_find(address, block) && block->start == address && block_is_live(*block);
}

unsigned remedies_for_link_map(uintptr_t address)
{
    struct block map, name;
    bool has_name = find_live(address, &map) &&
                    find_live((uintptr_t)((const struct link_map *)address)->l_name, &name) &&
                    memchr((const char *)name.start, '\0', block_usable_size(name));
    return has_name ? remedies_for_path((const char *)name.start) : 0;
}
