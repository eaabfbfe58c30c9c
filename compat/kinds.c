/* Blocks that a descriptor or a mark procedure describes, and the program's own marking. Much of
 * this runs while the world is stopped, and trace_shape also on helpers that have no TLS. */
#include "compat/boehm.h"

#include <stdlib.h>
#include <string.h>

enum { TAG_LENGTH, TAG_BITMAP, TAG_PROCEDURE, TAG_PER_OBJECT, TAG_MASK = 3, TAG_BITS = 2 };

enum {
    WORD = sizeof(GC_word),
    WORD_BITS = 64,
    PROCEDURE_BITS = 6,
    MOST_PROCEDURES = 1 << PROCEDURE_BITS,
    LONG_BITMAP_PROCEDURE = 8, /* the first that is not reserved for programs */
    MOST_KINDS = 64,
    INDIRECT_BIAS = 16,
    SHAPE_BUCKET_BITS = 10,
    FREE_LIST_WORDS = 129,
};

/* A program sees the tracer as its mark stack pointer, which it only passes on. */
typedef struct cgc_tracer *mark_procedure(const void *block, struct cgc_tracer *stack,
                                          struct cgc_tracer *limit, GC_word environment);
typedef void roots_function(void);
typedef int disclaimer(void *block);

/* The context of a layout. */
struct shape {
    GC_word descriptor;
    size_t stride; /* of an array's elements, or 0 */
    bool adds_size, is_ordered;
    disclaimer *disclaim; /* if set, a block's last word says whether it is condemned */
    const struct cgc_layout *_Atomic layout;
    struct shape *next;
};

struct long_bitmap {
    size_t length;
    GC_word bits[];
};

EXPORT void *GC_least_plausible_heap_addr, *GC_greatest_plausible_heap_addr;
EXPORT int GC_gcj_kind, GC_gcj_debug_kind;

static struct shape kinds[MOST_KINDS];
static _Atomic unsigned kind_count = BUILT_IN_KINDS;
static mark_procedure *procedures[MOST_PROCEDURES];
static _Atomic unsigned procedure_count = LONG_BITMAP_PROCEDURE + 1;
static struct shape *_Atomic typed_shapes[1 << SHAPE_BUCKET_BITS];
static _Atomic bool has_disclaimers;

/* Set while the program's own marking code runs. */
static struct cgc_tracer *current_tracer;

static GC_word procedure_descriptor(unsigned index, GC_word environment)
{
    return (environment << PROCEDURE_BITS | index) << TAG_BITS | TAG_PROCEDURE;
}

static unsigned procedure_index(GC_word descriptor)
{
    return (descriptor >> TAG_BITS) % MOST_PROCEDURES;
}

/* Whether it leads to nothing of the program's but the block. */
static bool is_self_contained(GC_word descriptor)
{
    return (descriptor & TAG_MASK) < TAG_PROCEDURE ||
           ((descriptor & TAG_MASK) == TAG_PROCEDURE &&
            procedure_index(descriptor) == LONG_BITMAP_PROCEDURE);
}

static bool has_bit(const GC_word *bits, size_t index)
{
    return bits[index / WORD_BITS] >> index % WORD_BITS & 1;
}

static void trace_by_procedure(struct cgc_tracer *tracer, void *const *words, size_t size,
                               GC_word descriptor)
{
    GC_word environment = descriptor >> (PROCEDURE_BITS + TAG_BITS);
    mark_procedure *procedure = procedures[procedure_index(descriptor)];
    if (procedure_index(descriptor) == LONG_BITMAP_PROCEDURE) {
        const struct long_bitmap *bitmap = (const void *)environment;
        for (size_t i = 0; i < min_size(bitmap->length, size / WORD); i++) {
            if (has_bit(bitmap->bits, i))
                cgc_trace(tracer, words[i]);
        }
    } else if (procedure) {
        current_tracer = tracer;
        procedure(words, tracer, (struct cgc_tracer *)UINTPTR_MAX, environment);
        current_tracer = NULL;
    } else {
        cgc_trace_range(tracer, words, size);
    }
}

/* The descriptor lies in the block, or in what its first word points to. */
static GC_word find_descriptor(void *const *words, size_t size, GC_word descriptor)
{
    long offset = (long)(descriptor & ~(GC_word)TAG_MASK);
    if (offset >= 0)
        return (size_t)offset + WORD <= size ? (GC_word)words[offset / WORD] : size;
    return words[0] ? *(const GC_word *)((const char *)words[0] - offset - INDIRECT_BIAS) : 0;
}

