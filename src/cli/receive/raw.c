#include "cli/receive/raw.h"

#include "base/options.h"
#include "cli/report/lost_graph.h"
#include "cli/report/suppressions.h"
#include "cli/symbols/symbols.h"
#include "cli/text.h"
#include "inspect/wire.h"

#include <inttypes.h>
#include <string.h>

struct raw_reader {
    struct channel *channel;
    struct sender sender;
    bool is_greeted;
    struct wire_process head;
    GByteArray *pending;
    struct process *process; /* NULL until a report has begun */
    GPtrArray *modules;      /* by number */
    GHashTable *groups;      /* a set, to add up those that are alike */
    struct group *last_group;
    bool ended;
    const char *fault;
};

struct bytes {
    const uint8_t *start;
    size_t length;
};

static bool take(struct bytes *bytes, void *into, size_t size)
{
    if (bytes->length < size)
        return false;
    memcpy(into, bytes->start, size);
    bytes->start += size, bytes->length -= size;
    return true;
}

static const char *text_of(struct bytes bytes)
{
    return text_intern_bytes(bytes.start, bytes.length);
}

static GPtrArray *split_texts(struct bytes bytes)
{
    GPtrArray *texts = g_ptr_array_new_with_free_func(g_free);
    for (size_t at = 0; at < bytes.length;) {
        char *text = g_strndup((const char *)bytes.start + at,
                               strnlen((const char *)bytes.start + at, bytes.length - at));
        g_ptr_array_add(texts, text);
        at += strlen(text) + 1;
    }
    return texts;
}

static guint group_hash(const void *pointer)
{
    const struct group *group = pointer;
    return g_direct_hash(group->stack) * 31 + (guint)group->block_size * 7 + group->kind;
}

static gboolean groups_alike(const void *left, const void *right)
{
    const struct group *a = left, *b = right;
    return a->stack == b->stack && a->kind == b->kind && a->block_size == b->block_size;
}

struct raw_reader *raw_reader_open(struct channel *channel, struct sender sender)
{
    struct raw_reader *reader = g_new(struct raw_reader, 1);
    *reader = (struct raw_reader){
        .channel = channel,
        .sender = sender,
        .pending = g_byte_array_new(),
        .modules = g_ptr_array_new(),
        .groups = g_hash_table_new(group_hash, groups_alike),
        .fault = "its report was cut short",
    };
    g_ptr_array_add(reader->modules, module_none());
    return reader;
}

static struct module *module_of(const struct raw_reader *reader, uint64_t frame)
{
    uint64_t number = frame >> WIRE_OFFSET_BITS;
    return number < reader->modules->len ? reader->modules->pdata[number] : NULL;
}

static uint64_t offset_of(uint64_t frame)
{
    return wire_frame(0, frame);
}

/* NULL if the bytes are not frames. */
static const struct stack *read_stack(const struct raw_reader *reader, struct bytes bytes)
{
    g_autoptr(GPtrArray) frames = g_ptr_array_new();
    for (uint64_t frame; take(&bytes, &frame, sizeof frame);) {
        if (!module_of(reader, frame))
            return NULL;
        /* The byte before a return address is still in the call, and so on its line. */
        module_add_frames(module_of(reader, frame), offset_of(frame - 1), frames);
    }
    return bytes.length == 0 ? stack_intern(frames) : NULL;
}

static const char *mode_name(unsigned mode)
{
    const struct option_spec *spec = option_specs;
    while (spec->offset != offsetof(struct options, mode))
        spec++;
    g_auto(GStrv) names = g_strsplit(spec->values, "|", -1);
    return mode < g_strv_length(names) ? text_intern(names[mode]) : NULL;
}

static bool read_process(struct raw_reader *reader, struct bytes bytes)
{
    struct process *process = reader->process;
    const struct wire_process *sent = &reader->head;
    if (!take(&bytes, &reader->head, sizeof reader->head))
        return false;
    process->mode = mode_name(sent->mode);
    process->checked = !(sent->flags & WIRE_UNCHECKED);
    process->slot_sizes = sent->flags & WIRE_SLOT_SIZES;
    process->collections = sent->collections;
    process->skipped_collections = sent->skipped_collections;
    process->sample_bytes = sent->sample_bytes;
    g_autoptr(GPtrArray) arguments = split_texts(bytes);
    for (guint i = 0; i < arguments->len; i++)
        g_ptr_array_add(process->command, (char *)text_intern(arguments->pdata[i]));
    return true;
}

static bool read_notice(struct raw_reader *reader, struct bytes bytes)
{
    struct wire_notice notice;
    if (!take(&bytes, &notice, sizeof notice) || notice.event >= WIRE_EVENT_COUNT ||
        (notice.event == WIRE_STARTED && bytes.length == 0))
        return false;
    roll_add_notice(reader->channel->roll, reader->sender, &notice,
                    bytes.length > 0 ? split_texts(bytes) : NULL);
    return reader->ended = true;
}

