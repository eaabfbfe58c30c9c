#include "cli/launch/environment.h"

#include "base/options.h"
#include "cli/text.h"
#include "inspect/wire.h"
#include "os/output.h"

#include <string.h>
#include <unistd.h>

/* Beside the command in a build folder, or where the installation has it, wherever that moved. */
static char *find_library_folder(void)
{
    g_autofree char *command = g_file_read_link("/proc/self/exe", NULL);
    if (!command)
        fail("cannot find " LIBRARY_NAME ", since /proc/self/exe cannot be read");
    g_autofree char *beside = g_path_get_dirname(command);
    g_autofree char *installed = g_canonicalize_filename(LIBRARY_FROM_COMMAND, beside);
    const char *folders[] = {beside, installed};
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        g_autofree char *path = g_build_filename(folders[i], LIBRARY_NAME, NULL);
        if (access(path, R_OK) == 0)
            return g_strdup(folders[i]);
    }
    fail("cannot find " LIBRARY_NAME " in %s or in %s", beside, installed);
}

static char **put_first(char **environment, const char *name, const char *item)
{
    const char *others = g_environ_getenv(environment, name) ?: "";
    g_autofree char *list = g_strconcat(item, *others ? ":" : "", others, NULL);
    return g_environ_setenv(environment, name, list, TRUE);
}

/* LD_PRELOAD splits at spaces, but the search path does not. Both split at colons. */
static char **add_preload(char **environment)
{
    g_autofree char *folder = find_library_folder();
    g_autofree char *path = g_build_filename(folder, LIBRARY_NAME, NULL);
    bool by_search = strchr(folder, ' ');
    if (strpbrk(folder, by_search ? ":;" : ":"))
        fail("cannot preload %s: the loader cannot take a colon in a path, or both a space and a "
             "semicolon; move the folder",
             path);
    if (by_search)
        environment = put_first(environment, "LD_LIBRARY_PATH", folder);
    return put_first(environment, "LD_PRELOAD", by_search ? LIBRARY_NAME : path);
}

/* Absolute, since a descendant may start in another folder. An option cannot hold a comma, so in
 * a folder with one the path stays relative. */
static void append_path(GString *text, const char *key, const char *path)
{
    char anchored[OPTION_TEXT_CAPACITY];
    g_strlcpy(anchored, path, sizeof anchored);
    output_anchor_path(anchored);
    g_string_append_printf(text, "%s=%s,", key, strchr(anchored, ',') ? path : anchored);
}

static GString *options_text(const char *items, bool supervised)
{
    GString *text = g_string_new(items);
    for (const struct option_spec *spec = option_specs; spec->key; spec++) {
        const char *path = (const char *)&options + spec->offset;
        if (spec->type == OPTION_PATH && (*path || strstr(items, spec->key)))
            append_path(text, spec->key, supervised && path == options.output ? "" : path);
    }
    return g_string_truncate(text, text->len > 0 ? text->len - 1 : 0);
}

char **environment_build(const char *items, bool supervised)
{
    g_autoptr(GString) text = options_text(items, supervised);
    char **environment = g_environ_unsetenv(add_preload(g_get_environ()), WIRE_VARIABLE);
    return text->len > 0 ? g_environ_setenv(environment, "CGC_OPTIONS", text->str, TRUE)
                         : environment;
}

/* In a build folder, or where the installation has it. */
char **environment_add_boehm(char **environment)
{
    g_autofree char *libraries = find_library_folder();
    const char *const names[] = {"compat", "cgc"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        g_autofree char *folder = g_build_filename(libraries, names[i], NULL);
        g_autofree char *path = g_build_filename(folder, "libgc.so.1", NULL);
        if (access(path, R_OK) != 0)
            continue;
        if (strpbrk(folder, ":;"))
            fail("cannot use %s: the loader cannot search a folder with a colon or a semicolon in "
                 "its path; move the folder",
                 path);
        return put_first(environment, "LD_LIBRARY_PATH", folder);
    }
    fail("cannot find libgc.so.1 in %s/cgc or in %s/compat", libraries, libraries);
}