static void trace_by(struct cgc_tracer *tracer, void *const *words, size_t size, GC_word descriptor)
{
    if ((descriptor & TAG_MASK) == TAG_PER_OBJECT)
        descriptor = find_descriptor(words, size, descriptor);
    switch (descriptor & TAG_MASK) {
    case TAG_BITMAP: /* the highest bit stands for the first word */
        for (GC_word bits = descriptor - TAG_BITMAP; bits != 0 && size >= WORD; bits <<= 1) {
            if (bits >> (WORD_BITS - 1))
                cgc_trace(tracer, *words);
            words++;
            size -= WORD;
        }
        break;
    case TAG_PROCEDURE:
        trace_by_procedure(tracer, words, size, descriptor);
        break;
    case TAG_LENGTH:
        cgc_trace_range(tracer, words, min_size(descriptor, size));
        break;
    default:
        cgc_trace_range(tracer, words, size);
    }
}

static void trace_shape(struct cgc_tracer *tracer, const void *block, size_t size, void *context)
{
    const struct shape *shape = context;
    size -= shape->disclaim ? WORD : 0;
    size_t stride = shape->stride != 0 ? shape->stride : size;
    for (size_t at = 0; at < size && stride <= size - at; at += stride)
        trace_by(tracer, (void *const *)((const char *)block + at), stride,
                 shape->descriptor + (shape->adds_size ? size : 0));
}

/* Made at the first allocation, since a kind may be defined under the allocation lock. */
static const struct cgc_layout *layout_of(struct shape *shape)
{
    if (unlikely(shape->layout == NULL))
        shape->layout = cgc_layout_traced(
            1, trace_shape, shape,
            is_self_contained(shape->descriptor) ? CGC_TRACE_ANY_TIME : CGC_TRACE_IN_PAUSE);
    return shape->layout;
}

static const struct shape *shape_of(const struct private_block *block)
{
    uintptr_t offset = (uintptr_t)block->trace_context - (uintptr_t)kinds;
    return offset < sizeof kinds ? block->trace_context : NULL;
}

/* NULL unless the block's kind has a disclaimer. */
static GC_word *condemnation_of(const void *address)
{
    struct private_block block;
    if (!has_disclaimers || !library()->describe(address, &block))
        return NULL;
    const struct shape *shape = shape_of(&block);
    return shape && shape->disclaim ? (GC_word *)((char *)block.start + block.size) - 1 : NULL;
}

void note_disclaimer_due(void *block)
{
    GC_word *is_condemned = condemnation_of(block);
    if (is_condemned)
        *is_condemned = true;
}

static void await_disclaimer(void *block, struct shape *shape);

static void call_disclaimer(void *block, void *shape)
{
    bool has_locked = library()->lock();
    GC_word *is_condemned = condemnation_of(block);
    bool stays = !*is_condemned || ((struct shape *)shape)->disclaim(block);
    *is_condemned = false;
    if (has_locked)
        library()->unlock();
    if (stays)
        await_disclaimer(block, shape);
}

static void await_disclaimer(void *block, struct shape *shape)
{
    finalize_in_order(block, call_disclaimer, shape,
                      shape->is_ordered ? ORDER_HOLDING_OTHERS : ORDER_NONE);
}

EXPORT void GC_register_disclaim_proc(int kind, disclaimer *function, int marks_from_all)
{
    if (kind < BUILT_IN_KINDS || (unsigned)kind >= kind_count || kinds[kind].layout)
        give_up("cgc: GC_register_disclaim_proc needs a new kind that has no blocks yet");
    kinds[kind].disclaim = function;
    kinds[kind].is_ordered = marks_from_all;
    has_disclaimers = true;
}

/* A descriptor that counts from the end expects whole granules. */
static size_t request_in(const struct shape *shape, size_t size)
{
    size = min_size(size, SIZE_MAX / 4);
    if (shape->adds_size)
        size = align_up(size + (GC_all_interior_pointers != 0), GRANULE);
    return max_size(size, WORD) + (shape->disclaim ? WORD : 0);
}

static void *allocate_shaped(size_t size, struct shape *shape, size_t flags)
{
    const struct cgc_layout *layout = shape ? layout_of(shape) : NULL;
    if (layout == NULL)
        return out_of_memory(size);
    void *block = library()->allocate(request_in(shape, size), flags, layout);
    if (block && shape->disclaim)
        await_disclaimer(block, shape);
    return block;
}

static size_t flags_of(int kind)
{
    static const uint8_t flags[BUILT_IN_KINDS] = {
        [KIND_ATOMIC] = SLOT_POINTER_FREE,
        [KIND_UNCOLLECTABLE] = SLOT_KEPT,
        [KIND_ATOMIC_UNCOLLECTABLE] = SLOT_POINTER_FREE | SLOT_KEPT,
    };
    if ((unsigned)kind >= kind_count)
        give_up("cgc: a block was asked for of a kind that GC_new_kind did not return");
    return kind < BUILT_IN_KINDS ? flags[kind] : 0;
}

