#include "inspect/report/elf_file.h"

#include "os/syscall.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

static struct elf_file map(const char *path)
{
    long fd = os_syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return (struct elf_file){0};
    struct stat status = {0};
    os_syscall(SYS_fstat, fd, &status);
    long start = os_syscall(SYS_mmap, NULL, status.st_size, PROT_READ, MAP_SHARED, fd, 0);
    os_syscall(SYS_close, fd);
    return start < 0 ? (struct elf_file){0}
                     : (struct elf_file){.bytes = (char *)start, .size = (size_t)status.st_size};
}

static const void *part(const struct elf_file *file, size_t offset, size_t size)
{
    return offset <= file->size && size <= file->size - offset ? file->bytes + offset : NULL;
}

static void adopt_table(struct elf_file *file, const Elf64_Shdr *table, const Elf64_Shdr *strings)
{
    const Elf64_Sym *symbols = part(file, table->sh_offset, table->sh_size);
    const char *names = part(file, strings->sh_offset, strings->sh_size);
    if (symbols && names && strings->sh_size > 0 && names[strings->sh_size - 1] == '\0') {
        file->symbols = symbols;
        file->symbol_count = table->sh_size / sizeof *symbols;
        file->names = names;
        file->names_size = strings->sh_size;
    }
}

struct elf_file elf_file_open(const char *path)
{
    struct elf_file file = map(path);
    const Elf64_Ehdr *header = part(&file, 0, sizeof *header);
    if (header == NULL || memcmp(header->e_ident, ELFMAG, SELFMAG) != 0)
        return file;
    const Elf64_Shdr *sections = part(&file, header->e_shoff, header->e_shnum * sizeof *sections);
    for (size_t i = 0; sections && i < header->e_shnum; i++) {
        bool is_better = sections[i].sh_type == SHT_SYMTAB ||
                         (sections[i].sh_type == SHT_DYNSYM && file.symbols == NULL);
        if (is_better && sections[i].sh_link < header->e_shnum)
            adopt_table(&file, &sections[i], &sections[sections[i].sh_link]);
    }
    return file;
}

void elf_file_close(struct elf_file *file)
{
    if (file->bytes)
        os_syscall(SYS_munmap, file->bytes, file->size);
    *file = (struct elf_file){0};
}

const char *elf_file_function(const struct elf_file *file, size_t index)
{
    const Elf64_Sym *symbol = &file->symbols[index];
    bool is_function = ELF64_ST_TYPE(symbol->st_info) == STT_FUNC &&
                       symbol->st_shndx != SHN_UNDEF && symbol->st_name < file->names_size;
    return is_function ? file->names + symbol->st_name : NULL;
}
