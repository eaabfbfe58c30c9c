/* Runs while the world is stopped. */
#include "roots/survey.h"

#include "os/proc/file.h"
#include "os/region.h"
#include "os/syscall.h"
#include "roots/roots.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/sysinfo.h>

enum { MOST_DETAIL_READS = 3 };

static struct region table = {.limit = 4 * GIB}, names = {.limit = 4 * GIB};

static struct {
    size_t count, name_bytes;
    int detail_reads;
    bool has_details;
    uint64_t swap_at_details;
} survey;

static struct mapping *mappings(void)
{
    return (struct mapping *)table.start;
}

struct mapping *survey_end(void)
{
    return mappings() + survey.count;
}

struct mapping *survey_from(uintptr_t address)
{
    size_t low = 0, high = survey.count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (mappings()[middle].entry.range.end <= address)
            low = middle + 1;
        else
            high = middle;
    }
    return mappings() + low;
}

struct mapping *survey_at(uintptr_t address)
{
    struct mapping *mapping = survey_from(address);
    return mapping < survey_end() && mapping->entry.range.start <= address ? mapping : NULL;
}

bool mapping_is_plain(const struct mapping *mapping)
{
    const struct maps_entry *entry = &mapping->entry;
    return entry->backing == BACKING_ANONYMOUS && !entry->shared &&
           entry->protection == (PROT_READ | PROT_WRITE);
}

static const char *keep_name(const char *name)
{
    if (*name == '\0')
        return "";
    if (survey.count != 0 && strcmp(name, survey_end()[-1].entry.name) == 0)
        return survey_end()[-1].entry.name;
    size_t size = strlen(name) + 1, offset = survey.name_bytes;
    if (!region_grow(&names, offset + size))
        return NULL;
    survey.name_bytes += size;
    return memcpy(names.start + offset, name, size);
}

static bool append(struct maps_entry entry, struct range part, bool is_ours)
{
    if (range_size(part) == 0)
        return true;
    entry.range = part;
    entry.name = keep_name(entry.name);
    if (entry.name == NULL || !region_grow(&table, (survey.count + 1) * sizeof(struct mapping)))
        return false;
    mappings()[survey.count++] = (struct mapping){.entry = entry, .is_ours = is_ours};
    return true;
}

/* Empty, and at the end of `range`, if no region is in it. */
static struct range first_part_of_ours(struct range range)
{
    struct range first = {range.end, range.end};
    for (const struct region *region = region_list(); region; region = region->next) {
        struct range part = range_overlap(region_range(region), range);
        if (range_size(part) != 0 && part.start < first.start)
            first = part;
    }
    return first;
}

/* The kernel may have merged one of the program's mappings with a region. */
static enum skip_reason add(struct maps_entry entry)
{
    struct range rest = entry.range;
    if (survey.count != 0) /* a region that grows during the reading can be listed twice */
        rest.start = max_size(rest.start, survey_end()[-1].entry.range.end);
    while (rest.start < rest.end) {
        struct range ours = first_part_of_ours(rest);
        if (!append(entry, (struct range){rest.start, ours.start}, false) ||
            !append(entry, ours, true))
            return SKIP_NO_MEMORY;
        rest.start = ours.end;
    }
    return SKIP_NONE;
}

enum skip_reason roots_survey(void)
{
    memset(&survey, 0, sizeof survey);
    enum skip_reason failure = SKIP_NONE;
    struct proc_file file;
    proc_open(&file, PROC_SELF "maps");
    for (const char *line; failure == SKIP_NONE && (line = proc_next_line(&file));) {
        struct maps_entry entry;
        failure = maps_parse_entry(line, &entry) ? add(entry) : SKIP_NO_PROC;
    }
    bool complete = proc_close(&file) && survey.count != 0;
    return failure == SKIP_NONE && !complete ? SKIP_NO_PROC : failure;
}

/* On the whole machine. */
static uint64_t swap_in_use(void)
{
    struct sysinfo system = {0};
    return os_syscall(SYS_sysinfo, &system) == 0 ? system.totalswap - system.freeswap : UINT64_MAX;
}

static void read_details(void)
{
    survey.detail_reads++;
    survey.swap_at_details = swap_in_use();
    struct proc_file file;
    struct maps_entry entry = {0};
    proc_open(&file, PROC_SELF "smaps");
    for (const char *line; (line = proc_next_line(&file));) {
        if (maps_parse_entry(line, &entry))
            continue;
        EACH_MAPPING (mapping, entry.range)
            maps_parse_detail(line, &mapping->details);
    }
    survey.has_details = proc_close(&file);
}

bool survey_read_details(void)
{
    if (survey.detail_reads == 0)
        read_details();
    return survey.has_details;
}

/* The kernel goes on swapping while the world is stopped, so the details can go stale. */
bool survey_may_be_swapped(const struct mapping *mapping)
{
    uint64_t swap = swap_in_use();
    if (swap == 0)
        return false;
    if (!survey.has_details || swap != survey.swap_at_details) {
        if (survey.detail_reads == MOST_DETAIL_READS)
            return true;
        read_details();
    }
    return !survey.has_details || !mapping->details.tells_swapped ||
           mapping->details.has_swapped_pages;
}

/* gVisor counts no page of a file's mapping as private, even if it was written. */
static bool details_show_written_data(void)
{
    const struct mapping *data = survey_at((uintptr_t)&table); /* initialised, and written since */
    return data && data->details.has_private_pages;
}

bool survey_is_known_empty(const struct mapping *mapping)
{
    const struct maps_details *details = &mapping->details;
    return survey_read_details() && details->tells_private && details->tells_swapped &&
           !details->has_private_pages &&
           (mapping->entry.backing == BACKING_ANONYMOUS || details_show_written_data());
}

bool survey_may_have_fault_handler(void)
{
    bool found = !survey_read_details();
    EACH_MAPPING (mapping, ALL_ADDRESSES)
        found |= mapping->details.has_fault_handler;
    return found;
}

bool survey_repeat(struct mapping *mapping, size_t copies)
{
    if (!region_grow(&table, (survey.count + copies) * sizeof *mapping))
        return false;
    memmove(mapping + copies, mapping, (size_t)(survey_end() - mapping) * sizeof *mapping);
    for (size_t i = 1; i < copies; i++)
        mapping[i] = *mapping;
    survey.count += copies;
    return true;
}