static void *allocate_of_kind(size_t size, int kind, size_t flags)
{
    flags |= flags_of(kind);
    return kind < BUILT_IN_KINDS ? library()->allocate(padded_request(size), flags, NULL)
                                 : allocate_shaped(size, &kinds[kind], flags);
}

EXPORT void *GC_generic_malloc(size_t size, int kind)
{
    return allocate_of_kind(size, kind, 0);
}

EXPORT void *GC_generic_malloc_uncollectable(size_t size, int kind)
{
    return allocate_of_kind(size, kind, SLOT_KEPT);
}

SAME_AS(GC_generic_malloc, GC_generic_malloc_ignore_off_page);
SAME_AS(GC_generic_malloc, GC_generic_or_special_malloc);
SAME_AS(GC_generic_malloc, GC_debug_generic_or_special_malloc);
SAME_AS(GC_generic_malloc, GC_malloc_kind);
SAME_AS(GC_generic_malloc, GC_malloc_kind_global);

/* The caller has added whatever spare byte it needs. */
EXPORT void GC_generic_malloc_many(size_t size, int kind, void **list)
{
    size_t flags = flags_of(kind);
    struct shape *shape = &kinds[kind];
    if (kind < BUILT_IN_KINDS) {
        library()->allocate_list(size - (size - 1 < LARGEST_SLOT), flags, NULL, list);
    } else if (layout_of(shape) && shape->disclaim == NULL) {
        library()->allocate_list(request_in(shape, size), 0, shape->layout, list);
    } else {
        *list = allocate_shaped(size, shape, 0);
    }
}

EXPORT int GC_get_kind_and_size(const void *address, size_t *size)
{
    struct private_block block = {0};
    library()->describe(address, &block);
    const struct shape *shape = shape_of(&block);
    if (size)
        *size = block.size - (shape && shape->disclaim ? WORD : 0);
    if (shape)
        return (int)(shape - kinds);
    if (block.flags & SLOT_KEPT)
        return block.flags & SLOT_POINTER_FREE ? KIND_ATOMIC_UNCOLLECTABLE : KIND_UNCOLLECTABLE;
    return block.flags & SLOT_POINTER_FREE ? KIND_ATOMIC : KIND_NORMAL;
}

/* It stays empty, so all can share one. */
EXPORT void **GC_new_free_list(void)
{
    static void *free_list[FREE_LIST_WORDS];
    return free_list;
}

/* New blocks are always cleared. */
EXPORT unsigned GC_new_kind(void **free_list, GC_word descriptor, int adds_size, int clears)
{
    (void)free_list;
    (void)clears;
    unsigned kind = kind_count++;
    if (kind >= MOST_KINDS)
        give_up("cgc: GC_new_kind was called for more than 60 kinds");
    kinds[kind].descriptor = descriptor;
    kinds[kind].adds_size = adds_size;
    return kind;
}

EXPORT unsigned GC_new_proc(mark_procedure *procedure)
{
    unsigned index = procedure_count++;
    if (index >= MOST_PROCEDURES)
        give_up("cgc: GC_new_proc was called for more than 55 procedures");
    procedures[index] = procedure;
    return index;
}

SAME_AS(GC_new_free_list, GC_new_free_list_inner);
SAME_AS(GC_new_kind, GC_new_kind_inner);
SAME_AS(GC_new_proc, GC_new_proc_inner);

EXPORT GC_word GC_make_descriptor(const GC_word *bits, size_t length)
{
    while (length > 0 && !has_bit(bits, length - 1))
        length--;
    size_t pointers = 0;
    for (size_t i = 0; i < length; i++)
        pointers += has_bit(bits, i);
    if (pointers < length && length <= WORD_BITS - TAG_BITS) {
        GC_word descriptor = TAG_BITMAP;
        for (size_t i = 0; i < length; i++)
            descriptor |= (GC_word)has_bit(bits, i) << (WORD_BITS - 1 - i);
        return descriptor;
    }
    size_t size = align_up(length, WORD_BITS) / 8;
    struct long_bitmap *bitmap =
        pointers < length ? cgc_malloc_uncollectable(sizeof *bitmap + size) : NULL;
    if (bitmap == NULL)
        return length * WORD | TAG_LENGTH;
    bitmap->length = length;
    memcpy(bitmap->bits, bits, size);
    return procedure_descriptor(LONG_BITMAP_PROCEDURE, (GC_word)bitmap);
}

