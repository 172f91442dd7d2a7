#include "bench/rig.h"

#include "base/size.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>

/* Address space for host-mmap beyond the files' first size, for what is appended. */
#define MAP_SLACK (256 * GIB)

bool rig_uses(const struct rig *rig, enum place place)
{
    for (enum reader_id id = 0; id < READER_COUNT; id++)
        if (rig->chosen >> id & 1 && READER_KINDS[id].place == place)
            return true;
    return false;
}

enum reader_id rig_quickest(enum place place)
{
    static const enum reader_id QUICKEST[PLACE_COUNT] = {READER_PAGE_LRU_BATCHED, READER_HOST,
                                                         READER_PEER, READER_GATHER};
    return QUICKEST[place];
}

static bool host_copy_is_shared(const struct rig *rig)
{
    return !rig->workload->writes && rig_uses(rig, PLACE_DIRECT) && rig_uses(rig, PLACE_CACHED);
}

static int check_space(const struct rig *rig, struct error *error)
{
    uint64_t bytes = copy_bytes(rig->workload) + rig->workload->growth;
    unsigned host_copies =
        rig_uses(rig, PLACE_DIRECT) + rig_uses(rig, PLACE_CACHED) - host_copy_is_shared(rig);
    int rc = site_check_space(rig->site, rig->options, rig_uses(rig, PLACE_GRAINFS) * bytes,
                              host_copies * bytes, error);
    if (!rc && rig_uses(rig, PLACE_PEER))
        rc = scratch_check_space(rig->options->peer_dir, bytes, error);
    if (!rc && rig_uses(rig, PLACE_CACHED) && bytes > site_available_memory())
        report_warn(rig->report, "The files (%s) do not fit in memory, so the host readers miss.",
                    size_format(bytes).text);
    return rc;
}

static int make_copy(struct rig *rig, enum place place, struct error *error)
{
    static const char *const NAMES[PLACE_COUNT] = {"page-lru", "the host", "the peer", "grainfs"};
    const char *parents[PLACE_COUNT] = {rig->site->host_dir, rig->site->host_dir,
                                        rig->options->peer_dir, rig->options->dir};
    struct copy *copy = &rig->copies[place];
    copy_init(copy, rig->workload, rig->options->seed);
    if (place == PLACE_CACHED && host_copy_is_shared(rig))
        return copy_share(copy, &rig->copies[PLACE_DIRECT], error);
    progress_label(rig->progress, "writing the files for %s", NAMES[place]);
    return copy_write(copy, parents[place], rig->progress, error);
}

static int open_lru(struct rig *rig, struct error *error)
{
    const struct copy *copy = &rig->copies[PLACE_DIRECT];
    progress_erase(rig->progress);
    for (unsigned i = 0; copy->paths[i]; i++) {
        if (!host_copy_is_shared(rig))
            posix_fadvise(copy->fds[i], 0, 0, POSIX_FADV_DONTNEED);
        site_use_direct(rig->site, copy->fds[i], rig->report);
    }
    int rc = page_lru_open(copy->fds, rig->workload->file_count, rig->site->stats.cache_size,
                           rig->options->threads, &rig->lru);
    if (rc)
        return error_set(error, rc, "cannot make page-lru's cache: %s", error_name(rc));
    if (!page_lru_has_ring(rig->lru))
        report_warn(rig->report, "io_uring is refused, so page-lru's misses are not concurrent.");
    return 0;
}

static int open_reader(struct rig *rig, enum reader_id id, struct error *error)
{
    const struct workload *workload = rig->workload;
    const struct copy *copy = &rig->copies[READER_KINDS[id].place];
    if (id == READER_SHIM)
        return child_start(&rig->child, &rig->stage, copy->paths, workload->writes, error);
    uint64_t reach = 0;
    for (unsigned i = 0; i < workload->file_count; i++)
        reach = max_u64(reach, workload->files[i].size + (workload->growth ? MAP_SLACK : 0));
    return bench_reader_open(&rig->readers[id], id, copy->paths, reach, workload->writes, rig->lru,
                             error);
}

static int load_kernel_cache(struct rig *rig, enum place place, struct error *error)
{
    char *maps[WORKLOAD_MAX_FILES];
    for (unsigned i = 0; i < WORKLOAD_MAX_FILES; i++)
        maps[i] = rig->readers[READER_HOST_MMAP].files[i].map;
    progress_label(rig->progress, "filling the kernel's cache");
    return copy_load(&rig->copies[place], place == PLACE_CACHED && maps[0] ? maps : NULL,
                     rig->progress, error);
}

