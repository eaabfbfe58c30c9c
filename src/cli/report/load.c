#include "cli/report/load.h"

#include "cli/report/document.h"
#include "cli/text.h"

#include <string.h>

/* A fault is held until the end: the version, which may come last, explains it better. */
struct loader {
    struct report *report;
    json_int_t version;
    bool has_leaks;
    const char *array; /* being read */
    size_t position;   /* in it */
    char *fault;
    GArray *references; /* of struct reference, one for each group */
    GHashTable *by_id;  /* groups */
};

/* What a group names may come later in the file. */
struct reference {
    int pid;
    json_t *process, *holders; /* or NULL */
};

static void note_fault(struct loader *loader, const char *key, const char *expected)
{
    if (!loader->fault)
        loader->fault = g_strdup_printf("in %s[%zu], \"%s\" must be %s", loader->array,
                                        loader->position, key, expected);
}

/* NULL if it is absent or null. */
static const json_t *get(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_null(value) ? NULL : value;
}

static uint64_t get_number(struct loader *loader, const json_t *object, const char *key)
{
    const json_t *value = get(object, key);
    if (value && (!json_is_integer(value) || json_integer_value(value) < 0))
        note_fault(loader, key, "a whole number, zero or more");
    return (uint64_t)json_integer_value(value);
}

static const char *get_text(struct loader *loader, const json_t *object, const char *key)
{
    const json_t *value = get(object, key);
    if (value && !json_is_string(value))
        note_fault(loader, key, "a string");
    return json_string_length(value) > 0 ? text_intern(json_string_value(value)) : NULL;
}

static struct amount get_amount(struct loader *loader, const json_t *object)
{
    if (!get(object, "blocks") || !get(object, "bytes"))
        note_fault(loader, get(object, "blocks") ? "bytes" : "blocks", "given");
    return (struct amount){get_number(loader, object, "blocks"),
                           get_number(loader, object, "bytes")};
}

static const char *get_aliases(const json_t *frame)
{
    const json_t *array = get(frame, "aliases");
    g_autoptr(GString) joined = g_string_new(NULL);
    for (size_t i = 0; i < json_array_size(array); i++)
        g_string_append_printf(joined, i > 0 ? "\n%s" : "%s",
                               json_string_value(json_array_get(array, i)) ?: "");
    return joined->len > 0 ? text_intern(joined->str) : NULL;
}

static const struct stack *get_stack(struct loader *loader, const json_t *object)
{
    const json_t *array = get(object, "stack");
    if (!json_is_array(array))
        note_fault(loader, "stack", "an array");
    g_autoptr(GPtrArray) frames = g_ptr_array_new();
    for (size_t i = 0; i < json_array_size(array); i++) {
        const json_t *saved = json_array_get(array, i);
        if (!json_is_object(saved))
            note_fault(loader, "stack", "an array of objects");
        int returns = text_position(get_text(loader, saved, "returns"), returns_names);
        struct frame frame = {
            .function = get_text(loader, saved, "function"),
            .file = get_text(loader, saved, "file"),
            .line = (unsigned)get_number(loader, saved, "line"),
            .module = get_text(loader, saved, "module_path") ?: get_text(loader, saved, "module"),
            .offset = get_number(loader, saved, "offset"),
            .inlined = json_is_true(get(saved, "inlined")),
            .build_id = get_text(loader, saved, "build_id"),
            .aliases = get_aliases(saved),
            .allocator = get_text(loader, saved, "allocator"),
            .returns = MAX(returns, RETURNS_UNKNOWN),
        };
        g_ptr_array_add(frames, (void *)frame_intern(&frame));
    }
    return stack_intern(frames);
}

static void get_texts(const json_t *object, const char *key, GPtrArray *texts)
{
    const json_t *array = get(object, key);
    for (size_t i = 0; i < json_array_size(array); i++)
        g_ptr_array_add(texts,
                        (char *)text_intern(json_string_value(json_array_get(array, i)) ?: ""));
}

static void load_process(struct loader *loader, const json_t *saved)
{
    struct process *process =
        report_add_process(loader->report, (int)get_number(loader, saved, "pid"));
    get_texts(saved, "command", process->command);
    get_texts(saved, "notes", process->notes);
    process->mode = get_text(loader, saved, "mode");
    process->collections = get_number(loader, saved, "collections");
    process->skipped_collections = get_number(loader, saved, "skipped_collections");
    process->checked &= !json_is_false(get(saved, "checked"));
    process->slot_sizes = json_is_true(get(saved, "slot_sizes"));
    process->sample_bytes = get_number(loader, saved, "sample_bytes");
}

static uint64_t get_address(struct loader *loader, const json_t *object, const char *key)
{
    const char *text = get_text(loader, object, key);
    guint64 address = 0;
    if (text && !(g_str_has_prefix(text, "0x") &&
                  g_ascii_string_to_unsigned(text + 2, 16, 0, UINT64_MAX, &address, NULL)))
        note_fault(loader, key, "a hexadecimal number that starts with 0x");
    return address;
}

/* NULL if there is none, or if it is in a kind of place that only a later release knows. */
static struct word *get_word(struct loader *loader, const json_t *link)
{
    const json_t *saved = get(link, "word");
    int place = text_position(get_text(loader, saved, "place"), place_names);
    if (place < 0)
        return NULL;
    struct word word = {
        .place = place,
        .address = get_address(loader, saved, "address"),
        .value = get_address(loader, saved, "value"),
        .base = get_address(loader, saved, "base"),
        .target_offset = get_number(loader, saved, "target_offset"),
        .leads_to_bytes = get_number(loader, saved, "leads_to_bytes"),
        .tagged = json_is_true(get(saved, "tagged")),
        .thread = (int)get_number(loader, saved, "thread"),
        .name = get_text(loader, saved, "name"),
        .stack = get_stack(loader, saved),
    };
    return g_memdup2(&word, sizeof word);
}

