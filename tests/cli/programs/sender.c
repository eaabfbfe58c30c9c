/* Plays the library's part in the protocol, to send reports that the library never would. Each
 * argument is a step. */
#include "base/options.h"
#include "inspect/wire.h"

#include <execinfo.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

extern const char __ehdr_start[], etext[];

static FILE *channel;
static void *cache[4];

static void send_record(enum wire_type type, const void *head, size_t head_size, const void *tail,
                        size_t tail_size)
{
    fwrite(&(struct wire_record){type, head_size + tail_size}, sizeof(struct wire_record), 1,
           channel);
    fwrite(head, 1, head_size, channel);
    fwrite(tail, 1, tail_size, channel);
}

static void send_text(enum wire_type type, const char *text)
{
    send_record(type, "", 0, text, strlen(text));
}

static void copy_build_id(struct wire_module *module)
{
    const char *note = memmem(__ehdr_start, 4096, "\x14\0\0\0\x03\0\0\0GNU", 12);
    module->build_id_size = note ? 20 : 0;
    if (note)
        memcpy(module->build_id, note + 12, module->build_id_size);
}

static void send_own_module(void)
{
    char *path = realpath("/proc/self/exe", NULL);
    struct stat file;
    if (!path || stat(path, &file) != 0)
        abort();
    struct wire_module module = {.modified_ns =
                                     file.st_mtim.tv_sec * 1000000000UL + file.st_mtim.tv_nsec};
    copy_build_id(&module);
    send_record(WIRE_MODULE, &module, sizeof module, path, strlen(path));
}

static uint64_t frame_at(const void *address)
{
    uintptr_t offset = (uintptr_t)address - (uintptr_t)__ehdr_start;
    return wire_frame(1, offset);
}

/* With the stack of its caller, as far as that is in this program. */
static NOINLINE void send_group(enum wire_kind kind)
{
    void *addresses[16];
    uint64_t frames[16];
    size_t depth = 0;
    for (int i = 1, count = backtrace(addresses, 16); i < count && (char *)addresses[i] < etext;
         i++)
        frames[depth++] = frame_at(addresses[i]);
    struct wire_group group = {.kind = kind, .blocks = 2, .bytes = 48};
    send_record(WIRE_GROUP, &group, sizeof group, frames, depth * sizeof *frames);
}

static ALWAYS_INLINE void inlined_helper(enum wire_kind kind)
{
    send_group(kind);
}

NOINLINE void mangled(enum wire_kind kind) __asm__("_ZN4shop4Cart3addEi");
void mangled(enum wire_kind kind)
{
    inlined_helper(kind);
    fflush(channel);
}

static void send_chain(void)
{
    struct wire_root root = {WIRE_ROOT_GLOBAL, frame_at(&cache[2])};
    send_record(WIRE_ROOT, &root, sizeof root, "", 0);
    send_record(WIRE_LINK, &(struct wire_link){3, 72}, sizeof(struct wire_link), "", 0);
}

static void send_many_stacks(void)
{
    for (uint64_t i = 0; i < 100000; i++) {
        uint64_t frames[8];
        for (uint64_t depth = 0, rest = i; depth < COUNT_OF(frames); depth++, rest /= 5)
            frames[depth] = frame_at((const char *)mangled + 1 + rest % 5);
        struct wire_group group = {.kind = WIRE_DIRECT, .blocks = 100, .bytes = 1600};
        send_record(WIRE_GROUP, &group, sizeof group, frames, sizeof frames);
    }
}

static void open_channel(void)
{
    uint64_t token = strtoull(getenv(WIRE_VARIABLE) ?: "", NULL, 16);
    struct sockaddr_un address;
    socklen_t length = wire_address(token, &address);
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    if (connect(fd, &address, length) != 0)
        abort();
    channel = fdopen(fd, "w");
    struct wire_greeting greeting = {token + !!getenv("STRANGER"),
                                     WIRE_VERSION + !!getenv("NEWER")};
    fwrite(&greeting, sizeof greeting, 1, channel);
    const char *collections = getenv("AUDITS");
    struct wire_process process = {.pid = getpid(),
                                   .mode = collections ? MODE_AUDIT : MODE_LEAKS,
                                   .collections = atoi(collections ?: "1")};
    send_record(WIRE_PROCESS, &process, sizeof process, "sender\0odd\xff\033[2J", 15);
    send_own_module();
}

int main(int argc, char **argv)
{
    static const char *const kinds[WIRE_KIND_COUNT] = {"direct",    "indirect", "reclaimed",
                                                       "reachable", "hidden",   "peak"};
    open_channel();
    for (int i = 1; i < argc; i++) {
        for (volatile int kind = 0; kind < WIRE_KIND_COUNT; kind++) {
            if (strcmp(argv[i], kinds[kind]) == 0)
                mangled(kind);
        }
        if (strchr(argv[i], '='))
            send_text(WIRE_CURE, argv[i]);
        else if (strchr(argv[i], ':'))
            send_text(WIRE_SUPPRESSIONS, argv[i]);
        else if (strcmp(argv[i], "chain") == 0)
            send_chain();
        else if (strcmp(argv[i], "many") == 0)
            send_many_stacks();
        else if (strcmp(argv[i], "damage") == 0)
            send_text(WIRE_GROUP, "short");
        else if (strcmp(argv[i], "replace") == 0 && rename("replacement", argv[0]) != 0)
            abort();
        else if (strcmp(argv[i], "cut") == 0)
            return 0;
    }
    send_text(WIRE_END, "");
    return 0;
}
