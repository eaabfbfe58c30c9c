/* The private protocol between the library and the cgc command. It may change in any release, with
 * WIRE_VERSION; the lasting format is the JSON that the command makes of it.
 *
 * THE CHANNEL. The command listens on an abstract Unix stream socket, named after a random token.
 * A process connects, writes one report and closes. So nothing is held open or left on disk, and
 * reports cannot mix, whatever became of the process's descriptors, folder, root or user. The
 * library writes with the world running, MSG_NOSIGNAL and a send timeout. Once the command is gone
 * anyone could take the name, so the library first checks that SO_PEERCRED gives root, its present
 * real user or the one that it started with.
 *
 * AT EXIT. `cgc leaks` and `cgc audit` set WIRE_VARIABLE, which descendants inherit across exec.
 * The library reads it at start-up (never under AT_SECURE), and in any mode sends one report in
 * place of the text that it would print. It applies no suppressions and never changes the exit
 * status: the command decides its own. If it cannot connect, as in a daemon that outlived the
 * command, it prints its text after all, and still leaves the status alone.
 *
 * THE ROLL. So that no process can go unnoticed, each also sends notices, one to a connection: of
 * its own start, of what it is about to start or become, and of the children that it waits for. The
 * order of the connections is the order of the events. Whatever enters the roll in any of these
 * ways is unchecked until its report has come.
 *
 * ON REQUEST. `cgc leaks --pid` sends WIRE_SIGNAL to one thread with rt_tgsigqueueinfo, so the
 * kernel checks the permission. It is the signal that stops threads: glibc reserves it, so no
 * program uses, blocks or waits for it, which is true of no signal that is ignored by default.
 * The command sends it only while the process maps the library and SigCgt shows a handler. The
 * only other handler is glibc's, which ignores a request, and execve discards a pending one for
 * its SI_TIMER. The library installs its handler at start-up and again after glibc has replaced
 * it, and resumes the call that the request interrupted. A thread that cannot answer where it was
 * interrupted does nothing: the command asks again, each thread in turn, until one connects. So the
 * library connects before it starts the check, and drops a request whose token it has answered. */
#pragma once

#include "base/compiler.h"

#include <sys/socket.h>
#include <sys/un.h>

enum { WIRE_VERSION = 3 };

/* A section of this name, with any content, marks an executable that has the library linked in. */
#define WIRE_SECTION ".cgc"

/* Holds "TOKEN:WISHES", both in hexadecimal. */
#define WIRE_VARIABLE "CGC_CHANNEL"

/* A request has si_code SI_TIMER, this si_timerid, the token in si_ptr, the wishes in si_overrun.
 */
enum { WIRE_SIGNAL = 33, WIRE_REQUEST_TIMER_ID = -0x636771 };

enum wire_wish {
    WIRE_WISH_REACHABLE = 1, /* reachable groups too, with chains for the largest */
    WIRE_WISH_PEAK = 2,      /* the samples of the moment when the heap was largest */
    /* The mode, for a program that has been given other options than the command's. */
    WIRE_WISH_LEAKS_MODE = 4,
    WIRE_WISH_AUDIT_MODE = 8,
    WIRE_WISH_VITALS = 16, /* on request: WIRE_VITALS in place of a report */
};

/* Names are public, so only the token's high half is in it; the whole proves who was invited. */
static inline socklen_t wire_address(uint64_t token, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX, .sun_path = "\0cgc-"};
    char *end = address->sun_path + 5;
    for (int shift = 60; shift >= 32; shift -= 4)
        *end++ = "0123456789abcdef"[token >> shift & 15];
    return (socklen_t)(end - (char *)address);
}

/* A report is this greeting, whose layout never changes, and then records. */
struct wire_greeting {
    uint64_t token;
    uint64_t version;
};

/* WIRE_PROCESS comes first and WIRE_END last; a module comes before the frames that name it. */
enum wire_type {
    WIRE_PROCESS = 1,  /* struct wire_process, then the arguments, each ended by a NUL */
    WIRE_PROBLEM,      /* text: why the check could not run, or why collections were skipped */
    WIRE_SUPPRESSIONS, /* text: what __lsan_default_suppressions returned */
    WIRE_MODULE,       /* struct wire_module, then the absolute path */
    WIRE_GROUP,        /* struct wire_group, then frames */
    WIRE_CURE,         /* text: the option that cures the last group, "align=4" or "keep=libx.so" */
    WIRE_ROOT,         /* struct wire_root, then a name; starts the last group's chain */
    WIRE_LINK,         /* struct wire_link, then frames; the chain's next block, from the root on */
    WIRE_WORD,         /* struct wire_word, then frames; what points to the last link */
    WIRE_LOST_BLOCKS,  /* the next bytes of a series of struct wire_lost_block */
    WIRE_NOTICE,       /* alone: struct wire_notice, then a path and arguments, ended by NULs */
    WIRE_VITALS,       /* alone: the statistics, as JSON */
    WIRE_END,          /* empty; a report without it was cut short */
};

/* `size` bytes follow, with no padding, and no NUL after a text. */
struct wire_record {
    uint32_t type, size;
};

enum { WIRE_LARGEST_RECORD = 1 << 20 };

enum wire_process_flag {
    WIRE_UNCHECKED = 1,   /* the check proves nothing, and a WIRE_PROBLEM says why */
    WIRE_SLOT_SIZES = 2,  /* requested sizes are not known: bytes are those of the slots */
    WIRE_BEFORE_EXEC = 4, /* if the execve fails, a later report takes this one's place */
};