static bool read_vitals(struct raw_reader *reader, struct bytes bytes)
{
    reader->channel->vitals = g_strndup((const char *)bytes.start, bytes.length);
    return reader->ended = true;
}

static bool read_module(struct raw_reader *reader, struct bytes bytes)
{
    struct wire_module sent;
    if (!take(&bytes, &sent, sizeof sent) || sent.build_id_size > sizeof sent.build_id)
        return false;
    g_autofree char *path = g_strndup((const char *)bytes.start, bytes.length);
    g_ptr_array_add(reader->modules, module_get(path, &sent, reader->sender.pid));
    return true;
}

static bool read_group(struct raw_reader *reader, struct bytes bytes)
{
    static const enum kind kinds[WIRE_KIND_COUNT] = {
        [WIRE_DIRECT] = KIND_DIRECT,       [WIRE_INDIRECT] = KIND_INDIRECT,
        [WIRE_RECLAIMED] = KIND_RECLAIMED, [WIRE_REACHABLE] = KIND_REACHABLE,
        [WIRE_HIDDEN] = KIND_HIDDEN,       [WIRE_PEAK] = KIND_PEAK,
    };
    struct wire_group sent;
    if (!take(&bytes, &sent, sizeof sent) || sent.kind >= WIRE_KIND_COUNT)
        return false;
    struct group empty = {
        .kind = kinds[sent.kind],
        .process = reader->process,
        .stack = read_stack(reader, bytes),
        .block_size = sent.block_size,
    };
    if (!empty.stack)
        return false;
    struct group *group = g_hash_table_lookup(reader->groups, &empty);
    if (!group) {
        group = report_add_group(reader->channel->report, &empty);
        g_hash_table_add(reader->groups, group);
    }
    amount_add(&group->amount, (struct amount){sent.blocks, sent.bytes});
    group->estimated |= sent.flags & WIRE_ESTIMATED;
    reader->last_group = group;
    lost_graph_name_group(reader->process, sent.key, group);
    return true;
}

static bool read_cure(struct group *group, struct bytes bytes)
{
    if (!group)
        return false;
    g_autofree char *cure = g_strndup((const char *)bytes.start, bytes.length);
    if (!group->cure) {
        group->cure = text_intern(cure);
    } else if (!strstr(group->cure, cure)) {
        g_autofree char *both = g_strconcat(group->cure, ",", cure, NULL);
        group->cure = text_intern(both);
    }
    return true;
}

static char *describe_root(const struct raw_reader *reader, struct wire_root root, const char *name)
{
    g_autofree char *aside = *name ? g_strdup_printf(" (%s)", name) : g_strdup("");
    if (root.kind == WIRE_ROOT_GLOBAL && module_of(reader, root.where))
        return module_describe_global(module_of(reader, root.where), offset_of(root.where));
    if (root.kind == WIRE_ROOT_THREAD)
        return g_strdup_printf("thread %" PRIu64 "%s", root.where, aside);
    if (root.kind == WIRE_ROOT_MAPPING)
        return g_strdup_printf("mapping at 0x%" PRIx64 "%s", root.where, aside);
    return g_strdup(name);
}

static bool read_root(struct raw_reader *reader, struct bytes bytes)
{
    struct wire_root root;
    if (!reader->last_group || !take(&bytes, &root, sizeof root))
        return false;
    g_autofree char *description = describe_root(reader, root, text_of(bytes));
    group_start_chain(reader->last_group, text_intern(description));
    return true;
}

static bool read_link(const struct raw_reader *reader, struct bytes bytes)
{
    struct wire_link sent;
    if (!reader->last_group || !reader->last_group->chain || !take(&bytes, &sent, sizeof sent))
        return false;
    struct link link = {{sent.blocks, sent.bytes}, read_stack(reader, bytes), NULL};
    if (link.stack)
        g_array_append_val(reader->last_group->chain, link);
    return link.stack != NULL;
}

static const char *name_word(const struct raw_reader *reader, const struct wire_word *word)
{
    struct module *module = module_of(reader, word->variable);
    if (module && word->place == WIRE_IN_GLOBAL)
        return module_name_global(module, offset_of(word->variable));
    if (module && word->place == WIRE_IN_TLS)
        return module_name_thread_local(module, offset_of(word->variable));
    size_t length = strnlen(word->register_name, sizeof word->register_name);
    return length > 0 ? text_intern_bytes(word->register_name, length) : NULL;
}

