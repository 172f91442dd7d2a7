/* Embedding look-ups: each sample reads one 128-byte row from each of 26 tables in one file. */
#include "base/size.h"
#include "base/util.h"
#include "bench/distribution.h"
#include "bench/workload.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    TABLES = 26,
    BATCH = 64 * TABLES,
};

/* The categories of each feature of Criteo's Kaggle data, as MLPerf's DLRM counts them. */
static const uint32_t ROWS[TABLES] = {
    1460, 583,   10131227, 2202608, 305,  24,   12517, 633,     3,  93145, 5683,   8351593, 3194,
    27,   14992, 5461306,  10,      5652, 2173, 4,     7046547, 18, 15,    286181, 105,     142572,
};

struct table {
    struct zipf ranks;
    uint64_t first_row, key;
};

static int recsys_next(const void *model, struct stream *stream, struct request *request)
{
    const struct table *table = (const struct table *)model + stream->position % TABLES;
    uint64_t rank = zipf_draw(&table->ranks, &stream->random);
    uint64_t row = table->first_row + scatter(rank, table->ranks.count, table->key);
    *request = (struct request){.offset = row * WORKLOAD_ROW, .size = WORKLOAD_ROW};
    return 0;
}

int workload_recsys(const struct bench_options *options, uint64_t cache_size,
                    struct workload *workload, struct error *error)
{
    (void)cache_size;
    struct table *tables = calloc(TABLES, sizeof(*tables));
    if (!tables)
        return error_set(error, -ENOMEM, "out of memory");
    uint64_t rows = 0;
    for (unsigned i = 0; i < TABLES; i++) {
        zipf_init(&tables[i].ranks, bench_scaled(options, ROWS[i]), 1.05);
        tables[i].first_row = rows;
        tables[i].key = hash_pair(options->seed, i);
        rows += tables[i].ranks.count;
    }

    *workload = (struct workload){
        .name = "recsys",
        .files = {{.name = "tables", .size = rows * WORKLOAD_ROW}},
        .file_count = 1,
        .cache_size = bench_scaled(options, 64 * MIB),
        .reads = UINT64_C(1200) * BATCH,
        .smallest = WORKLOAD_ROW,
        .largest = WORKLOAD_ROW,
        .batch = BATCH,
        .model = tables,
        .next = recsys_next,
        .free_model = free,
    };
    snprintf(workload->title, sizeof(workload->title),
             "128-byte rows of 26 embedding tables, Zipf 1.05, in a file of %s",
             size_format(rows * WORKLOAD_ROW).text);
    return 0;
}
