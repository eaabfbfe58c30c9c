/* ledger_is_settled runs while the world is stopped. */
#include "roots/ledger.h"

#include "os/lock.h"
#include "os/proc/file.h"
#include "os/proc/maps.h"
#include "os/readable.h"
#include "roots/world.h"

#include <sys/stat.h>

enum { ACCOUNTS = 1024 };
/* Newer than some of the kernel headers that this builds with. */
enum { WIDE_REQUESTS = 1 << 10, WIDE_COMPLETIONS = 1 << 11, NO_INDICES = 1 << 16, MESSAGE = 40 };

struct tally {
    uint32_t requests, completions; /* how far each queue has been read */
    uint32_t unfinished;
    uint64_t checksum; /* of the values of the unfinished requests */
    bool has_gap;
};

struct account {
    struct lock lock; /* only ever tried: the next update makes up for a missed one */
    _Atomic bool awaits_location;
    struct io_uring_params layout;
    struct ring_queues queues; /* the pointers are NULL until it is located */
    struct tally tally;
};

/* By descriptor. A ring loses its account to a later one whose number leads there too. */
static struct account accounts[ACCOUNTS];
/* A message carries any value that its sender likes, even that of a request in flight. */
static _Atomic bool has_seen_message;

static struct account *account_of(int fd)
{
    return &accounts[(unsigned)fd % ACCOUNTS];
}

/* NULL also under a late seccomp filter, which may kill for any call of ours. */
static struct account *try_to_lock(int fd)
{
    return world_forbidden == SKIP_NONE && lock_try(&account_of(fd)->lock) ? account_of(fd) : NULL;
}

static uint64_t inode_of(int fd)
{
    struct stat status = {0};
    os_syscall(SYS_fstat, fd, &status);
    return status.st_ino;
}

static size_t request_size(uint32_t flags)
{
    return sizeof(struct io_uring_sqe) * (flags & WIDE_REQUESTS ? 2 : 1);
}

static size_t completion_size(uint32_t flags)
{
    return sizeof(struct io_uring_cqe) * (flags & WIDE_COMPLETIONS ? 2 : 1);
}

/* Without this, two pairs of neighbouring addresses would often have one sum. */
static uint64_t scramble(uint64_t value)
{
    for (int round = 0; round < 3; round++)
        value = (value ^ value >> 32) * 0x9e3779b97f4a7c15;
    return value;
}

static void read_requests(struct tally *tally, const struct ring_queues *queues, uint32_t tail)
{
    uint32_t mask = queues->request_count - 1;
    for (; (int32_t)(tail - tally->requests) > 0; tally->requests++) {
        uint32_t place = tally->requests & mask;
        uint32_t index = queues->indices ? queues->indices[place] & mask : place;
        const struct io_uring_sqe *request =
            (const void *)(queues->requests + index * request_size(queues->flags));
        if (request->opcode == MESSAGE)
            has_seen_message = true;
        tally->unfinished++;
        tally->checksum += scramble(request->user_data);
    }
}

static void read_completions(struct tally *tally, const struct ring_queues *queues, uint32_t tail)
{
    for (; tally->completions != tail; tally->completions++) {
        uint32_t index = tally->completions & (queues->completion_count - 1);
        const struct io_uring_cqe *completion =
            (const void *)(queues->completions + index * completion_size(queues->flags));
        if (completion->flags & IORING_CQE_F_MORE)
            continue;
        tally->unfinished--;
        tally->checksum -= scramble(completion->user_data);
    }
}

/* The program may unmap a ring and keep its descriptor. */
static bool is_mapped(const struct ring_queues *queues)
{
    return address_is_readable((uintptr_t)queues->mapped_request_count) &&
           *queues->mapped_request_count == queues->request_count &&
           address_is_readable((uintptr_t)queues->requests);
}

static void read_queues(struct account *account, uint32_t requests)
{
    const struct ring_queues *queues = &account->queues;
    struct tally *tally = &account->tally;
    /* Acquire: pairs with the kernel's store of the tail, after the entries. */
    uint32_t completions = __atomic_load_n(queues->completion_tail, __ATOMIC_ACQUIRE);
    tally->has_gap |= (int32_t)(requests - tally->requests) > (int32_t)queues->request_count ||
                      completions - tally->completions > queues->completion_count;
    if (tally->has_gap)
        return;
    read_requests(tally, queues, requests);
    read_completions(tally, queues, completions);
}

