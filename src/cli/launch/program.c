#include "cli/launch/program.h"

#include "cli/text.h"
#include "inspect/wire.h"
#include "os/arch/facts.h"

#include <errno.h>
#include <fcntl.h>
#include <gelf.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { MOST_INTERPRETERS = 5, FIRST_LINE_SIZE = 256 }; /* both are the kernel's */

static void refuse_for(const char *obstacle, const char *subject)
{
    if (obstacle)
        fail_with(STATUS_CANNOT_RUN, "%s %s, so cgc cannot be preloaded into it", subject,
                  obstacle);
}

/* As execvp searches. A file that cannot be run is the answer only if no other can. */
static char *search_path(const char *name)
{
    if (strchr(name, '/'))
        return g_strdup(name);
    g_auto(GStrv) folders = g_strsplit(getenv("PATH") ?: "/bin:/usr/bin", ":", -1);
    char *fallback = NULL;
    for (char **folder = folders; *folder; folder++) {
        g_autofree char *path = g_build_filename(**folder ? *folder : ".", name, NULL);
        if (!g_file_test(path, G_FILE_TEST_IS_REGULAR))
            continue;
        if (access(path, X_OK) == 0) {
            g_free(fallback);
            return g_steal_pointer(&path);
        }
        fallback = fallback ?: g_steal_pointer(&path);
    }
    return fallback;
}

static struct stat check_executable(const char *path, const char *subject)
{
    struct stat file;
    if (!path || stat(path, &file) != 0) {
        if (!path || errno == ENOENT || errno == ENOTDIR)
            fail_with(STATUS_NOT_FOUND, "%s was not found%s", subject, path ? "" : " in PATH");
        fail_with(STATUS_CANNOT_RUN, "%s cannot be run: %s", subject, strerror(errno));
    }
    if (S_ISDIR(file.st_mode))
        fail_with(STATUS_CANNOT_RUN, "%s is a folder, not a program", subject);
    if (!S_ISREG(file.st_mode) || access(path, X_OK) != 0)
        fail_with(STATUS_CANNOT_RUN, "%s is not executable", subject);
    return file;
}

static bool gives_privileges(const char *path)
{
    struct statvfs volume;
    return statvfs(path, &volume) != 0 || !(volume.f_flag & ST_NOSUID);
}

/* The loader ignores LD_PRELOAD when a program gains privileges. */
static const char *privilege_obstacle(const char *path, const struct stat *file)
{
    if (!gives_privileges(path))
        return NULL;
    if ((file->st_mode & S_ISUID) && file->st_uid != getuid())
        return "is set-user-id";
    if ((file->st_mode & S_ISGID) && (file->st_mode & S_IXGRP) && file->st_gid != getgid())
        return "is set-group-id";
    if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
        return "has file capabilities";
    return NULL;
}

static const char *loader_of(Elf *elf)
{
    GElf_Phdr segment;
    for (int i = 0; gelf_getphdr(elf, i, &segment); i++) {
        if (segment.p_type != PT_INTERP)
            continue;
        Elf_Data *name =
            elf_getdata_rawchunk(elf, (int64_t)segment.p_offset, segment.p_filesz, ELF_T_BYTE);
        return name ? text_intern_bytes(name->d_buf, name->d_size) : NULL;
    }
    return NULL;
}

static bool is_glibc_loader(const char *path)
{
    const char *name = text_file_name(path);
    return g_str_has_prefix(name, "ld-linux") || g_str_has_prefix(name, "ld-lsb") ||
           strcmp(name, "ld.so") == 0;
}

static const char *format_obstacle(Elf *elf, const char *path)
{
    GElf_Ehdr header;
    if (gelf_getclass(elf) == ELFCLASS32)
        return "is a 32-bit program";
    if (!gelf_getehdr(elf, &header) || header.e_machine != ARCH_ELF_MACHINE)
        return "is built for another architecture than " ARCH_NAME;
    const char *loader = loader_of(elf);
    if (!loader)
        return is_glibc_loader(path) ? NULL : "is statically linked";
    return is_glibc_loader(loader) ? NULL : "uses another C library than glibc";
}

static void check_elf(int fd, const char *path, const char *subject)
{
    elf_version(EV_CURRENT);
    Elf *elf = elf_begin(fd, ELF_C_READ, NULL);
    GElf_Ehdr header;
    if (!gelf_getehdr(elf, &header) || (header.e_type != ET_EXEC && header.e_type != ET_DYN))
        fail_with(STATUS_CANNOT_RUN, "%s is damaged, or is not a program", subject);
    refuse_for(format_obstacle(elf, path), subject);
    const char *loader = loader_of(elf);
    if (loader && access(loader, X_OK) != 0)
        fail_with(STATUS_CANNOT_RUN, "%s needs the loader %s, which is missing", subject, loader);
    elf_end(elf);
}

