/* A heap profile for pprof: profile.proto, compressed with gzip. */
#include "cli/format/conclusion.h"
#include "cli/format/format.h"
#include "cli/report/names.h"
#include "cli/text.h"

#include "src/cli/profile.pb-c.h"

#include <string.h>
#define ZLIB_CONST
#include <zlib.h>

/* Offsets stand in for addresses, so each module is given a range of its own. */
enum { MAPPING_BITS = 40 };

/* Each is a pair of measures, of objects and of space. */
enum view { VIEW_IN_USE, VIEW_LEAKED, VIEW_PEAK, VIEW_HIDDEN, VIEW_COUNT };

/* Messages or texts, each stored once and found by an interned key. */
struct list {
    GPtrArray *items;
    GHashTable *positions; /* from 1 */
};

struct builder {
    struct list texts, mappings, locations, functions;
    GPtrArray *memory; /* all that the messages are made of */
    size_t view_count;
    struct style style;
};

static void *keep(struct builder *builder, const void *value, size_t size)
{
    void *copy = g_memdup2(value, size);
    g_ptr_array_add(builder->memory, copy);
    return copy;
}

#define KEEP(builder, value) keep(builder, &(value), sizeof(value))

static uint64_t list_find(const struct list *list, const void *key)
{
    return (uintptr_t)g_hash_table_lookup(list->positions, key);
}

static uint64_t list_add(const struct list *list, const void *key, void *item)
{
    g_ptr_array_add(list->items, item);
    g_hash_table_insert(list->positions, (void *)key, GUINT_TO_POINTER(list->items->len));
    return list->items->len;
}

static int64_t text_index(struct builder *builder, const char *text)
{
    text = text_intern(text ?: "");
    return (int64_t)(list_find(&builder->texts, text)
                         ?: list_add(&builder->texts, text, (char *)text)) -
           1;
}

static uint64_t mapping_id(struct builder *builder, const struct frame *frame)
{
    const void *key =
        frame_intern(&(struct frame){.module = frame->module, .build_id = frame->build_id});
    uint64_t id = list_find(&builder->mappings, key);
    if (id || !frame->module)
        return id;
    Pprof__Mapping mapping = PPROF__MAPPING__INIT;
    mapping.id = builder->mappings.items->len + 1;
    mapping.start = mapping.id << MAPPING_BITS;
    mapping.end = (mapping.id + 1) << MAPPING_BITS;
    mapping.path = text_index(builder, frame->module);
    mapping.build_id = text_index(builder, frame->build_id);
    mapping.has_functions = true;
    return list_add(&builder->mappings, key, KEEP(builder, mapping));
}

static const char *shown_name(const struct builder *builder, const struct frame *frame)
{
    return builder->style.full_names ? frame_label(frame) : name_shortened(frame_label(frame));
}

static uint64_t function_id(struct builder *builder, const struct frame *frame)
{
    const void *key =
        frame_intern(&(struct frame){.function = frame_label(frame), .file = frame->file});
    uint64_t id = list_find(&builder->functions, key);
    if (id)
        return id;
    Pprof__Function function = PPROF__FUNCTION__INIT;
    function.id = builder->functions.items->len + 1;
    function.name = text_index(builder, shown_name(builder, frame));
    function.full_name = text_index(builder, frame_label(frame));
    function.file = text_index(builder, frame->file);
    return list_add(&builder->functions, key, KEEP(builder, function));
}

/* `frames` are those of one address: a function, after the calls inlined into it. */
static uint64_t location_id(struct builder *builder, const GPtrArray *frames)
{
    const struct stack *key = stack_intern(frames);
    uint64_t id = list_find(&builder->locations, key);
    if (id)
        return id;
    g_autoptr(GPtrArray) lines = g_ptr_array_new();
    for (size_t i = 0; i < key->depth; i++) {
        Pprof__Line line = PPROF__LINE__INIT;
        line.function = function_id(builder, key->frames[i]);
        line.line = key->frames[i]->line;
        g_ptr_array_add(lines, KEEP(builder, line));
    }
    Pprof__Location location = PPROF__LOCATION__INIT;
    location.id = builder->locations.items->len + 1;
    location.mapping = mapping_id(builder, key->frames[0]);
    location.address = (location.mapping << MAPPING_BITS) + key->frames[0]->offset;
    location.n_lines = lines->len;
    location.lines = keep(builder, lines->pdata, lines->len * sizeof(void *));
    return list_add(&builder->locations, key, KEEP(builder, location));
}

