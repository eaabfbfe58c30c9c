#include "inspect/stacks/modules.h"

#include "base/options.h"
#include "inspect/pattern.h"
#include "inspect/remedies.h"
#include "inspect/vector.h"
#include "os/clock.h"
#include "os/proc/file.h"
#include "os/syscall.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <string.h>
#include <sys/stat.h>

#define HELPERS "/libc.so,/libstdc++.so,/libc++.so,/libc++abi.so,/libglib-2.0.so,"

enum { MAPPED_HEADER_SIZE = 4096 };

static struct vector modules = VECTOR_OF(struct module, UINT16_MAX);
static struct vector paths = VECTOR_OF(char, 256 * MIB);

size_t module_count(void)
{
    return __atomic_load_n(&modules.count, __ATOMIC_ACQUIRE); /* pairs with vector_append */
}

static struct module *entry(size_t index)
{
    return (struct module *)modules.memory.start + index;
}

const struct module *module_at_index(size_t index)
{
    return entry(index);
}

const struct link_map *module_program(void)
{
    struct dl_find_object object;
    return _dl_find_object((void *)getauxval(AT_ENTRY), &object) == 0 ? object.dlfo_link_map : NULL;
}

struct range module_loader_range(void)
{
    void *inside = (void *)getauxval(AT_BASE); /* 0 if the loader was run as a command */
    for (const struct link_map *map = inside ? NULL : module_program(); map; map = map->l_next)
        inside = strstr(map->l_name, "ld-linux") ? map->l_ld : inside;
    struct dl_find_object loader;
    return _dl_find_object(inside, &loader) == 0
               ? (struct range){(uintptr_t)loader.dlfo_map_start, (uintptr_t)loader.dlfo_map_end}
               : (struct range){0, 0};
}

const char *module_program_path(void)
{
    static char path[PATH_MAX];
    /* If the loader was run as a command, the link names that. */
    bool known = path[0] != '\0' ||
                 (getauxval(AT_BASE) != 0 &&
                  os_syscall(SYS_readlinkat, AT_FDCWD, PROC_SELF "exe", path, sizeof path - 1) > 0);
    return known ? path : (const char *)getauxval(AT_EXECFN);
}

uint64_t module_file_time(const char *path)
{
    struct stat status = {0};
    os_syscall(SYS_newfstatat, AT_FDCWD, path, &status, 0);
    return (uint64_t)status.st_mtim.tv_sec * SECOND + (uint64_t)status.st_mtim.tv_nsec;
}

bool modules_start(void)
{
    module_program_path(); /* before the program can enter a sandbox */
    return modules.count > 0 || vector_append(&modules, &(struct module){.path = ""}, 1);
}

static void read_build_id(struct wire_module *identity, struct range notes, size_t alignment)
{
    while (notes.start + sizeof(Elf64_Nhdr) <= notes.end) {
        const Elf64_Nhdr *note = (const Elf64_Nhdr *)notes.start;
        uintptr_t content = align_up((uintptr_t)(note + 1) + note->n_namesz, alignment);
        notes.start = align_up(content + note->n_descsz, alignment);
        if (notes.start <= notes.end && note->n_type == NT_GNU_BUILD_ID &&
            note->n_namesz == sizeof "GNU" && memcmp(note + 1, "GNU", sizeof "GNU") == 0 &&
            note->n_descsz <= sizeof identity->build_id) {
            identity->build_id_size = note->n_descsz;
            memcpy(identity->build_id, (const void *)content, note->n_descsz);
        }
    }
}

static const Elf64_Phdr *find_segments(const struct dl_find_object *object, size_t *count)
{
    if (object->dlfo_link_map->l_name[0] == '\0') {
        *count = getauxval(AT_PHNUM);
        return (const Elf64_Phdr *)getauxval(AT_PHDR);
    }
    const Elf64_Ehdr *header = object->dlfo_map_start;
    bool mapped = memcmp(header->e_ident, ELFMAG, SELFMAG) == 0 &&
                  header->e_phoff + header->e_phnum * sizeof(Elf64_Phdr) <= MAPPED_HEADER_SIZE;
    *count = mapped ? header->e_phnum : 0;
    return (const Elf64_Phdr *)((uintptr_t)header + header->e_phoff);
}