/* The program that a #! line runs, looking through a plain "env NAME". */
static char *interpreter_of(char *line)
{
    line[strcspn(line, "\n")] = '\0';
    char *rest = NULL;
    const char *first = strtok_r(line + 2, " \t", &rest), *second = strtok_r(NULL, " \t", &rest);
    if (first && second && strcmp(text_file_name(first), "env") == 0 && second[0] != '-') {
        char *named = search_path(second);
        if (named)
            return named;
    }
    return g_strdup(first);
}

/* Returns the file's interpreter, if it has one. What cannot be read is left to the kernel. */
static char *check_file(const char *path, const char *subject)
{
    struct stat file = check_executable(path, subject);
    char start[FIRST_LINE_SIZE + 1] = "";
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? 0 : read(fd, start, FIRST_LINE_SIZE);
    bool is_script = g_str_has_prefix(start, "#!");
    if (g_str_has_prefix(start, ELFMAG))
        check_elf(fd, path, subject);
    else if (length > 0 && !is_script && start[strcspn(start, "\n")] == '\0' &&
             strlen(start) < (size_t)length)
        fail_with(STATUS_CANNOT_RUN, "%s is neither a Linux program nor a script", subject);
    if (fd >= 0)
        close(fd);
    if (is_script)
        return interpreter_of(start);
    refuse_for(privilege_obstacle(path, &file), subject);
    if ((file.st_mode & S_ISUID) && gives_privileges(path))
        warn_user("%s is set-user-id: cgc can be preloaded only because you own it", subject);
    return NULL;
}

bool program_examine(const char *path, const char **obstacle)
{
    *obstacle = NULL;
    g_autofree char *current = g_strdup(path);
    for (int depth = 0; current && depth <= MOST_INTERPRETERS; depth++) {
        struct stat file;
        int fd = stat(current, &file) == 0 && S_ISREG(file.st_mode)
                     ? open(current, O_RDONLY | O_CLOEXEC)
                     : -1;
        if (fd < 0)
            return false;
        char start[FIRST_LINE_SIZE + 1] = "";
        bool is_script = read(fd, start, FIRST_LINE_SIZE) > 0 && g_str_has_prefix(start, "#!");
        bool is_elf = g_str_has_prefix(start, ELFMAG);
        if (is_elf) {
            elf_version(EV_CURRENT);
            Elf *elf = elf_begin(fd, ELF_C_READ, NULL);
            *obstacle = format_obstacle(elf, current) ?: privilege_obstacle(current, &file);
            elf_end(elf);
        }
        close(fd);
        if (!is_script)
            return is_elf;
        g_free(current);
        current = interpreter_of(start);
    }
    return false;
}

static bool defines_malloc(Elf *elf, Elf_Scn *table, const GElf_Shdr *header)
{
    Elf_Data *symbols = elf_getdata(table, NULL);
    GElf_Sym symbol;
    for (int i = 0; symbols && gelf_getsym(symbols, i, &symbol); i++) {
        if (symbol.st_shndx != SHN_UNDEF &&
            g_strcmp0(elf_strptr(elf, header->sh_link, symbol.st_name), "malloc") == 0)
            return true;
    }
    return false;
}

struct contents {
    bool has_malloc, has_cgc;
};

static struct contents contents_of(const char *path)
{
    struct contents found = {0};
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return found;
    elf_version(EV_CURRENT);
    Elf *elf = elf_begin(fd, ELF_C_READ, NULL);
    size_t names = 0;
    elf_getshdrstrndx(elf, &names);
    GElf_Shdr header;
    for (Elf_Scn *section = NULL;
         (section = elf_nextscn(elf, section)) && gelf_getshdr(section, &header);) {
        found.has_malloc |= header.sh_type == SHT_DYNSYM && defines_malloc(elf, section, &header);
        found.has_cgc |= g_strcmp0(elf_strptr(elf, names, header.sh_name), WIRE_SECTION) == 0;
    }
    elf_end(elf);
    close(fd);
    return found;
}

bool program_has_library(const char *path)
{
    return contents_of(path).has_cgc;
}

bool program_has_own_malloc(const char *path)
{
    struct contents contents = contents_of(path);
    return contents.has_malloc && !contents.has_cgc;
}

struct program program_find(char **arguments)
{
    const char *path = search_path(arguments[0]);
    g_autofree char *quoted = g_strdup_printf("'%s'", arguments[0]);
    char *interpreter = check_file(path, quoted);
    for (int depth = 0; interpreter && depth < MOST_INTERPRETERS; depth++) {
        g_autofree char *checked = interpreter;
        g_autofree char *subject =
            g_strdup_printf("%s is a script whose interpreter '%s'", quoted, checked);
        interpreter = check_file(checked, subject);
    }
    return (struct program){.path = path, .arguments = arguments};
}

void program_become(const struct program *program)
{
    execvpe(program->path, program->arguments, program->environment);
    fail_with(STATUS_CANNOT_RUN, "'%s' cannot be run: %s", program->arguments[0], strerror(errno));
}
