#include "cli/launch/family.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

struct member {
    int pid, parent;
    bool is_alive;
    uint64_t start_time;
};

/* Empty if the process has gone. */
static GString *read_file(int pid, const char *name)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/%s", pid, name);
    g_autofree char *contents = NULL;
    size_t length = 0;
    g_file_get_contents(path, &contents, &length, NULL);
    return g_string_new_len(contents, (gssize)length);
}

/* A process whose main thread has exited shows as a zombie with several threads. */
static bool read_member(struct member *member)
{
    enum { STATE, PARENT, THREADS = 17, START_TIME = 19 }; /* counted from after the name */
    g_autoptr(GString) status = read_file(member->pid, "stat");
    const char *name_end = strrchr(status->str, ')');
    g_auto(GStrv) fields = g_strsplit(name_end && name_end[1] ? name_end + 2 : "", " ", -1);
    if (g_strv_length(fields) <= START_TIME)
        return false;
    member->parent = (int)strtol(fields[PARENT], NULL, 10);
    member->start_time = strtoull(fields[START_TIME], NULL, 10);
    member->is_alive = fields[STATE][0] != 'Z' || strtol(fields[THREADS], NULL, 10) > 1;
    return true;
}

static int by_age(const void *left, const void *right)
{
    const struct member *a = left, *b = right;
    return (a->start_time > b->start_time) - (a->start_time < b->start_time);
}

static GArray *list_all(void)
{
    GArray *all = g_array_new(FALSE, FALSE, sizeof(struct member));
    g_autoptr(GDir) folder = g_dir_open("/proc", 0, NULL);
    for (const char *name; folder && (name = g_dir_read_name(folder));) {
        struct member member = {.pid = (int)strtol(name, NULL, 10)};
        if (member.pid > 0 && read_member(&member))
            g_array_append_val(all, member);
    }
    g_array_sort(all, by_age);
    return all;
}

bool family_contains(const GArray *ids, int pid)
{
    for (guint i = 0; i < ids->len; i++) {
        if (g_array_index(ids, int, i) == pid)
            return true;
    }
    return false;
}

GArray *family_children(int pid)
{
    g_autoptr(GArray) all = list_all();
    GArray *children = g_array_new(FALSE, FALSE, sizeof(int));
    for (guint i = 0; i < all->len; i++) {
        const struct member *member = &g_array_index(all, struct member, i);
        if (member->parent == pid)
            g_array_append_vals(children, &member->pid, 1);
    }
    return children;
}

GArray *family_descendants(int pid, const GArray *strangers)
{
    g_autoptr(GArray) all = list_all();
    GArray *found = g_array_new(FALSE, FALSE, sizeof(int));
    g_array_append_val(found, pid);
    for (guint next = 0; next < found->len; next++) {
        for (guint i = 0; i < all->len; i++) {
            struct member *member = &g_array_index(all, struct member, i);
            if (member->parent != g_array_index(found, int, next) || !member->is_alive ||
                family_contains(strangers, member->pid))
                continue;
            g_array_append_val(found, member->pid);
            member->is_alive = false; /* the list was not made at one instant, and may loop */
        }
    }
    return g_array_remove_index(found, 0);
}

GStrv family_arguments(int pid)
{
    g_autoptr(GString) line = read_file(pid, "cmdline");
    GPtrArray *words = g_ptr_array_new();
    for (size_t at = 0; at < line->len; at += strlen(line->str + at) + 1)
        g_ptr_array_add(words, g_strdup(line->str + at));
    g_ptr_array_add(words, NULL);
    return (GStrv)g_ptr_array_free(words, FALSE);
}
