/* A library opened with RTLD_DEEPBIND looks in libc before it looks here, so it would get libc's
 * heap, and blocks would cross between the two. Before the first such library is opened, libc's
 * own symbol table is made to name our functions. Every other symbol binds as the flag says. */
#include "base/say.h"
#include "os/lock.h"
#include "os/syscall.h"
#include "preload/wrap/forward.h"
#include "preload/wrap/symbols.h"

#include <dlfcn.h>
#include <sys/mman.h>

static const char *const allocator_names[] = {
    "malloc",
    "free",
    "calloc",
    "realloc",
    "reallocarray",
    "posix_memalign",
    "aligned_alloc",
    "memalign",
    "valloc",
    "pvalloc",
    "malloc_usable_size",
    "free_sized",
    "free_aligned_sized",
    "malloc_trim",
    "mallopt",
    "mallinfo",
    "mallinfo2",
    "malloc_stats",
    "malloc_info",
    "__libc_malloc",
    "__libc_free",
    "__libc_calloc",
    "__libc_realloc",
    "__libc_memalign",
    "__libc_valloc",
    "__libc_pvalloc",
};

struct segment {
    struct range pages;
    int protection;
};

static struct segment find_segment(const struct link_map *library, const void *inside)
{
    const ElfW(Ehdr) *file = (const ElfW(Ehdr) *)library->l_addr;
    const ElfW(Phdr) *header = (const ElfW(Phdr) *)(library->l_addr + file->e_phoff);
    for (size_t i = 0; i < file->e_phnum; i++, header++) {
        uintptr_t start = library->l_addr + header->p_vaddr;
        struct range pages = {align_down(start, os_page_size()), start + header->p_memsz};
        if (header->p_type == PT_LOAD && range_contains(pages, (uintptr_t)inside))
            return (struct segment){pages, PROT_READ | (header->p_flags & PF_W ? PROT_WRITE : 0) |
                                               (header->p_flags & PF_X ? PROT_EXEC : 0)};
    }
    return (struct segment){0};
}

static bool protect(struct segment segment, int extra)
{
    return segment.protection != 0 &&
           os_syscall(SYS_mprotect, segment.pages.start, range_size(segment.pages),
                      segment.protection | extra) == 0;
}

static void redirect(const struct link_map *libc, const char *name)
{
    ElfW(Sym) *symbol = symbol_find(libc, name);
    void *ours = symbol_address(object_own(), name);
    if (symbol && ours && ELF64_ST_TYPE(symbol->st_info) == STT_FUNC)
        symbol->st_value = (uintptr_t)ours - libc->l_addr;
}

/* A library preloaded after this one may yet look its next definition up, and must not find us. */
static void redirect_wrapped(const struct link_map *libc, struct next *next)
{
    void *original = symbol_address(libc, next->name);
    if (original && next_address(next) == original)
        redirect(libc, next->name);
}

static bool redirect_libc(void)
{
    const struct link_map *libc = object_libc();
    struct segment table = find_segment(libc, symbol_find(libc, "malloc"));
    if (!protect(table, PROT_WRITE))
        return false;
    for (size_t i = 0; i < COUNT_OF(allocator_names); i++)
        redirect(libc, allocator_names[i]);
    for (struct next *next = __start_cgc_next; next < __stop_cgc_next; next++)
        redirect_wrapped(libc, next);
    protect(table, 0);
    return true;
}

static bool redirect_libc_once(void)
{
    static struct lock lock;
    static _Atomic bool tried, redirected;
    if (tried)
        return redirected;
    lock_acquire(&lock);
    if (!tried) {
        redirected = redirect_libc();
        if (!redirected)
            say("ignoring RTLD_DEEPBIND: libc's symbol table cannot be changed to keep one heap");
        tried = true;
    }
    lock_release(&lock);
    return redirected;
}

/* Returns the flags to open the library with. */
static int prepare(int flags)
{
    return (flags & RTLD_DEEPBIND) && !redirect_libc_once() ? flags & ~RTLD_DEEPBIND : flags;
}

static __attribute__((used)) void *before_dlopen(struct arguments *arguments)
{
    arguments->second = (unsigned)prepare((int)arguments->second);
    return NEXT(dlopen);
}

/* Another namespace has a libc and a heap of its own. */
static __attribute__((used)) void *before_dlmopen(struct arguments *arguments)
{
    if ((Lmid_t)arguments->first == LM_ID_BASE)
        arguments->third = (unsigned)prepare((int)arguments->third);
    return NEXT(dlmopen);
}

/* The loader takes the search path and the namespace from the return address. */
FORWARDER(dlopen);
FORWARDER(dlmopen);
