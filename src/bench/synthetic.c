/* Pipette's synthetic mixes: reads of 4,096 or 128 bytes at the start of page-aligned slots. */
#include "base/size.h"
#include "base/util.h"
#include "bench/distribution.h"
#include "bench/workload.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

static const unsigned SMALL_PERCENT[] = {0, 10, 50, 90, 100};

struct synthetic {
    struct zipf slots;
    uint64_t key;
    unsigned small_percent;
    bool skewed;
};

static int synthetic_next(const void *model, struct stream *stream, struct request *request)
{
    const struct synthetic *mix = model;
    uint64_t count = mix->slots.count;
    uint64_t slot = mix->skewed ? scatter(zipf_draw(&mix->slots, &stream->random), count, mix->key)
                                : random_below(&stream->random, count);
    bool small = random_below(&stream->random, 100) < mix->small_percent;
    *request =
        (struct request){.offset = slot * BLOCK_BYTES, .size = small ? WORKLOAD_ROW : BLOCK_BYTES};
    return 0;
}

int workload_synthetic(const struct bench_options *options, uint64_t cache_size,
                       struct workload *workload, struct error *error)
{
    (void)cache_size;
    struct synthetic *mix = malloc(sizeof(*mix));
    if (!mix)
        return error_set(error, -ENOMEM, "out of memory");
    *mix = (struct synthetic){.key = hash_mix(options->seed),
                              .small_percent = SMALL_PERCENT[options->mix - 'A'],
                              .skewed = options->zipf};
    zipf_init(&mix->slots, bench_scaled(options, 3 * GIB / BLOCK_BYTES), 0.8);

    *workload = (struct workload){
        .name = "synthetic",
        .files = {{.name = "slots", .size = mix->slots.count * BLOCK_BYTES}},
        .file_count = 1,
        .cache_size = bench_scaled(options, 160 * MIB),
        .reads = 2500000,
        .smallest = mix->small_percent ? WORKLOAD_ROW : BLOCK_BYTES,
        .largest = BLOCK_BYTES,
        .batch = WORKLOAD_BATCH,
        .model = mix,
        .next = synthetic_next,
        .free_model = free,
    };
    snprintf(workload->title, sizeof(workload->title),
             "mix %c (%u%% of 4 KiB, %u%% of 128 B), %s over a file of %s", options->mix,
             100 - mix->small_percent, mix->small_percent, mix->skewed ? "Zipf 0.8" : "uniform",
             size_format(workload->files[0].size).text);
    return 0;
}