/* Two threads may both add one, which does no harm. */
static struct shape *typed_shape(GC_word descriptor, size_t stride)
{
    GC_word hash = ((descriptor ^ descriptor >> 32) + stride) * UINT64_C(0x9e3779b97f4a7c15);
    struct shape *_Atomic *bucket = &typed_shapes[hash >> (WORD_BITS - SHAPE_BUCKET_BITS)];
    struct shape *shape = *bucket;
    while (shape && (shape->descriptor != descriptor || shape->stride != stride))
        shape = shape->next;
    if (shape || (shape = GC_malloc(sizeof *shape)) == NULL)
        return shape;
    shape->descriptor = descriptor;
    shape->stride = stride;
    while (!atomic_compare_exchange_weak(bucket, &shape->next, shape)) {
    }
    return shape;
}

static bool covers(GC_word descriptor, size_t size)
{
    return (descriptor & TAG_MASK) == TAG_LENGTH && descriptor >= size;
}

EXPORT void *GC_malloc_explicitly_typed(size_t size, GC_word descriptor)
{
    return covers(descriptor, size) ? GC_malloc(size)
                                    : allocate_shaped(size, typed_shape(descriptor, 0), 0);
}

SAME_AS(GC_malloc_explicitly_typed, GC_malloc_explicitly_typed_ignore_off_page);

EXPORT void *GC_calloc_explicitly_typed(size_t count, size_t stride, GC_word descriptor)
{
    size_t size;
    if (__builtin_mul_overflow(count, stride, &size))
        return out_of_memory(SIZE_MAX);
    return covers(descriptor, stride) || stride % WORD != 0
               ? GC_malloc(size)
               : allocate_shaped(size, typed_shape(descriptor, stride), 0);
}

/* The descriptor is the second word of what the block's first word points to. */
EXPORT void GC_init_gcj_malloc(int index, void *procedure)
{
    if ((unsigned)index >= MOST_PROCEDURES || index == LONG_BITMAP_PROCEDURE)
        give_up("cgc: GC_init_gcj_malloc was given a bad index");
    bool has_locked = library()->lock();
    if (GC_gcj_kind == 0) {
        procedures[index] = procedure;
        GC_word descriptor = (GC_word) - (WORD + INDIRECT_BIAS) | TAG_PER_OBJECT;
        GC_gcj_kind = GC_gcj_debug_kind = (int)GC_new_kind(NULL, descriptor, false, true);
    }
    if (has_locked)
        library()->unlock();
}

EXPORT void *GC_gcj_malloc(size_t size, void *type)
{
    void **block = GC_generic_malloc(size, GC_gcj_kind);
    if (block)
        *block = type;
    return block;
}

SAME_AS(GC_gcj_malloc, GC_gcj_malloc_ignore_off_page);
SAME_AS(GC_gcj_malloc, GC_debug_gcj_malloc);

EXPORT struct cgc_tracer *GC_mark_and_push(void *pointer, struct cgc_tracer *stack)
{
    cgc_trace(stack, pointer);
    return stack;
}

static void push_nothing(void)
{
}

EXPORTED_SETTING(roots_function *, push_other_roots, push_nothing)

bool has_other_roots(void)
{
    return GC_push_other_roots != NULL && GC_push_other_roots != push_nothing;
}

void trace_other_roots(struct cgc_tracer *tracer)
{
    current_tracer = tracer;
    if (has_other_roots())
        GC_push_other_roots();
    current_tracer = NULL;
}

EXPORT void GC_push_all(void *start, void *end)
{
    if (current_tracer && start < end)
        cgc_trace_range(current_tracer, start, (size_t)((char *)end - (char *)start));
}

SAME_AS(GC_push_all, GC_push_all_eager);
SAME_AS(GC_push_all, GC_push_conditional);

EXPORT void GC_set_mark_bit(const void *block)
{
    GC_word *is_condemned = condemnation_of(block);
    if (is_condemned)
        *is_condemned = false;
    if (current_tracer)
        cgc_trace(current_tracer, block);
}

EXPORT int GC_is_marked(const void *address)
{
    struct private_block block;
    const GC_word *is_condemned = condemnation_of(address);
    return library()->describe(address, &block) && block.is_marked &&
           !(is_condemned && *is_condemned);
}

struct enumeration {
    void (*visit)(void *block, size_t size, void *context);
    void *context;
};

static bool enumerate(void *block, size_t size, const struct cgc_layout *layout, void *context)
{
    (void)size;
    (void)layout;
    const struct enumeration *enumeration = context;
    enumeration->visit(block, GC_size(block), enumeration->context);
    return true;
}

EXPORT void GC_enumerate_reachable_objects_inner(void (*visit)(void *, size_t, void *),
                                                 void *context)
{
    static char format[] = "GC Warning: the reachable blocks could not be listed\n";
    if (cgc_each_block(enumerate, &(struct enumeration){visit, context}) != 0)
        warn(format, 0);
}
