/* Uniform reads of 128-byte rows that all fit the fine cache, though their pages would not fit. */
#include "base/size.h"
#include "base/util.h"
#include "bench/workload.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    ROW_COST = 160, /* of the cache's budget, with its index */
    SPREAD = 10,    /* one row in this many is hot */
};

struct cached {
    uint64_t rows, key;
};

static int cached_next(const void *model, struct stream *stream, struct request *request)
{
    const struct cached *cached = model;
    uint64_t hot = random_below(&stream->random, cached->rows);
    uint64_t row = hot * SPREAD + hash_reduce(hash_pair(cached->key, hot), SPREAD);
    *request = (struct request){.offset = row * WORKLOAD_ROW, .size = WORKLOAD_ROW};
    return 0;
}

int workload_cached(const struct bench_options *options, uint64_t cache_size,
                    struct workload *workload, struct error *error)
{
    struct cached *cached = malloc(sizeof(*cached));
    if (!cached)
        return error_set(error, -ENOMEM, "out of memory");
    *cached = (struct cached){bench_scaled(options, cache_size / 2 / ROW_COST), options->seed};

    /* The pages written last stay cached. They hold no hot row, so that hits are fine hits. */
    uint64_t size = cached->rows * SPREAD * WORKLOAD_ROW + bench_scaled(options, cache_size);
    *workload = (struct workload){
        .name = "cached",
        .files = {{.name = "rows", .size = size}},
        .file_count = 1,
        .reads = 4000000,
        .smallest = WORKLOAD_ROW,
        .largest = WORKLOAD_ROW,
        .batch = WORKLOAD_BATCH,
        .model = cached,
        .next = cached_next,
        .free_model = free,
    };
    snprintf(workload->title, sizeof(workload->title),
             "uniform reads of %" PRIu64 " hot 128-byte rows in a file of %s", cached->rows,
             size_format(size).text);
    return 0;
}
