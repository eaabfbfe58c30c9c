/* May run in a signal handler, on a small stack. */
#include "inspect/report/channel.h"

#include "base/options.h"
#include "base/stats.h"
#include "inspect/audit/cure.h"
#include "inspect/check/findings.h"
#include "inspect/check/lost_graph.h"
#include "inspect/check/retention.h"
#include "inspect/inspect.h"
#include "inspect/lock.h"
#include "inspect/report/roll.h"
#include "inspect/stacks/depot.h"
#include "inspect/vitals.h"
#include "os/proc/file.h"
#include "os/syscall.h"
#include "roots/sandbox.h"
#include "roots/world.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/time.h>

enum { SEND_TIMEOUT_SECONDS = 30, TEXT_CAPACITY = VITALS_CAPACITY };

struct buffers {
    char pending[48 * KIB];
    char text[TEXT_CAPACITY];
    uint32_t sites[STACK_DEPTH];
    uint64_t frames[STACK_DEPTH], root_frames[MOST_WORD_FRAMES];
    struct wire_word word; /* a copy left on the stack would hold the very blocks reported */
};

static struct region memory = {.limit = 64 * KIB};
static struct buffers *buffers;
static uid_t first_user;

static struct {
    int fd;
    bool failed;
    size_t pending, modules_sent;
} channel;

void channel_note_user(void)
{
    first_user = (uid_t)getauxval(AT_UID);
}

static bool send_all(int fd, const char *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        long sent = os_syscall(SYS_sendto, fd, bytes + done, size - done, MSG_NOSIGNAL, NULL, 0);
        if (sent <= 0 && sent != -EINTR)
            return false;
        done += sent > 0 ? (size_t)sent : 0;
    }
    return true;
}

static void flush(void)
{
    channel.failed = channel.failed || !send_all(channel.fd, buffers->pending, channel.pending);
    channel.pending = 0;
}

static void put(const void *bytes, size_t size)
{
    for (size_t done = 0, part; done < size; done += part) {
        if (channel.pending == sizeof buffers->pending)
            flush();
        part = min_size(size - done, sizeof buffers->pending - channel.pending);
        memcpy(buffers->pending + channel.pending, (const char *)bytes + done, part);
        channel.pending += part;
    }
}

static void put_record(enum wire_type type, const void *head, size_t head_size, const void *tail,
                       size_t tail_size)
{
    tail_size = min_size(tail_size, WIRE_LARGEST_RECORD - head_size);
    put(&(struct wire_record){type, (uint32_t)(head_size + tail_size)}, sizeof(struct wire_record));
    put(head, head_size);
    put(tail, tail_size);
}

static void put_text(enum wire_type type, const char *text)
{
    if (text && text[0] != '\0')
        put_record(type, NULL, 0, text, strlen(text));
}

static bool peer_is_trusted(int fd)
{
    struct ucred peer = {0};
    socklen_t size = sizeof peer;
    return os_syscall(SYS_getsockopt, fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == 0 || peer.uid == first_user || peer.uid == os_syscall(SYS_getuid));
}

