#include "bench/bench.h"

#include "base/size.h"
#include "bench/compare.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static void describe(const struct rig *rig)
{
    const struct workload *workload = rig->workload;
    struct report *report = rig->report;
    report->options = rig->options;
    report->workload = workload->name;
    report->whole = workload->period != 0;
    memcpy(report->title, workload->title, sizeof(report->title));
    site_describe(rig->site, rig_uses(rig, PLACE_DIRECT) || rig_uses(rig, PLACE_CACHED), report);

    uint64_t defined = workload->cache_size, actual = report->cache_size;
    if (defined && max_u64(defined, actual) - min_u64(defined, actual) > defined / 50)
        report_note(report, "The workload is defined with a cache of %s%s; this mount has %s.",
                    size_format(defined).text, rig->options->scale < 1 ? " at this scale" : "",
                    size_format(actual).text);
}

static int run(struct rig *rig, FILE *out, struct error *error)
{
    describe(rig);
    progress_start(rig->progress);
    int rc = rig_open(rig, error);
    if (!rc)
        rc = compare_readers(rig, error);
    progress_erase(rig->progress);
    rig_close(rig);
    progress_finish(rig->progress);
    return rc ? rc : report_print(rig->report, out, error);
}

int bench_compare(const struct bench_options *options, workload_opener *open_workload, FILE *out,
                  struct error *error)
{
    struct site site;
    struct workload workload;
    int rc = site_open(options, &site, error);
    if (!rc)
        rc = open_workload(options, site.stats.cache_size, &workload, error);
    if (rc)
        return rc;

    struct progress progress;
    struct rig rig = {.options = options,
                      .site = &site,
                      .workload = &workload,
                      .progress = &progress,
                      .report = calloc(1, sizeof(struct report)),
                      .chosen = options->readers};
    rc = rig.report ? run(&rig, out, error) : error_set(error, -ENOMEM, "out of memory");
    free(rig.report);
    workload_close(&workload);
    return rc;
}