void ledger_note_setup(int fd, const struct io_uring_params *layout)
{
    struct account *account = try_to_lock(fd);
    if (account == NULL)
        return;
    account->layout = *layout;
    account->queues = (struct ring_queues){.inode = inode_of(fd)};
    account->tally = (struct tally){0};
    account->awaits_location = true;
    lock_release(&account->lock);
}

void ledger_update(int fd)
{
    struct account *account = try_to_lock(fd);
    if (account == NULL)
        return;
    if (account->queues.requests && is_mapped(&account->queues))
        read_queues(account, __atomic_load_n(account->queues.request_tail, __ATOMIC_SEQ_CST));
    lock_release(&account->lock);
}

void ledger_update_from(int fd, struct ring_queues queues, uint32_t request_tail)
{
    struct account *account = try_to_lock(fd);
    if (account == NULL)
        return;
    queues.inode = inode_of(fd);
    if (queues.inode != account->queues.inode)
        account->tally = (struct tally){0};
    account->queues = queues;
    account->awaits_location = false;
    read_queues(account, request_tail);
    lock_release(&account->lock);
}

bool ledger_awaits_location(int fd)
{
    return account_of(fd)->awaits_location;
}

/* A mapping of the ring at `offset`, of at least `size` bytes; NULL if there is none. */
static const char *find_mapping(uint64_t inode, uint64_t offset, size_t size)
{
    uintptr_t start = 0;
    struct proc_file file;
    proc_open(&file, PROC_SELF "maps");
    for (const char *line; start == 0 && (line = proc_next_line(&file));) {
        struct maps_entry entry;
        if (maps_parse_entry(line, &entry) && entry.backing == BACKING_IO_URING &&
            entry.inode == inode && entry.offset == offset && range_size(entry.range) >= size)
            start = entry.range.start;
    }
    proc_close(&file);
    return (const char *)start;
}

/* The mapping at IORING_OFF_SQ_RING holds the completions too. */
static void locate(struct ring_queues *queues, const struct io_uring_params *layout)
{
    size_t size = max_size(
        layout->cq_off.cqes + layout->cq_entries * completion_size(layout->flags),
        layout->flags & NO_INDICES ? 0 : layout->sq_off.array + layout->sq_entries * sizeof(int));
    const char *shared = find_mapping(queues->inode, IORING_OFF_SQ_RING, size);
    if (shared == NULL)
        return;
    *queues = (struct ring_queues){
        .inode = queues->inode,
        .flags = layout->flags,
        .request_count = layout->sq_entries,
        .completion_count = layout->cq_entries,
        .request_tail = (const void *)(shared + layout->sq_off.tail),
        .completion_tail = (const void *)(shared + layout->cq_off.tail),
        .mapped_request_count = (const void *)(shared + layout->sq_off.ring_entries),
        .indices =
            layout->flags & NO_INDICES ? NULL : (const void *)(shared + layout->sq_off.array),
        .requests = find_mapping(queues->inode, IORING_OFF_SQES,
                                 layout->sq_entries * request_size(layout->flags)),
        .completions = shared + layout->cq_off.cqes,
    };
}

void ledger_locate(void *fd)
{
    struct account *account = try_to_lock(*(const int *)fd);
    if (account == NULL)
        return;
    if (account->awaits_location)
        locate(&account->queues, &account->layout);
    account->awaits_location = false;
    lock_release(&account->lock);
}

bool ledger_is_settled(uint64_t inode, uint32_t submitted)
{
    for (int fd = 0; fd < ACCOUNTS && inode != 0; fd++) {
        const struct account *account = &accounts[fd];
        if (account->queues.inode != inode || account->lock.word != LOCK_FREE)
            continue;
        ledger_locate(&fd);
        ledger_update(fd);
        const struct tally *tally = &account->tally;
        return !(has_seen_message && submitted != 0) && !tally->has_gap &&
               tally->requests == submitted && tally->unfinished == 0 && tally->checksum == 0;
    }
    return submitted == 0;
}