struct wire_process {
    uint32_t pid;
    uint32_t mode; /* enum mode */
    uint64_t flags;
    uint64_t collections, skipped_collections; /* in this process, so far */
    uint64_t sample_bytes;
    uint64_t image; /* tells one program of a process from the next */
};

enum wire_event {
    WIRE_STARTED,     /* the library, in a new program; `other` is the parent */
    WIRE_FORKED,      /* the sender is the child */
    WIRE_EXECUTING,   /* the sender is about to become the program */
    WIRE_EXEC_FAILED, /* and did not */
    WIRE_SPAWNING,    /* a child is about to be made; `value` numbers the attempt */
    WIRE_SPAWNED,     /* that attempt made `other`, or with 0 failed */
    WIRE_REAPED,      /* `other` has ended, with the wait status `value` */
    WIRE_BORROWED,    /* the sender ends in its parent's memory, as after vfork */
    WIRE_CUT_OFF,     /* a report may never come, for the reason in the flags */
    WIRE_EVENT_COUNT,
};

enum wire_notice_flag {
    WIRE_NOTHING_TO_CHECK = 1, /* the sender has allocated nothing since it was forked */
    WIRE_BY_SHELL = 2,         /* system and popen do not tell the child's id */
    WIRE_BARE_CLONE = 4,       /* the child runs no fork handlers */
    WIRE_NO_ENVIRONMENT = 8,   /* the program is not given LD_PRELOAD or WIRE_VARIABLE */
    WIRE_NO_LIBRARY = 16,      /* the sender cannot read the library's file */
    WIRE_NEW_NETWORK = 32,     /* in another network namespace */
    WIRE_SANDBOX = 64,
};

/* Ids are as the sender sees them, in the pid namespace with that inode (0 if it cannot tell). */
struct wire_notice {
    uint32_t event, flags;
    int32_t pid, other;
    uint64_t value, pid_namespace, image;
};

/* Also those since closed with dlclose. They are numbered from 1 in the order sent. */
struct wire_module {
    uint64_t modified_ns; /* the file's st_mtim when first seen; needed only without a build id */
    uint32_t build_id_size;
    uint8_t build_id[36];
};

/* A frame is a return address: one is added to the program counter that a signal interrupted. It
 * is relative to its module's load bias, since a closed module's range may have been used again.
 * Module 0 is none, and the address is then absolute. Stacks run innermost first, and start at the
 * caller of the allocation function. */
enum { WIRE_OFFSET_BITS = 48 };

static inline uint64_t wire_frame(uint16_t module, uint64_t offset)
{
    return (uint64_t)module << WIRE_OFFSET_BITS | (offset << 16 >> 16);
}

enum wire_kind {
    WIRE_DIRECT,
    WIRE_INDIRECT,
    WIRE_RECLAIMED, /* leaked, and reclaimed by collections since the process started */
    WIRE_REACHABLE,
    WIRE_HIDDEN,
    WIRE_PEAK,
    WIRE_KIND_COUNT,
};

enum wire_group_flag { WIRE_ESTIMATED = 1 /* blocks and bytes are scaled up from samples */ };

/* In any order; the command adds up those that are alike. Blocks with no recorded stack are grouped
 * by size, with no frames. */
struct wire_group {
    uint32_t kind, flags;
    uint64_t blocks, bytes;
    uint64_t block_size; /* for a group by size, else 0 */
    uint64_t key;        /* by which lost blocks name it */
};

/* Each indirect leak, and each direct one that leads to any. All are sent, or none. */
struct wire_lost_block {
    uint64_t id, group, bytes;
    uint64_t target_count;
    uint64_t targets[]; /* the ids of the blocks that it points to; some may not be in the series */
};

enum wire_root_kind {
    WIRE_ROOT_GLOBAL,  /* `where` is the word's own address as a frame, with nothing added */
    WIRE_ROOT_THREAD,  /* a stack, registers or TLS; `where` is the thread's id, with its name */
    WIRE_ROOT_MAPPING, /* `where` is the word's address; the name is the mapping's, if it has one */
    WIRE_ROOT_OTHER,   /* the name says it all: "the kernel", "a keep rule" */
};

struct wire_root {
    uint64_t kind, where;
};

/* The last link is a block of the group itself. The frames are the block's allocation stack. */
struct wire_link {
    uint64_t blocks; /* successive blocks from one stack, as in a list, make one link */
    uint64_t bytes;  /* of them all */
};

enum wire_place {
    WIRE_NOWHERE, /* a rule keeps the block; such a word is not sent */
    WIRE_IN_GLOBAL,
    WIRE_IN_STACK,
    WIRE_IN_SAVED_REGISTER, /* in a frame, where its function keeps a register for the caller */
    WIRE_IN_DEAD_STACK,     /* below the stack pointer */
    WIRE_IN_REGISTER,
    WIRE_IN_TLS,
    WIRE_IN_DESCRIPTOR, /* glibc's, of a thread */
    WIRE_IN_MAPPING,
    WIRE_IN_BLOCK, /* the last one of the link before */
    WIRE_IN_KERNEL,
    WIRE_PLACE_COUNT,
};

/* The word that points to a link's first block. For one in a stack, the frames start at the
 * function whose frame has it. What does not apply is zero. */
struct wire_word {
    uint32_t place, thread;
    uint64_t address, value;
    uint64_t base;           /* the start of the block or mapping that it is in */
    uint64_t variable;       /* as a frame: a global's address, or the offset in a TLS segment */
    uint64_t target_offset;  /* how far into the block it points */
    uint64_t leads_to_bytes; /* of the group, that the search found through this word */
    char register_name[7];   /* padded with NULs */
    uint8_t is_tagged;
};
