#include "api/public/entry.h"
#include "api/purge_thread.h"
#include "base/options.h"
#include "base/say.h"
#include "inspect/inspect.h"
#include "os/output.h"

static void complain(const char *sentence)
{
    say("cgc_set_options: %s", sentence);
}

/* Blocks that exist were allocated, freed and recorded under the old value. */
static bool stays(const char *key, size_t before, size_t after)
{
    if (before != after)
        say("cgc_set_options: '%s' cannot change while the program runs; set it in "
            "cgc_startup_options or CGC_OPTIONS",
            key);
    return before == after;
}

static void adopt(struct options *wanted)
{
    if (wanted->interior != options.interior || wanted->align != options.align ||
        wanted->tags != options.tags)
        collector_distrust_marks();
    if (wanted->summary && !options.summary)
        output_hold_errors(true);
    output_anchor_path(wanted->stats);
    output_anchor_path(wanted->output);
    output_anchor_path(wanted->log);
    options = *wanted;
    inspect_reconfigure();
    collector_configure();
}

EXPORT int cgc_set_options(const char *text)
{
    static struct options wanted; /* too big for a small stack */
    process_start();
    collector_lock();
    wanted = options;
    bool valid = text && options_parse(&wanted, text, complain) &&
                 stays("mode", options.mode, wanted.mode) &&
                 stays("verify", options.verify, wanted.verify);
    if (valid)
        adopt(&wanted);
    collector_unlock();
    purge_thread_start();
    return status_of(valid ? 0 : EINVAL);
}