static int open_place(struct rig *rig, enum place place, struct error *error)
{
    int rc = make_copy(rig, place, error);
    if (!rc && place == PLACE_DIRECT)
        rc = open_lru(rig, error);
    for (enum reader_id id = 0; !rc && id < READER_COUNT; id++)
        if (READER_KINDS[id].place == place && (rig->chosen >> id & 1 || id == rig_quickest(place)))
            rc = open_reader(rig, id, error);
    if (!rc && (place == PLACE_CACHED || place == PLACE_PEER))
        rc = load_kernel_cache(rig, place, error);
    return rc;
}

int rig_open(struct rig *rig, struct error *error)
{
    const struct bench_options *options = rig->options;
    int rc = check_space(rig, error);
    if (rc)
        return rc;
    rc = stage_create(&rig->stage, options->threads,
                      options->batch ? options->batch : rig->workload->batch,
                      rig->workload->largest);
    if (!rc)
        rc = crew_open(&rig->stage, &rig->crew);
    if (rc)
        return error_set(error, rc, "cannot start %u threads: %s", options->threads,
                         error_name(rc));
    for (enum place place = 0; !rc && place < PLACE_COUNT; place++)
        if (rig_uses(rig, place))
            rc = open_place(rig, place, error);
    return rc;
}

void rig_close(struct rig *rig)
{
    child_stop(&rig->child);
    crew_close(rig->crew);
    stage_close(&rig->stage);
    for (enum reader_id id = 0; id < READER_COUNT; id++)
        bench_reader_close(&rig->readers[id]);
    page_lru_close(rig->lru);
    for (unsigned place = PLACE_COUNT; place--;)
        copy_close(&rig->copies[place]);
}

/* A step lasts from the first thread's start to the last one's end. */
static void tally_stage(const struct stage *stage, struct tally *tally, struct histogram *latency)
{
    uint64_t start = UINT64_MAX, end = 0;
    for (unsigned index = 0; index < stage->threads; index++) {
        const struct lane *lane = stage_lane(stage, index);
        start = min_u64(start, lane->start_ns);
        end = max_u64(end, lane->end_ns);
        tally->calls += lane->count;
        tally->timed_calls += lane->timed;
        tally->cpu_ns += lane->cpu_ns;
        for (uint32_t i = 0; i < lane->count; i++)
            tally->bytes += lane->requests[i].size;
        for (uint32_t i = 0; latency && i < lane->sample_count; i++)
            histogram_add(latency, lane->samples[i]);
    }
    tally->ns += end - start;
}

static int step(struct rig *rig, enum reader_id id, uint64_t limit, struct error *error)
{
    struct copy *copy = &rig->copies[READER_KINDS[id].place];
    int rc = copy_fill_stage(copy, &rig->stage, limit, error);
    if (!rc && id == READER_SHIM)
        rc = child_perform(&rig->child, error);
    else if (!rc)
        crew_perform(rig->crew, &rig->readers[id]);
    if (rc)
        return rc;
    rc = copy_check_stage(copy, &rig->stage, error);
    if (rc)
        error_prefix(error, READER_KINDS[id].name);
    return rc;
}

int rig_play(struct rig *rig, enum reader_id id, uint64_t count, uint64_t limit_ns,
             struct tally *tally, struct histogram *latency, struct error *error)
{
    const struct tally before = *tally;
    while (tally->calls - before.calls < count && tally->ns - before.ns < limit_ns) {
        uint64_t done = tally->calls - before.calls;
        double share =
            fmax((double)done / (double)count, (double)(tally->ns - before.ns) / (double)limit_ns);
        int rc = progress_step(rig->progress, share, error);
        if (!rc)
            rc = step(rig, id, count - done, error);
        if (rc)
            return rc;
        tally_stage(&rig->stage, tally, latency);
    }
    return 0;
}

int rig_flush(struct rig *rig, enum place place, struct error *error)
{
    if (!rig->workload->writes)
        return 0;
    int rc = place == PLACE_DIRECT ? page_lru_flush(rig->lru) : 0;
    if (rc)
        return error_set(error, rc, "page-lru cannot write back to %s: %s",
                         rig->copies[place].scratch.path, error_name(rc));
    return copy_sync(&rig->copies[place], error);
}

int rig_counters(const struct rig *rig, enum place place, struct counters *counters,
                 struct error *error)
{
    *counters = (struct counters){0};
    if (place == PLACE_DIRECT) {
        struct page_lru_counters lru = page_lru_counters(rig->lru);
        *counters = (struct counters){.hits = lru.hits,
                                      .misses = lru.misses,
                                      .read_bytes = lru.read_bytes,
                                      .write_bytes = lru.write_bytes};
    } else if (place == PLACE_CACHED) {
        site_own_traffic(counters);
    } else if (place == PLACE_GRAINFS) {
        struct mount_stats stats;
        int rc = mount_read_stats(rig->site->root, &stats, error);
        if (rc)
            return rc;
        *counters = stats.counters;
    }
    return 0;
}