static void load_chain(struct loader *loader, struct group *group, const json_t *saved)
{
    group_start_chain(group, get_text(loader, saved, "root") ?: "an unnamed root");
    const json_t *links = get(saved, "links");
    for (size_t i = 0; i < json_array_size(links); i++) {
        const json_t *each = json_array_get(links, i);
        struct link link = {get_amount(loader, each), get_stack(loader, each),
                            get_word(loader, each)};
        g_array_append_val(group->chain, link);
    }
}

static void load_group(struct loader *loader, enum section section, const json_t *saved)
{
    int kind = text_position(get_text(loader, saved, "kind"), kind_names);
    if (kind < 0) {
        note_fault(loader, "kind", "direct, indirect, reclaimed, reachable, hidden or peak");
        return;
    }
    struct group group = {
        .kind = kind,
        .amount = get_amount(loader, saved),
        .stack = get_stack(loader, saved),
        .block_size = get_number(loader, saved, "block_size"),
        .estimated = json_is_true(get(saved, "estimated")),
        .known = section == SECTION_KNOWN,
        .cure = get_text(loader, saved, "cure"),
    };
    if (get(saved, "chain"))
        load_chain(loader, &group, get(saved, "chain"));
    struct group *added = report_add_group(loader->report, &group);
    if (get(saved, "id"))
        g_hash_table_insert(loader->by_id, (void *)get_number(loader, saved, "id"), added);
    struct reference reference = {(int)get_number(loader, saved, "pid"),
                                  json_incref((json_t *)get(saved, "process")),
                                  json_incref((json_t *)get(saved, "held_by"))};
    g_array_append_val(loader->references, reference);
}

/* If a holder has been cut from the file, the others do not tell the whole story. */
static void resolve(const struct loader *loader, struct group *group, struct reference reference)
{
    const GPtrArray *processes = loader->report->processes;
    size_t position = (size_t)json_integer_value(reference.process);
    struct process *process =
        reference.process && position < processes->len ? processes->pdata[position] : NULL;
    group->process = process && process->pid == reference.pid
                         ? process
                         : report_process(loader->report, reference.pid);
    for (size_t i = 0; i < json_array_size(reference.holders); i++) {
        json_int_t id = json_integer_value(json_array_get(reference.holders, i));
        struct group *holder = g_hash_table_lookup(loader->by_id, (void *)id);
        if (!holder) {
            g_clear_pointer(&group->holders, g_hash_table_unref);
            break;
        }
        group_add_holder(group, holder);
    }
    json_decref(reference.process);
    json_decref(reference.holders);
}

static void load_rule(struct loader *loader, const json_t *saved)
{
    struct rule rule = {
        .pattern = get_text(loader, saved, "pattern") ?: "",
        .is_entry = json_is_true(get(saved, "valgrind")),
        .source = get_text(loader, saved, "source") ?: "",
        .line = (unsigned)get_number(loader, saved, "line"),
        .matched = get_amount(loader, saved),
    };
    g_ptr_array_add(loader->report->rules, g_memdup2(&rule, sizeof rule));
}

static void on_element(void *context, const char *key, const json_t *value)
{
    struct loader *loader = context;
    loader->array = key;
    int section = text_position(key, section_names);
    if (section >= 0)
        load_group(loader, section, value);
    else if (strcmp(key, "processes") == 0)
        load_process(loader, value);
    else if (strcmp(key, "suppressions") == 0)
        load_rule(loader, value);
    loader->position++;
}

static void on_member(void *context, const char *key, const json_t *value)
{
    struct loader *loader = context;
    loader->position = 0;
    if (strcmp(key, "version") == 0)
        loader->version = json_integer_value(value);
    else if (strcmp(key, "left_out") == 0)
        loader->report->left_out = (uint64_t)MAX(json_integer_value(value), 0);
    else if (strcmp(key, "leaks") == 0)
        loader->has_leaks = json_is_array(value);
    else if (strcmp(key, "subject") == 0 &&
             text_position(json_string_value(value), subject_names) >= 0)
        loader->report->subject = text_position(json_string_value(value), subject_names);
}

struct report *report_load(const char *path)
{
    struct loader loader = {
        .report = report_new(SUBJECT_LEAKS),
        .references = g_array_new(FALSE, FALSE, sizeof(struct reference)),
        .by_id = g_hash_table_new(NULL, NULL),
    };
    document_walk(path, on_member, on_element, &loader);
    if (loader.version > REPORT_VERSION)
        fail("%s has version %lld, but this cgc reads reports up to version %d; use a newer cgc",
             path, loader.version, REPORT_VERSION);
    if (loader.version < 1 || !loader.has_leaks)
        fail("%s is not a cgc report: it has no %s", path,
             loader.has_leaks ? "\"version\" number" : "\"leaks\" array");
    if (loader.fault)
        fail("%s is not a valid report: %s", path, loader.fault);
    for (guint i = 0; i < loader.references->len; i++)
        resolve(&loader, loader.report->groups->pdata[i],
                g_array_index(loader.references, struct reference, i));
    g_array_unref(loader.references);
    g_hash_table_unref(loader.by_id);
    return loader.report;
}
