/*
 * The memory traffic of training a network, after "CachedArrays: Optimizing Data Movement for
 * Heterogeneous Memory Systems", with none of its hints and then with each of its steps added.
 *
 * Every tensor is a file. A step reads its inputs, computes, and writes its output. It computes for
 * a fixed time, and checks the inputs and makes the output within that time.
 */
#include "base/clock.h"
#include "base/size.h"
#include "base/util.h"
#include "bench/bench.h"
#include "bench/content.h"
#include "bench/progress.h"
#include "bench/scratch.h"
#include "bench/site.h"
#include "grainfs.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#define LAYERS 32
#define TENSORS (2 * LAYERS) /* the activations, then their gradients */
#define CACHES_OF_ACTIVATIONS 3
#define COMPUTE_DEFAULT GIB /* bytes a second */
#define INPUTS_MAX 2

/* The largest calls that libgrainfs serves in-process, and that the kernel passes on whole. */
#define READ_BYTES (128 * KIB)
#define WRITE_BYTES MIB

/* Each gives the hints of those before it too. */
enum mode {
    MODE_NONE,
    MODE_LOCAL,
    MODE_RETIRE,
    MODE_PREFETCH,
    MODES,
};

static const char *const MODE_NAMES[MODES] = {"none", "local", "retire", "prefetch"};

struct tensor {
    char name[16];
    int fd;
    grainfs_file *file;
};

struct train {
    const struct bench_options *options;
    struct site site;
    struct progress progress;
    struct scratch scratch;
    struct tensor tensors[TENSORS];
    unsigned opened;
    uint64_t compute; /* bytes a second */
    uint64_t size;    /* of each tensor */
    char *buffers;    /* the inputs, then the output */
    enum mode mode;   /* of this turn */
    uint32_t iteration;
    bool timed;
    struct report report;
    struct error *error;
};

static uint32_t version_of(const struct train *run, unsigned tensor)
{
    return run->iteration * TENSORS + tensor;
}

static int fail(const struct train *run, const char *verb, unsigned tensor, int code)
{
    return scratch_fail(&run->scratch, verb, run->tensors[tensor].name, code, run->error);
}

/* Gives the hint if this turn's mode has come as far as `from`. */
static int hint(const struct train *run, enum mode from, enum grainfs_hint verb, unsigned tensor)
{
    int rc = run->mode >= from ? grainfs_hint(run->tensors[tensor].file, verb, 0, run->size) : 0;
    return rc ? fail(run, "give a hint for", tensor, rc) : 0;
}

static int transfer(const struct train *run, unsigned tensor, char *buffer, bool write)
{
    const struct tensor *own = &run->tensors[tensor];
    for (uint64_t at = 0; at < run->size;) {
        size_t size = min_u64(run->size - at, write ? WRITE_BYTES : READ_BYTES);
        ssize_t moved = write ? pwrite(own->fd, buffer + at, size, (off_t)at)
                              : grainfs_pread(own->file, buffer + at, size, at);
        if (moved < 0 && write)
            return fail(run, "write", tensor, error_errno());
        if (moved <= 0)
            return fail(run, write ? "write" : "read", tensor, moved ? (int)moved : -EIO);
        at += (uint64_t)moved;
    }
    return 0;
}

static int compute(const struct train *run, const unsigned *inputs, unsigned count, unsigned output)
{
    double seconds = (double)((count + 1) * run->size) / (double)run->compute;
    uint64_t end = clock_ns() + (run->timed ? (uint64_t)(seconds * NS_PER_S) : 0);
    uint64_t seed = run->options->seed;
    for (unsigned i = 0; i < count; i++) {
        size_t right = content_match(run->buffers + i * run->size, run->size, seed, 0,
                                     version_of(run, inputs[i]));
        if (right < run->size)
            return error_set(run->error, -EILSEQ, "wrong byte at offset %zu of %s/%s", right,
                             run->scratch.path, run->tensors[inputs[i]].name);
    }
    content_fill(run->buffers + INPUTS_MAX * run->size, run->size, seed, 0,
                 version_of(run, output));
    while (clock_ns() < end)
        cpu_relax();
    return 0;
}