/* Keep rules need neither absolute paths nor file times, and so make no system call. */
static bool will_be_reported(void)
{
    return options.mode == MODE_LEAKS || options.mode == MODE_AUDIT || options.sample != 0;
}

static struct wire_module identify(const struct dl_find_object *object, const char *path)
{
    struct wire_module identity = {0};
    size_t count;
    const Elf64_Phdr *segments = find_segments(object, &count);
    for (size_t i = 0; i < count; i++) {
        uintptr_t start = object->dlfo_link_map->l_addr + segments[i].p_vaddr;
        if (segments[i].p_type == PT_NOTE)
            read_build_id(&identity, (struct range){start, start + segments[i].p_filesz},
                          segments[i].p_align == 8 ? 8 : 4);
    }
    if (identity.build_id_size == 0 && will_be_reported())
        identity.modified_ns = module_file_time(path);
    return identity;
}

/* Valid until the next call. */
static const char *absolute_path(const char *name)
{
    static char path[2 * PATH_MAX];
    if (name[0] == '\0')
        name = module_program_path();
    if (name[0] == '/' || !will_be_reported() || os_syscall(SYS_getcwd, path, PATH_MAX) <= 0)
        return name;
    struct writer text = WRITER_TO_ARRAY(path);
    text.length = strlen(path);
    writer_print(&text, "/%s", name[0] == '.' && name[1] == '/' ? name + 2 : name);
    return writer_string(&text);
}

static bool is_same_file_and_place(const struct module *a, const struct module *b)
{
    return a->bias == b->bias && memcmp(&a->identity, &b->identity, sizeof a->identity) == 0 &&
           strcmp(a->path, b->path) == 0;
}

/* A plug-in that is opened and closed in a loop stays one module. */
static bool add_or_reopen(const struct dl_find_object *object, uintptr_t address, uint16_t *index)
{
    const char *path = absolute_path(object->dlfo_link_map->l_name);
    struct module module = {
        .path = path,
        .bias = object->dlfo_link_map->l_addr,
        .identity = identify(object, path),
        .link_map = object->dlfo_link_map,
        .inner_address = address,
        .is_kept = remedies_for_path(path) & REMEDY_KEEP,
        .is_helper = pattern_list_matches(HELPERS, path),
    };
    for (*index = 1; *index < modules.count; ++*index) {
        if (is_same_file_and_place(entry(*index), &module)) {
            entry(*index)->link_map = module.link_map;
            return true;
        }
    }
    module.path = vector_append(&paths, path, strlen(path) + 1);
    return module.path && vector_append(&modules, &module, 1);
}

bool module_find(uintptr_t address, uint16_t *index)
{
    struct dl_find_object object;
    *index = NO_MODULE;
    if (_dl_find_object((void *)address, &object) != 0)
        return true;
    for (*index = 1; *index < modules.count; ++*index) {
        if (entry(*index)->link_map == object.dlfo_link_map)
            return true;
    }
    return add_or_reopen(&object, address, index);
}

bool modules_note_closed(void)
{
    bool any = false;
    for (size_t i = 1; i < modules.count; i++) {
        struct dl_find_object object;
        if (entry(i)->link_map && _dl_find_object((void *)entry(i)->inner_address, &object) != 0) {
            entry(i)->link_map = NULL;
            any = true;
        }
    }
    return any;
}

void modules_apply_keep_rules(void)
{
    for (size_t i = 1; i < modules.count; i++)
        entry(i)->is_kept = remedies_for_path(entry(i)->path) & REMEDY_KEEP;
}
