#include "cli/receive/stats_page.h"

#include "base/skip.h"
#include "base/writer.h"
#include "cli/text.h"

#include <string.h>

/* The key's ending gives the unit. Dashboards hold the metrics' names: add to them, change none. */
static const struct figure {
    const char *key, *label, *metric;
} figures[] = {
    {"heap_bytes", "Heap in use", "heap_bytes"},
    {"resident_heap_bytes", "Heap resident, at most", "resident_heap_bytes"},
    {"peak_heap_bytes", "Heap at its peak", "peak_heap_bytes"},
    {"live_bytes", "Reachable at the last collection", "live_bytes"},
    {"reclaimed_bytes", "Reclaimed", "reclaimed_bytes_total"},
    {"reclaimed_blocks", "Blocks reclaimed", "reclaimed_blocks_total"},
    {"collections", "Collections", "collections_total"},
    {"skipped_collections", "Collections skipped", NULL},
    {"pauses", "Pauses", NULL},
    {"total_pause_ms", "Paused in all", NULL},
    {"p50_pause_ms", "Median pause", NULL},
    {"p99_pause_ms", "99th percentile of pauses", NULL},
    {"max_pause_ms", "Longest pause", "max_pause_seconds"},
    {"hidden_blocks", "Hidden blocks", "hidden_blocks_total"},
    {"double_frees", "Double frees", "double_frees_total"},
    {"invalid_frees", "Invalid frees", "invalid_frees_total"},
};

static double number_at(json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

static const char *text_at(json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static void print_figure(FILE *out, const struct figure *figure, double value)
{
    char buffer[32];
    struct writer size = WRITER_TO_ARRAY(buffer);
    fprintf(out, "%-34s", figure->label);
    if (g_str_has_suffix(figure->key, "_bytes")) {
        writer_size(&size, (uint64_t)value);
        fprintf(out, "%s\n", writer_string(&size));
    } else {
        fprintf(out, g_str_has_suffix(figure->key, "_ms") ? "%.3f ms\n" : "%.0f\n", value);
    }
}

void stats_page_text(FILE *out, json_t *document)
{
    text_print(out, "Process %.0f (%s) ", number_at(document, "pid"), text_at(document, "program"));
    if (!json_is_true(json_object_get(document, "collecting")))
        text_line(out, "is NOT collecting: %s.", text_at(document, "explanation") ?: "unknown");
    else if (number_at(document, "collections") == 0)
        text_line(out, "is collecting, but has needed no collection yet.");
    else
        text_line(out, "is collecting.");
    fputc('\n', out);
    for (size_t i = 0; i < COUNT_OF(figures); i++)
        print_figure(out, &figures[i], number_at(document, figures[i].key));
    for (enum skip_reason reason = SKIP_NONE + 1; reason < SKIP_REASON_COUNT; reason++) {
        double skips = number_at(json_object_get(document, "skip_reasons"), skip_key(reason));
        if (skips > 0)
            fprintf(out, "%.0f skipped: %s.\n", skips, skip_explanation(reason));
    }
    const char *key;
    json_t *value;
    json_object_foreach(document, key, value)
    {
        if (g_str_has_suffix(key, "_problem") && json_is_string(value))
            text_line(out, "Pauses are longer than they could be: %s.", json_string_value(value));
    }
}

struct page {
    FILE *out;
    const char *labels; /* that every sample has */
};

static void declare(const struct page *page, const char *name, const char *type, const char *help)
{
    fprintf(page->out, "# HELP cgc_%s %s.\n# TYPE cgc_%s %s\n", name, help, name, type);
}

/* `label` may be NULL. */
static void print_sample(const struct page *page, const char *name, const char *label,
                         const char *label_value, double value)
{
    fprintf(page->out, "cgc_%s{%s", name, page->labels);
    if (label)
        fprintf(page->out, ",%s=\"%s\"", label, label_value);
    fprintf(page->out, "} %.15g\n", value);
}

static char *common_labels(json_t *document)
{
    GString *labels = g_string_new(NULL);
    g_string_printf(labels, "pid=\"%.0f\",program=\"", number_at(document, "pid"));
    for (const char *letter = text_at(document, "program"); *letter; letter++) {
        if (*letter == '"' || *letter == '\\')
            g_string_append_c(labels, '\\');
        if (g_ascii_iscntrl(*letter))
            g_string_append_printf(labels, "\\\\x%02x", *letter);
        else
            g_string_append_c(labels, *letter);
    }
    return g_string_free(g_string_append_c(labels, '"'), FALSE);
}

/* Every reason has a sample, so that a rate or an alert sees its first occurrence. */
static void print_reasons(const struct page *page, json_t *document)
{
    const char *present = text_at(document, "reason");
    declare(page, "not_collecting", "gauge", "1 for the reason why the process is not collecting");
    print_sample(page, "not_collecting", "reason", "mode", g_strcmp0(present, "mode") == 0);
    for (enum skip_reason reason = SKIP_NONE + 1; reason < SKIP_REASON_COUNT; reason++)
        print_sample(page, "not_collecting", "reason", skip_key(reason),
                     g_strcmp0(present, skip_key(reason)) == 0);
    declare(page, "skipped_collections_total", "counter", "Collections skipped");
    for (enum skip_reason reason = SKIP_NONE + 1; reason < SKIP_REASON_COUNT; reason++)
        print_sample(page, "skipped_collections_total", "reason", skip_key(reason),
                     number_at(json_object_get(document, "skip_reasons"), skip_key(reason)));
}

static double in_base_unit(json_t *document, const char *key)
{
    return number_at(document, key) / (g_str_has_suffix(key, "_ms") ? 1000 : 1);
}

static void print_pauses(const struct page *page, json_t *document)
{
    static const char *const quantiles[][2] = {
        {"0.5", "p50_pause_ms"}, {"0.9", "p90_pause_ms"}, {"0.99", "p99_pause_ms"}};
    declare(page, "pause_seconds", "summary", "Pauses since the process started");
    for (size_t i = 0; i < COUNT_OF(quantiles); i++)
        print_sample(page, "pause_seconds", "quantile", quantiles[i][0],
                     in_base_unit(document, quantiles[i][1]));
    print_sample(page, "pause_seconds_sum", NULL, NULL, in_base_unit(document, "total_pause_ms"));
    print_sample(page, "pause_seconds_count", NULL, NULL, number_at(document, "pauses"));
}

void stats_page_prometheus(FILE *out, json_t *document)
{
    g_autofree char *labels = common_labels(document);
    struct page page = {out, labels};
    declare(&page, "collecting", "gauge", "Whether the process reclaims what it leaks");
    print_sample(&page, "collecting", NULL, NULL,
                 json_is_true(json_object_get(document, "collecting")));
    print_reasons(&page, document);
    for (const struct figure *figure = figures; figure < figures + COUNT_OF(figures); figure++) {
        if (!figure->metric)
            continue;
        declare(&page, figure->metric,
                g_str_has_suffix(figure->metric, "_total") ? "counter" : "gauge", figure->label);
        print_sample(&page, figure->metric, NULL, NULL, in_base_unit(document, figure->key));
    }
    print_pauses(&page, document);
}