static int forward(const struct train *run, unsigned layer)
{
    unsigned input = layer - 1, count = layer > 0;
    int rc = count ? transfer(run, input, run->buffers, false) : 0;
    if (!rc && count)
        rc = hint(run, MODE_LOCAL, GRAINFS_ARCHIVE, input);
    return rc ? rc : compute(run, &input, count, layer);
}

static int backward(const struct train *run, unsigned layer)
{
    unsigned inputs[INPUTS_MAX] = {layer, LAYERS + layer + 1}, count = layer + 1 < LAYERS ? 2 : 1;
    int rc = 0;
    for (unsigned i = 0; i < count && !rc; i++) {
        rc = transfer(run, inputs[i], run->buffers + i * run->size, false);
        if (!rc)
            rc = hint(run, MODE_RETIRE, GRAINFS_RETIRE, inputs[i]);
    }
    if (!rc && layer > 0)
        rc = hint(run, MODE_PREFETCH, GRAINFS_WILL_READ, layer - 1);
    return rc ? rc : compute(run, inputs, count, LAYERS + layer);
}

static int iterate(struct train *run)
{
    run->iteration++;
    int rc = 0;
    for (unsigned step = 0; step < TENSORS && !rc; step++) {
        unsigned layer = step < LAYERS ? step : TENSORS - 1 - step;
        unsigned output = step < LAYERS ? layer : LAYERS + layer;
        rc = step < LAYERS ? forward(run, layer) : backward(run, layer);
        if (!rc)
            rc = hint(run, MODE_LOCAL, GRAINFS_WILL_WRITE, output);
        if (!rc)
            rc = transfer(run, output, run->buffers + INPUTS_MAX * run->size, true);
        if (!rc)
            rc = progress_step(&run->progress, (double)step / TENSORS, run->error);
    }
    return rc ? rc : hint(run, MODE_RETIRE, GRAINFS_RETIRE, LAYERS);
}

/* Writes what is still dirty, so that no turn is charged for another's. */
static int settle(const struct train *run, struct mount_stats *stats)
{
    for (unsigned tensor = 0; tensor < TENSORS; tensor++)
        if (fdatasync(run->tensors[tensor].fd))
            return fail(run, "sync", tensor, error_errno());
    return mount_read_stats(run->site.root, stats, run->error);
}

/* One iteration without computing leaves the files and the cache as this mode does. */
static int take_turn(struct train *run, enum mode mode)
{
    struct report_row *row = &run->report.rows[mode];
    progress_label(&run->progress, "%s, round %u of %u", row->name, row->rounds + 1,
                   run->options->rounds);
    struct mount_stats before, after;
    run->mode = mode;
    run->timed = false;
    int rc = iterate(run);
    if (rc || (rc = settle(run, &before)))
        return rc;

    run->timed = true;
    uint64_t cpu_start = clock_thread_ns(), start = clock_ns();
    rc = iterate(run);
    struct tally tally = {1, run->size * TENSORS, 1, clock_ns() - start,
                          clock_thread_ns() - cpu_start};
    if (rc || (rc = settle(run, &after)))
        return rc;
    histogram_add(&row->latency, tally.ns);
    counters_add_change(&row->counters, &before.counters, &after.counters);
    report_add_round(row, &tally);
    return 0;
}