static const struct stack *stack_of(const struct group *group)
{
    if (group->stack->depth > 0)
        return group->stack;
    g_autoptr(GPtrArray) frames = g_ptr_array_new();
    g_ptr_array_add(frames, (void *)frame_intern(&(struct frame){
                                .function = text_intern(group_stackless_label(group))}));
    return stack_intern(frames);
}

static bool is_in_view(const struct group *group, enum view view)
{
    if (view == VIEW_IN_USE)
        return group->kind == KIND_DIRECT || group->kind == KIND_INDIRECT ||
               group->kind == KIND_REACHABLE;
    if (view == VIEW_LEAKED)
        return group_section(group) == SECTION_LEAKS;
    return group->kind == (view == VIEW_PEAK ? KIND_PEAK : KIND_HIDDEN);
}

static Pprof__Label *label_of(struct builder *builder, const char *key, const char *text)
{
    Pprof__Label label = PPROF__LABEL__INIT;
    label.key = text_index(builder, key);
    label.text = text_index(builder, text);
    return KEEP(builder, label);
}

static Pprof__Sample *sample_of(struct builder *builder, const struct group *group)
{
    const struct stack *stack = stack_of(group);
    g_autoptr(GArray) locations = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    g_autoptr(GPtrArray) frames = g_ptr_array_new();
    for (size_t i = 0; i < stack->depth; i++) {
        g_ptr_array_add(frames, (void *)stack->frames[i]);
        if (stack->frames[i]->inlined && i + 1 < stack->depth)
            continue;
        uint64_t id = location_id(builder, frames);
        g_array_append_val(locations, id);
        g_ptr_array_set_size(frames, 0);
    }
    int64_t values[VIEW_COUNT][2] = {0};
    for (int view = 0; view < VIEW_COUNT; view++) {
        if (is_in_view(group, view))
            values[view][0] = (int64_t)group->amount.blocks,
            values[view][1] = (int64_t)group->amount.bytes;
    }
    void *labels[] = {
        label_of(builder, "kind", kind_names[group->kind]),
        label_of(builder, "program", process_program(group->process)),
        label_of(builder, "site", shown_name(builder, stack_site(stack))),
    };
    Pprof__Sample sample = PPROF__SAMPLE__INIT;
    sample.n_locations = locations->len;
    sample.locations = keep(builder, locations->data, locations->len * sizeof(uint64_t));
    sample.n_values = 2 * builder->view_count, sample.values = KEEP(builder, values);
    sample.n_labels = COUNT_OF(labels), sample.labels = KEEP(builder, labels);
    return KEEP(builder, sample);
}

static Pprof__Measure *measure_of(struct builder *builder, const char *name, const char *unit)
{
    Pprof__Measure measure = PPROF__MEASURE__INIT;
    measure.name = text_index(builder, name);
    measure.unit = text_index(builder, unit);
    return KEEP(builder, measure);
}

