#include "inspect/check/static_tls.h"

#include <link.h>

enum { MOST_SEGMENTS = 32 };

struct segment {
    uintptr_t module;
    size_t distance; /* below the thread pointer; it wraps round if the segment lies above */
    size_t size;
};

static struct segment segments[MOST_SEGMENTS];
static size_t segment_count;

static int add_segment(struct dl_phdr_info *module, size_t size, void *unused)
{
    (void)size, (void)unused;
    for (size_t i = 0; module->dlpi_tls_data && i < module->dlpi_phnum; i++) {
        const ElfW(Phdr) *header = &module->dlpi_phdr[i];
        if (header->p_type == PT_TLS && segment_count < MOST_SEGMENTS)
            segments[segment_count++] = (struct segment){
                module->dlpi_addr + header->p_vaddr,
                (uintptr_t)__builtin_thread_pointer() - (uintptr_t)module->dlpi_tls_data,
                header->p_memsz,
            };
    }
    return 0;
}

void static_tls_survey(void)
{
    dl_iterate_phdr(add_segment, NULL);
}

bool static_tls_find(uintptr_t address, uintptr_t thread_pointer, struct tls_place *place)
{
    for (size_t i = 0; i < segment_count; i++) {
        size_t offset = address - (thread_pointer - segments[i].distance);
        if (offset < segments[i].size) {
            *place = (struct tls_place){segments[i].module, offset};
            return true;
        }
    }
    return false;
}