/* Returns the socket, or -1. */
static int dial(uint64_t token)
{
    int fd = (int)os_syscall(SYS_socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    struct sockaddr_un address;
    socklen_t size = wire_address(token, &address);
    struct timeval timeout = {.tv_sec = SEND_TIMEOUT_SECONDS};
    os_syscall(SYS_setsockopt, fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    long result;
    do {
        result = os_syscall(SYS_connect, fd, &address, size);
    } while (result == -EINTR);
    if (result == 0 && peer_is_trusted(fd))
        return fd;
    os_syscall(SYS_close, fd);
    return -1;
}

/* A child that was forked meanwhile has the descriptor too. */
static void hang_up(int fd)
{
    os_syscall(SYS_shutdown, fd, SHUT_RDWR);
    os_syscall(SYS_close, fd);
}

bool channel_is_allowed(void)
{
    return world_forbidden != SKIP_SECCOMP && !sandbox_tightened_for_caller();
}

bool channel_send_alone(uint64_t token, const void *message, size_t size)
{
    int fd = dial(token);
    if (fd < 0)
        return false;
    bool is_sent = send_all(fd, message, size);
    hang_up(fd);
    return is_sent;
}

bool channel_connect(uint64_t token)
{
    int fd = region_grow(&memory, sizeof *buffers) ? dial(token) : -1;
    if (fd < 0)
        return false;
    buffers = (struct buffers *)memory.start;
    channel = (__typeof__(channel)){.fd = fd};
    put(&(struct wire_greeting){token, WIRE_VERSION}, sizeof(struct wire_greeting));
    flush();
    return true;
}

size_t channel_read_arguments(char *text, size_t capacity)
{
    long fd = os_syscall(SYS_openat, AT_FDCWD, PROC_SELF "cmdline", O_RDONLY | O_CLOEXEC);
    long size = fd < 0 ? 0 : os_syscall(SYS_read, fd, text, capacity);
    if (fd >= 0)
        os_syscall(SYS_close, fd);
    if (size <= 0) {
        size = (long)strnlen(program_invocation_name, capacity - 1) + 1;
        memcpy(text, program_invocation_name, (size_t)size);
    }
    text[size - 1] = '\0';
    return (size_t)size;
}

static void put_process(const struct outcome *outcome)
{
    struct wire_process process = {
        .pid = (uint32_t)os_process_id(),
        .mode = (uint32_t)options.mode,
        .flags = (outcome->doubt ? WIRE_UNCHECKED : 0) |
                 (inspection.records ? 0 : WIRE_SLOT_SIZES) |
                 (outcome->is_before_exec ? WIRE_BEFORE_EXEC : 0),
        .collections = stats.collections,
        .skipped_collections = stats_skipped(),
        .sample_bytes = inspection.samples ? options.sample : 0,
        .image = roll_image(),
    };
    size_t size = channel_read_arguments(buffers->text, TEXT_CAPACITY);
    put_record(WIRE_PROCESS, &process, sizeof process, buffers->text, size);
    put_text(WIRE_PROBLEM, outcome->doubt);
    for (enum skip_reason reason = SKIP_NONE + 1; reason < SKIP_REASON_COUNT; reason++) {
        if (outcome->doubt == NULL && stats.skips[reason] > 0)
            put_text(WIRE_PROBLEM, skip_explanation(reason));
    }
}

static void put_new_modules(void)
{
    while (channel.modules_sent + 1 < module_count()) {
        const struct module *module = module_at_index(++channel.modules_sent);
        put_record(WIRE_MODULE, &module->identity, sizeof module->identity, module->path,
                   strlen(module->path));
    }
}

static uint64_t relative(uint16_t module, uintptr_t address)
{
    return wire_frame(module, address - module_at_index(module)->bias);
}

static void put_with_stack(enum wire_type type, const void *head, size_t size, uint32_t stack)
{
    size_t depth = depot_read(stack, buffers->sites);
    for (size_t i = 0; i < depth; i++) {
        const struct site *site = site_at(buffers->sites[i]);
        buffers->frames[i] = relative(site->module, site->address);
    }
    put_record(type, head, size, buffers->frames, depth * sizeof *buffers->frames);
}

static uint16_t module_of(uintptr_t address)
{
    uint16_t module = NO_MODULE;
    if (inspect_lock()) {
        if (!modules_start() || !module_find(address, &module))
            module = NO_MODULE;
        inspect_unlock();
    }
    return module;
}

/* Leaves the root's word and its frames in the buffers, relative to their modules. */
static void locate_root_word(const struct chain *chain)
{
    struct wire_word *word = &buffers->word;
    *word = chain->links[chain->length - 1].word;
    if (word->place == WIRE_IN_TLS)
        word->variable = wire_frame(module_of(chain->root.tls_module), word->variable);
    if (word->place == WIRE_IN_GLOBAL) {
        uint16_t module = module_of(word->address);
        if (module == NO_MODULE) /* a private mapping of a file looks like a module's data */
            word->place = WIRE_IN_MAPPING;
        else
            word->variable = relative(module, word->address);
    }
    for (size_t i = 0; i < chain->root.depth; i++)
        buffers->root_frames[i] =
            relative(module_of(chain->root.frames[i] - 1), chain->root.frames[i]);
}

static void put_root(const struct wire_word *word, const char *name)
{
    struct wire_root root = {WIRE_ROOT_THREAD, word->thread};
    if (word->place == WIRE_IN_GLOBAL) {
        root = (struct wire_root){WIRE_ROOT_GLOBAL, word->variable};
        name = "";
    } else if (word->place == WIRE_IN_MAPPING) {
        root = (struct wire_root){WIRE_ROOT_MAPPING, word->address};
    } else if (word->thread == 0) {
        root.kind = WIRE_ROOT_OTHER;
        name = word->place == WIRE_IN_KERNEL ? "the kernel" : "a rule that keeps it until freed";
    }
    put_record(WIRE_ROOT, &root, sizeof root, name, strlen(name));
}

static void put_link(const struct link *link, const struct wire_word *word, size_t depth)
{
    put_with_stack(WIRE_LINK, &link->amount, sizeof link->amount, link->stack);
    if (word->place != WIRE_NOWHERE)
        put_record(WIRE_WORD, word, sizeof *word, buffers->root_frames,
                   depth * sizeof *buffers->root_frames);
}

static void put_chain(const struct chain *chain)
{
    locate_root_word(chain);
    put_new_modules();
    put_root(&buffers->word, chain->root_name);
    put_link(&chain->links[chain->length - 1], &buffers->word, chain->root.depth);
    for (size_t i = chain->length - 1; i-- > 0;)
        put_link(&chain->links[i], &chain->links[i].word, 0);
}

static void put_group(const struct group *group)
{
    struct wire_group head = {group->kind,       group->is_estimated ? WIRE_ESTIMATED : 0,
                              group->blocks,     group->bytes,
                              group->block_size, group->key.value};
    put_with_stack(WIRE_GROUP, &head, sizeof head, group->stack);
    if (group->kind == WIRE_HIDDEN) {
        struct writer cure = WRITER_TO_ARRAY(buffers->text);
        cure_describe(&cure, group);
        put_text(WIRE_CURE, writer_string(&cure));
    }
    const struct chain *chain = retention_chain(group);
    if (chain)
        put_chain(chain);
}

static void put_lost_graph(void)
{
    for (struct range rest = lost_graph_records(); rest.start < rest.end && !channel.failed;
         rest.start += WIRE_LARGEST_RECORD)
        put_record(WIRE_LOST_BLOCKS, NULL, 0, (const void *)rest.start, range_size(rest));
}

void channel_send(const struct outcome *outcome)
{
    put_process(outcome);
    put_text(WIRE_SUPPRESSIONS, outcome->suppressions);
    put_new_modules();
    for (size_t i = 0; i < findings_count() && !channel.failed; i++)
        put_group(findings_at(i));
    put_lost_graph();
    put_record(WIRE_END, NULL, 0, NULL, 0);
    flush();
    hang_up(channel.fd);
}

void channel_send_vitals(void)
{
    struct writer json = WRITER_TO_ARRAY(buffers->text);
    vitals_write(&json, os_process_id());
    put_text(WIRE_VITALS, writer_string(&json));
    flush();
    hang_up(channel.fd);
}