static void describe(struct builder *builder, const struct report *report, Pprof__Profile *profile)
{
    static const char *const names[VIEW_COUNT][2] = {
        {"inuse_objects", "inuse_space"},
        {"leaked_objects", "leaked_space"},
        {"peak_objects", "peak_space"},
        {"hidden_objects", "hidden_space"},
    };
    void *measures[VIEW_COUNT][2];
    for (int view = 0; view < VIEW_COUNT; view++) {
        measures[view][0] = measure_of(builder, names[view][0], "count");
        measures[view][1] = measure_of(builder, names[view][1], "bytes");
    }
    profile->n_measures = 2 * builder->view_count, profile->measures = KEEP(builder, measures);
    enum view first = report_total(report, SECTION_REACHABLE).bytes > 0 ? VIEW_IN_USE : VIEW_LEAKED;
    profile->default_measure =
        text_index(builder, names[report->subject == SUBJECT_AUDIT ? VIEW_HIDDEN : first][1]);
    profile->period_measure = measure_of(builder, "space", "bytes");
    profile->period = 1;
    for (guint i = 0; i < report->processes->len; i++) {
        const struct process *process = report->processes->pdata[i];
        profile->period = MAX(profile->period, (int64_t)process->sample_bytes);
    }
    g_autoptr(GPtrArray) lines = conclusion_of(report);
    int64_t comment = text_index(builder, lines->pdata[lines->len - 1]);
    profile->n_comments = 1, profile->comments = KEEP(builder, comment);
}

/* pprof takes the first mapping for the program. */
static void map_program(struct builder *builder, const struct report *report)
{
    for (guint i = 0; i < report->groups->len; i++) {
        const struct stack *stack = ((const struct group *)report->groups->pdata[i])->stack;
        for (size_t depth = stack->depth; depth-- > 0;) {
            const struct frame *frame = stack->frames[depth];
            if (frame->module && !strstr(text_file_name(frame->module), ".so")) {
                mapping_id(builder, frame);
                return;
            }
        }
    }
}

static void write_compressed(FILE *out, const Pprof__Profile *profile)
{
    enum { GZIP_WINDOW = MAX_WBITS + 16, MEMORY_LEVEL = 8 };
    size_t size = pprof__profile__get_packed_size(profile);
    if (size > INT32_MAX)
        fail("the profile would exceed the 2 GiB that its format allows");
    g_autofree uint8_t *packed = g_malloc(size);
    z_stream stream = {.next_in = packed, .avail_in = (uInt)pprof__profile__pack(profile, packed)};
    if (deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, GZIP_WINDOW, MEMORY_LEVEL,
                     Z_DEFAULT_STRATEGY) != Z_OK)
        fail_for_memory();
    for (int result = Z_OK; result == Z_OK;) {
        uint8_t chunk[1 << 16];
        stream.next_out = chunk, stream.avail_out = sizeof chunk;
        result = deflate(&stream, Z_FINISH);
        fwrite(chunk, 1, sizeof chunk - stream.avail_out, out);
    }
    deflateEnd(&stream);
}

void format_pprof(FILE *out, const struct report *report, struct style style)
{
    g_autoptr(GPtrArray) memory = g_ptr_array_new_with_free_func(g_free);
    struct builder builder = {
        .memory = memory,
        .view_count = report->subject == SUBJECT_AUDIT ? VIEW_COUNT : VIEW_HIDDEN,
        .style = style,
    };
    struct list *lists[] = {&builder.texts, &builder.mappings, &builder.locations,
                            &builder.functions};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        *lists[i] = (struct list){g_ptr_array_new(), g_hash_table_new(NULL, NULL)};
    text_index(&builder, ""); /* the format wants it first */
    map_program(&builder, report);
    g_autoptr(GPtrArray) samples = g_ptr_array_new();
    for (guint i = 0; i < report->groups->len; i++)
        g_ptr_array_add(samples, sample_of(&builder, report->groups->pdata[i]));

    Pprof__Profile profile = PPROF__PROFILE__INIT;
    describe(&builder, report, &profile);
#define SET_LIST(field, array) \
    (profile.n_##field = (array)->len, profile.field = (void *)(array)->pdata)
    SET_LIST(samples, samples);
    SET_LIST(mappings, builder.mappings.items);
    SET_LIST(locations, builder.locations.items);
    SET_LIST(functions, builder.functions.items);
    SET_LIST(texts, builder.texts.items);
    write_compressed(out, &profile);
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        g_ptr_array_unref(lists[i]->items);
        g_hash_table_unref(lists[i]->positions);
    }
}
