#include "cli/symbols/module_file.h"

#include <elfutils/libdwelf.h>
#include <fcntl.h>
#include <fts.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static char *debug_path; /* as libdw takes it: the module's folder, .debug in it, then roots */

static const GPtrArray *user_folders;

static const Dwfl_Callbacks callbacks = {
    .find_elf = dwfl_build_id_find_elf,
    .find_debuginfo = dwfl_standard_find_debuginfo,
    .section_address = dwfl_offline_section_address,
    .debuginfo_path = &debug_path,
};

void module_files_configure(const GPtrArray *debug_folders, bool debuginfod)
{
    user_folders = debug_folders;
    GString *path = g_string_new(":.debug:");
    for (guint i = 0; i < debug_folders->len; i++)
        g_string_append_printf(path, "%s:", (const char *)debug_folders->pdata[i]);
    debug_path = g_string_free(g_string_append(path, "/usr/lib/debug"), FALSE);
    if (!debuginfod)
        unsetenv("DEBUGINFOD_URLS");
    elf_version(EV_CURRENT);
}

char *module_file_build_id(const struct wire_module *identity)
{
    GString *text = g_string_new(NULL);
    for (uint32_t i = 0; i < identity->build_id_size; i++)
        g_string_append_printf(text, "%02x", identity->build_id[i]);
    return g_string_free(text, FALSE);
}

static bool is_same_file(int fd, const struct wire_module *identity)
{
    struct stat file;
    if (fstat(fd, &file) != 0 || !S_ISREG(file.st_mode))
        return false;
    if (identity->build_id_size == 0)
        return (uint64_t)file.st_mtim.tv_sec * 1000000000 + file.st_mtim.tv_nsec ==
               identity->modified_ns;
    Elf *elf = elf_begin(fd, ELF_C_READ_MMAP, NULL);
    const void *id = NULL;
    bool same = elf && dwelf_elf_gnu_build_id(elf, &id) == identity->build_id_size &&
                memcmp(id, identity->build_id, identity->build_id_size) == 0;
    elf_end(elf);
    return same;
}

static Dwfl_Module *try_file(const char *path, const struct wire_module *identity)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return NULL;
    Dwfl *session = is_same_file(fd, identity) ? dwfl_begin(&callbacks) : NULL;
    Dwfl_Module *module = session ? dwfl_report_elf(session, path, path, fd, 0, true) : NULL;
    if (module) {
        dwfl_report_end(session, NULL, NULL);
    } else {
        dwfl_end(session);
        close(fd);
    }
    return module;
}

/* A running process still has files that were since replaced, and may have another root. */
static GPtrArray *list_candidates(const char *path, const char *build_id, int pid)
{
    GPtrArray *paths = g_ptr_array_new_with_free_func(g_free);
    g_ptr_array_add(paths, g_strdup(path));
    g_ptr_array_add(paths, g_strdup_printf("/proc/%d/root%s", pid, path));
    if (strlen(build_id) <= 2)
        return paths;
    g_ptr_array_add(paths, g_strdup_printf("/proc/%d/exe", pid));
    g_auto(GStrv) folders = g_strsplit(debug_path, ":", -1);
    for (char **folder = folders; *folder; folder++) {
        if (g_path_is_absolute(*folder))
            g_ptr_array_add(paths, g_strdup_printf("%s/.build-id/%.2s/%s.debug", *folder, build_id,
                                                   build_id + 2));
    }
    return paths;
}

Dwfl_Module *module_file_open(const char *path, const struct wire_module *identity, int pid)
{
    g_autofree char *build_id = module_file_build_id(identity);
    g_autoptr(GPtrArray) candidates = list_candidates(path, build_id, pid);
    Dwfl_Module *module = NULL;
    for (guint i = 0; !module && i < candidates->len; i++)
        module = try_file(candidates->pdata[i], identity);
    return module;
}

static void index_file(GHashTable *paths, const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return;
    Elf *elf = elf_begin(fd, ELF_C_READ_MMAP, NULL);
    const void *id = NULL;
    ssize_t size = elf_kind(elf) == ELF_K_ELF ? dwelf_elf_gnu_build_id(elf, &id) : 0;
    if (size > 0) {
        GBytes *key = g_bytes_new(id, (gsize)size);
        g_hash_table_insert(paths, key,
                            g_slist_prepend(g_hash_table_lookup(paths, key), g_strdup(path)));
    }
    elf_end(elf);
    close(fd);
}

/* A list of paths for each build id: a stripped file and its debug file have the same. */
static GHashTable *index_user_folders(void)
{
    GHashTable *paths =
        g_hash_table_new_full(g_bytes_hash, g_bytes_equal, (GDestroyNotify)g_bytes_unref, NULL);
    for (guint i = 0; i < user_folders->len; i++) {
        char *roots[] = {user_folders->pdata[i], NULL};
        FTS *walk = fts_open(roots, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR, NULL);
        for (const FTSENT *entry; walk && (entry = fts_read(walk)) != NULL;) {
            if (g_file_test(entry->fts_path, G_FILE_TEST_IS_REGULAR))
                index_file(paths, entry->fts_path);
        }
        if (walk)
            fts_close(walk);
    }
    return paths;
}

Dwfl_Module *module_file_search(const struct wire_module *identity)
{
    static GHashTable *paths;
    if (!paths)
        paths = index_user_folders();
    g_autoptr(GBytes) key = g_bytes_new(identity->build_id, identity->build_id_size);
    Dwfl_Module *best = NULL;
    for (const GSList *path = g_hash_table_lookup(paths, key); path; path = path->next) {
        Dwfl_Module *module = try_file(path->data, identity);
        Dwarf_Addr unused;
        if (module && dwfl_module_getdwarf(module, &unused))
            return module;
        if (module && dwfl_module_getsymtab(module) > dwfl_module_getsymtab(best))
            best = module;
    }
    return best;
}