static bool read_word(const struct raw_reader *reader, struct bytes bytes)
{
    static const enum place places[WIRE_PLACE_COUNT] = {
        [WIRE_IN_GLOBAL] = PLACE_GLOBAL,
        [WIRE_IN_STACK] = PLACE_STACK,
        [WIRE_IN_SAVED_REGISTER] = PLACE_SAVED_REGISTER,
        [WIRE_IN_DEAD_STACK] = PLACE_DEAD_STACK,
        [WIRE_IN_REGISTER] = PLACE_REGISTER,
        [WIRE_IN_TLS] = PLACE_TLS,
        [WIRE_IN_DESCRIPTOR] = PLACE_DESCRIPTOR,
        [WIRE_IN_MAPPING] = PLACE_MAPPING,
        [WIRE_IN_BLOCK] = PLACE_BLOCK,
        [WIRE_IN_KERNEL] = PLACE_KERNEL,
    };
    GArray *chain = reader->last_group ? reader->last_group->chain : NULL;
    struct wire_word sent;
    if (!chain || chain->len == 0 || !take(&bytes, &sent, sizeof sent) ||
        sent.place == WIRE_NOWHERE || sent.place >= WIRE_PLACE_COUNT)
        return false;
    struct word word = {
        .place = places[sent.place],
        .address = sent.address,
        .value = sent.value,
        .base = sent.place == WIRE_IN_GLOBAL ? 0 : sent.base,
        .target_offset = sent.target_offset,
        .leads_to_bytes = sent.leads_to_bytes,
        .tagged = sent.is_tagged,
        .thread = (int)sent.thread,
        .name = name_word(reader, &sent),
        .stack = read_stack(reader, bytes),
    };
    if (word.stack)
        g_array_index(chain, struct link, chain->len - 1).word = g_memdup2(&word, sizeof word);
    return word.stack != NULL;
}

static void begin_report(struct raw_reader *reader)
{
    if (!reader->process)
        reader->process = report_add_process(reader->channel->report, reader->sender.pid);
}

static bool read_record(struct raw_reader *reader, uint32_t type, struct bytes bytes)
{
    if (!reader->process && type == WIRE_NOTICE)
        return read_notice(reader, bytes);
    if (!reader->process && type == WIRE_VITALS)
        return read_vitals(reader, bytes);
    begin_report(reader);
    switch (type) {
    case WIRE_PROCESS:
        return read_process(reader, bytes);
    case WIRE_PROBLEM:
        process_note(reader->process, "%s", text_of(bytes));
        return true;
    case WIRE_SUPPRESSIONS:
        suppressions_take_defaults(reader->process, text_of(bytes));
        return true;
    case WIRE_MODULE:
        return read_module(reader, bytes);
    case WIRE_GROUP:
        return read_group(reader, bytes);
    case WIRE_CURE:
        return read_cure(reader->last_group, bytes);
    case WIRE_ROOT:
        return read_root(reader, bytes);
    case WIRE_LINK:
        return read_link(reader, bytes);
    case WIRE_WORD:
        return read_word(reader, bytes);
    case WIRE_LOST_BLOCKS:
        lost_graph_append(reader->process, bytes.start, bytes.length);
        return true;
    case WIRE_END:
        reader->ended = true;
        return true;
    default:
        return false;
    }
}

/* A caller without the token is a stranger, and leaves no trace. */
static bool read_greeting(struct raw_reader *reader, struct bytes *rest)
{
    struct wire_greeting greeting;
    if (!take(rest, &greeting, sizeof greeting))
        return true;
    if (greeting.token != reader->channel->token)
        return false;
    reader->is_greeted = true;
    if (greeting.version != WIRE_VERSION)
        reader->fault = "its libcgc is from another release than this command";
    return greeting.version == WIRE_VERSION;
}

/* Leaves a record that is still incomplete in `rest`. */
static bool read_records(struct raw_reader *reader, struct bytes *rest)
{
    struct wire_record record;
    for (struct bytes ahead = *rest; !reader->ended && take(&ahead, &record, sizeof record);
         ahead = *rest) {
        bool plausible = record.size <= WIRE_LARGEST_RECORD;
        if (plausible && ahead.length < record.size)
            break;
        if (!plausible ||
            !read_record(reader, record.type, (struct bytes){ahead.start, record.size})) {
            reader->fault = "its report was damaged";
            return false;
        }
        *rest = (struct bytes){ahead.start + record.size, ahead.length - record.size};
    }
    return !reader->ended;
}

bool raw_reader_feed(struct raw_reader *reader, const uint8_t *bytes, size_t length)
{
    GByteArray *pending = g_byte_array_append(reader->pending, bytes, (guint)length);
    struct bytes rest = {pending->data, pending->len};
    bool more = reader->is_greeted || read_greeting(reader, &rest);
    if (more && reader->is_greeted)
        more = read_records(reader, &rest);
    g_byte_array_remove_range(pending, 0, pending->len - (guint)rest.length);
    return more;
}

void raw_reader_close(struct raw_reader *reader)
{
    if (reader->is_greeted && !reader->ended) {
        begin_report(reader);
        process_note(reader->process, "%s", reader->fault);
        reader->process->checked = false;
    }
    for (guint i = 0; reader->process && i < reader->modules->len; i++) {
        const char *lost = module_lost_path(reader->modules->pdata[i]);
        if (lost)
            process_note(reader->process,
                         "%s has changed or gone since it was loaded, so its frames have no names",
                         lost);
    }
    if (reader->process)
        roll_add_report(reader->channel->roll, reader->sender, &reader->head, reader->process);
    g_byte_array_unref(reader->pending);
    g_ptr_array_unref(reader->modules);
    g_hash_table_unref(reader->groups);
    g_free(reader);
}