static int open_tensors(struct train *run)
{
    /* However small the files, the kernel's cache must not add to the mount's. */
    if (fsetxattr(run->scratch.fd, "user.grainfs.cache", "fine", strlen("fine"), 0))
        return scratch_fail(&run->scratch, "set user.grainfs.cache on", ".", error_errno(),
                            run->error);
    for (unsigned i = 0; i < TENSORS; i++) {
        struct tensor *tensor = &run->tensors[i];
        snprintf(tensor->name, sizeof(tensor->name), "%s%u", i < LAYERS ? "activation" : "gradient",
                 i % LAYERS);
        tensor->fd =
            openat(run->scratch.fd, tensor->name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
        if (tensor->fd < 0)
            return fail(run, "create", i, error_errno());
        run->opened++;
        char path[sizeof(run->scratch.path) + sizeof(tensor->name)];
        snprintf(path, sizeof(path), "%s/%s", run->scratch.path, tensor->name);
        int rc = grainfs_open(path, 0, &tensor->file);
        if (rc)
            return fail(run, "open", i, rc);
    }
    return 0;
}

static int run_rounds(struct train *run)
{
    int rc = scratch_make(&run->scratch, run->options->dir, run->error);
    if (!rc)
        rc = open_tensors(run);
    for (unsigned round = 0; !rc && round < run->options->rounds; round++)
        for (unsigned turn = round; !rc && turn < round + MODES; turn++)
            rc = take_turn(run, turn % MODES);
    for (unsigned i = 0; i < run->opened; i++) {
        grainfs_close(run->tensors[i].file);
        close(run->tensors[i].fd);
    }
    scratch_remove(&run->scratch);
    return rc;
}

static void describe(struct train *run)
{
    struct report *report = &run->report;
    report->options = run->options;
    report->workload = "train";
    snprintf(report->title, sizeof(report->title),
             "an operation is one pass forward and back through %d layers of %s, computing at %s/s",
             LAYERS, size_format(run->size).text, size_format(run->compute).text);
    for (enum mode mode = 0; mode < MODES; mode++) {
        struct report_row *row = report_add_row(report, MODE_NAMES[mode]);
        row->has_daemon = row->knows_hits = row->knows_traffic = true;
    }
    site_describe(&run->site, false, report);
    report_note(report, "Each row adds hints to the one above: will-write and archive; retire; "
                        "will-read.");
    if (run->options->scale < 1)
        report_note(report, "The workload is defined with activations of three times the cache; "
                            "--scale has made them smaller.");
}

static int prepare(struct train *run)
{
    int rc = site_open(run->options, &run->site, run->error);
    if (rc)
        return rc;
    run->compute = run->options->compute ? run->options->compute : COMPUTE_DEFAULT;
    uint64_t activations = CACHES_OF_ACTIVATIONS * run->site.stats.cache_size;
    run->size = align_up(bench_scaled(run->options, activations / LAYERS), BLOCK_BYTES);
    rc = site_check_space(&run->site, run->options, run->size * TENSORS, 0, run->error);
    if (rc)
        return rc;
    uint64_t memory = (INPUTS_MAX + 1) * run->size;
    if (memory < site_available_memory())
        run->buffers = aligned_alloc(BLOCK_BYTES, memory);
    if (!run->buffers)
        return error_set(run->error, -ENOMEM,
                         "the benchmark needs %s of free memory; mount with a smaller cache_size",
                         size_format(memory).text);
    describe(run);
    return 0;
}

int bench_train(const struct bench_options *options, FILE *out, struct error *error)
{
    struct train *run = calloc(1, sizeof(*run));
    if (!run)
        return error_set(error, -ENOMEM, "out of memory");
    run->options = options;
    run->error = error;
    int rc = prepare(run);
    if (!rc) {
        progress_start(&run->progress);
        rc = run_rounds(run);
        progress_finish(&run->progress);
    }
    if (!rc) {
        const struct report_row *rows = run->report.rows;
        report_note(&run->report, "With all hints it writes %.1f%% of the bytes.",
                    100.0 * (double)rows[MODE_PREFETCH].counters.write_bytes /
                        (double)max_u64(rows[MODE_NONE].counters.write_bytes, 1));
        rc = report_print(&run->report, out, error);
    }
    free(run->buffers);
    free(run);
    return rc;
}
