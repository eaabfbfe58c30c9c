/* The functions in an ELF file's symbol table. Read from the file, they include static functions
 * and those of closed libraries, and need no lock of the loader's. */
#pragma once

#include "base/compiler.h"

#include <elf.h>

struct elf_file {
    const char *bytes; /* NULL if it could not be read */
    size_t size;
    const Elf64_Sym *symbols;
    size_t symbol_count;
    const char *names;
    size_t names_size;
};

/* A file that is missing or malformed has no symbols. */
struct elf_file elf_file_open(const char *path);
void elf_file_close(struct elf_file *file);

/* NULL unless that symbol is a function that the file defines. */
const char *elf_file_function(const struct elf_file *file, size_t index);
