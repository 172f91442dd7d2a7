/* What scoring a miss costs at the largest mixture, beside one read from a directory's device. */
#include "base/clock.h"
#include "base/util.h"
#include "bench/bench.h"
#include "bench/histogram.h"
#include "bench/scratch.h"
#include "bench/table.h"
#include "device/device.h"
#include "policy/gmm.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define POINTS 4096
#define FILE_BYTES (64 * MIB)
#define FILE_NAME "blocks"
#define READS 2000

struct trial {
    struct gmm gmm;
    struct gmm_point points[POINTS];
    double times[3][BENCH_MAX_ROUNDS];
};

enum {
    PORTABLE,
    BEST,
    DEVICE,
};

/* Clusters of many widths, as a model meets them: far from most components, near a few. */
static void train(struct trial *trial, struct random *random)
{
    for (size_t i = 0; i < POINTS; i++) {
        uint64_t cluster = random_below(random, 16);
        trial->points[i] = (struct gmm_point){
            (double)((cluster << 20) + random_below(random, UINT64_C(64) << cluster)),
            (float)random_below(random, 10000)};
    }
    struct gmm_training training = {.kernel = gmm_kernel_best(),
                                    .points = trial->points,
                                    .count = POINTS,
                                    .components = GMM_COMPONENTS_MAX,
                                    .time_deviation_min = 1000,
                                    .steps_max = 6};
    gmm_fit(&trial->gmm, &training);
}

static double time_scores(const struct trial *trial, const struct gmm_kernel *kernel,
                          struct random *random)
{
    float shares[GMM_COMPONENTS_MAX];
    uint64_t start = clock_ns();
    for (size_t i = 0; i < (size_t)8 * POINTS; i++)
        kernel->score(&trial->gmm, trial->points[random_below(random, POINTS)], shares);
    return (double)(clock_ns() - start) / (8 * POINTS);
}

static double time_reads(int fd, void *block, struct random *random)
{
    uint64_t start = clock_ns();
    for (size_t i = 0; i < READS; i++) {
        off_t offset = (off_t)(random_below(random, FILE_BYTES / BLOCK_BYTES) * BLOCK_BYTES);
        if (pread(fd, block, BLOCK_BYTES, offset) != (ssize_t)BLOCK_BYTES)
            return NAN;
    }
    return (double)(clock_ns() - start) / READS;
}

static int measure(struct trial *trial, const struct bench_options *options, int fd, char *buffer)
{
    memset(buffer, 'g', MIB);
    for (uint64_t at = 0; at < FILE_BYTES; at += MIB)
        if (pwrite(fd, buffer, MIB, (off_t)at) != (ssize_t)MIB)
            return error_errno();
    if (fsync(fd) != 0)
        return error_errno();
    struct random random = {options->seed};
    train(trial, &random);
    for (unsigned round = 0; round < options->rounds; round++) {
        trial->times[PORTABLE][round] = time_scores(trial, gmm_kernel_portable(), &random);
        trial->times[BEST][round] = time_scores(trial, gmm_kernel_best(), &random);
        trial->times[DEVICE][round] = time_reads(fd, buffer, &random);
        if (isnan(trial->times[DEVICE][round]))
            return error_errno();
    }
    return 0;
}

static void print(struct trial *trial, const struct bench_options *options, FILE *out)
{
    double portable = median_of(trial->times[PORTABLE], options->rounds);
    double best = median_of(trial->times[BEST], options->rounds);
    double device = median_of(trial->times[DEVICE], options->rounds);
    const char *name = gmm_kernel_best()->name;
    if (options->json)
        fprintf(
            out,
            "{\"workload\": \"gmm\", \"components\": %u, \"kernel\": \"%s\", \"score_ns\": %.1f, "
            "\"portable_score_ns\": %.1f, \"device_read_ns\": %.1f}\n",
            GMM_COMPONENTS_MAX, name, best, portable, device);
    else
        fprintf(out,
                "A score of %u components takes %s with the %s kernel: %s of a %s device read,\n"
                "and %s as fast as the portable kernel's %s.\n",
                GMM_COMPONENTS_MAX, cell_time(best).text, name, cell_percent(best / device).text,
                cell_time(device).text, cell_ratio(portable / best).text, cell_time(portable).text);
}

int bench_mixture(const struct bench_options *options, FILE *out, struct error *error)
{
    struct scratch scratch = {0};
    int result = scratch_make(&scratch, options->dir, error);
    if (result != 0)
        return result;
    int fd = openat(scratch.fd, FILE_NAME, O_RDWR | O_CREAT | O_DIRECT | O_CLOEXEC, 0600);
    if (fd < 0)
        result = scratch_fail(&scratch, "open with O_DIRECT", FILE_NAME, error_errno(), error);
    /* The file lasts as long as its descriptor, however the run ends. */
    scratch_remove(&scratch);
    if (result != 0)
        return result;
    struct trial *trial = calloc(1, sizeof(*trial));
    char *buffer = device_buffer(MIB);
    result = trial && buffer ? measure(trial, options, fd, buffer) : -ENOMEM;
    if (result == 0)
        print(trial, options, out);
    else
        error_format(error, "%s: cannot measure reads: %s", options->dir, error_name(result));
    close(fd);
    free(buffer);
    free(trial);
    return result;
}
