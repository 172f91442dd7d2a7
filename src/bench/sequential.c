/*
 * Writes a new file and reads it back, 1 MiB at a time, on the mount and by O_DIRECT on the host.
 * The whole file is held in memory, so that the clock never stops: in a pause for making or
 * checking data, the daemon could write back or read ahead for nothing.
 */
#include "base/clock.h"
#include "base/size.h"
#include "base/util.h"
#include "bench/bench.h"
#include "bench/content.h"
#include "bench/progress.h"
#include "bench/scratch.h"
#include "bench/site.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FILE_NAME "sequential"

enum side {
    HOST,
    MOUNT,
    SIDES,
};

struct sequential {
    const struct bench_options *options;
    struct site site;
    struct progress progress;
    struct scratch scratches[SIDES];
    struct report_row *rows[2][SIDES]; /* reading, then writing */
    char *data;
    uint64_t size;
    struct report report;
};

static int read_counters(const struct sequential *run, enum side side, struct counters *counters,
                         struct error *error)
{
    struct mount_stats stats = {0};
    int rc = side == MOUNT ? mount_read_stats(run->site.root, &stats, error) : 0;
    *counters = stats.counters;
    if (side == HOST)
        site_own_traffic(counters);
    return rc;
}

static int transfer(struct sequential *run, int fd, bool write, struct histogram *latency)
{
    for (uint64_t at = 0; at < run->size; at += MIB) {
        uint64_t start = clock_ns();
        ssize_t moved = write ? pwrite(fd, run->data + at, MIB, (off_t)at)
                              : pread(fd, run->data + at, MIB, (off_t)at);
        if (moved != MIB)
            return moved < 0 ? error_errno() : write ? -ENOSPC : -EIO;
        histogram_add(latency, clock_ns() - start);
        if (progress_step(&run->progress, (double)at / (double)run->size, NULL))
            return -EINTR;
    }
    return write && fsync(fd) ? error_errno() : 0;
}

static int measure(struct sequential *run, enum side side, bool write, struct error *error)
{
    struct report_row *row = run->rows[write][side];
    const struct scratch *scratch = &run->scratches[side];
    progress_label(&run->progress, "%s, round %u of %u", row->name, row->rounds + 1,
                   run->options->rounds);
    struct counters before, after;
    int rc = read_counters(run, side, &before, error);
    if (rc)
        return rc;
    int flags = write ? O_WRONLY | O_CREAT | O_EXCL : O_RDONLY;
    int fd = openat(scratch->fd, FILE_NAME, flags | O_CLOEXEC, 0600);
    if (fd < 0)
        return scratch_fail(scratch, "open", FILE_NAME, error_errno(), error);
    if (side == HOST)
        site_use_direct(&run->site, fd, &run->report);

    uint64_t cpu_start = clock_thread_ns(), start = clock_ns(), calls = run->size / MIB;
    rc = transfer(run, fd, write, &row->latency);
    struct tally tally = {calls, run->size, calls, clock_ns() - start,
                          clock_thread_ns() - cpu_start};
    close(fd);
    if (rc)
        return scratch_fail(scratch, write ? "write" : "read", FILE_NAME, rc, error);
    rc = read_counters(run, side, &after, error);
    counters_add_change(&row->counters, &before, &after);
    report_add_round(row, &tally);
    return rc;
}

static int read_back(struct sequential *run, enum side side, uint32_t version, struct error *error)
{
    const struct scratch *scratch = &run->scratches[side];
    memset(run->data, 0, run->size);
    int rc = measure(run, side, false, error);
    if (rc)
        return rc;
    size_t right = content_match(run->data, run->size, run->options->seed, 0, version);
    if (right < run->size)
        return error_set(error, -EILSEQ, "wrong byte at offset %zu of %s/" FILE_NAME, right,
                         scratch->path);
    if (unlinkat(scratch->fd, FILE_NAME, 0) || fsync(scratch->fd))
        return scratch_fail(scratch, "remove", FILE_NAME, error_errno(), error);
    return 0;
}

static int run_rounds(struct sequential *run, struct error *error)
{
    int rc = scratch_make(&run->scratches[HOST], run->site.host_dir, error);
    if (!rc)
        rc = scratch_make(&run->scratches[MOUNT], run->options->dir, error);
    for (unsigned round = 0; !rc && round < run->options->rounds; round++) {
        content_fill(run->data, run->size, run->options->seed, 0, round);
        for (unsigned turn = round; !rc && turn < round + SIDES; turn++)
            rc = measure(run, turn % SIDES, true, error);
        for (unsigned turn = round; !rc && turn < round + SIDES; turn++)
            rc = read_back(run, turn % SIDES, round, error);
    }
    return rc;
}

static void describe(struct sequential *run)
{
    static const char *const NAMES[2][SIDES] = {{"direct-read", "mount-read"},
                                                {"direct-write", "mount-write"}};
    struct report *report = &run->report;
    struct counters probe;
    report->options = run->options;
    report->workload = "sequential";
    report->bulk = true;
    snprintf(report->title, sizeof(report->title),
             "1 MiB writes of a new file of %s with a final fsync, and 1 MiB reads of it",
             size_format(run->size).text);
    for (unsigned write = 0; write < 2; write++) {
        for (enum side side = HOST; side < SIDES; side++) {
            struct report_row *row = run->rows[write][side] =
                report_add_row(report, NAMES[write][side]);
            row->baseline = run->rows[write][HOST];
            row->has_daemon = side == MOUNT;
            row->knows_hits = side == MOUNT && !write;
            row->knows_traffic = side == MOUNT || site_own_traffic(&probe);
        }
    }
    site_describe(&run->site, true, report);
    if (report->cache_size > run->size / 4)
        report_note(report, "The cache is over a quarter of the file, which flatters mount-read.");
}

static int prepare(struct sequential *run, struct error *error)
{
    run->size = max_u64(bench_scaled(run->options, GIB / MIB), 2) * MIB;
    int rc = site_open(run->options, &run->site, error);
    if (!rc)
        rc = site_check_space(&run->site, run->options, run->size, run->size, error);
    if (rc)
        return rc;
    if (run->size < site_available_memory())
        run->data = aligned_alloc(BLOCK_BYTES, run->size);
    if (!run->data)
        return error_set(error, -ENOMEM, "the benchmark needs %s of free memory; lower --scale",
                         size_format(run->size).text);
    describe(run);
    return 0;
}

int bench_sequential(const struct bench_options *options, FILE *out, struct error *error)
{
    struct sequential *run = calloc(1, sizeof(*run));
    if (!run)
        return error_set(error, -ENOMEM, "out of memory");
    run->options = options;
    int rc = prepare(run, error);
    if (!rc) {
        progress_start(&run->progress);
        rc = run_rounds(run, error);
        scratch_remove(&run->scratches[HOST]);
        scratch_remove(&run->scratches[MOUNT]);
        progress_finish(&run->progress);
    }
    if (!rc)
        rc = report_print(&run->report, out, error);
    free(run->data);
    free(run);
    return rc;
}
