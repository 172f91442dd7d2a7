/*
 * The Phases workload. The data is ten groups of neighbouring chunks. Some of them take turns at
 * being hot, in a fixed cycle; noise falls evenly on all chunks.
 */
#ifndef GRAINFS_BENCH_PHASES_H
#define GRAINFS_BENCH_PHASES_H

#include "base/random.h"
#include "bench/trace.h"

#define PHASES_GROUPS 10

struct phases {
    /* The caller sets these. */
    uint64_t group_chunks, chunk_size;
    uint64_t epoch;       /* in requests */
    uint64_t cycle;       /* groups that take turns, at most PHASES_GROUPS; 0 draws from 3 to 8 */
    uint64_t stay;        /* epochs in a turn */
    double noise, writes; /* shares of the requests */

    struct random random;
    unsigned order[PHASES_GROUPS];
    uint64_t made; /* requests */
};

void phases_start(struct phases *phases, uint64_t seed);

/* One page, read or written. */
struct trace_request phases_next(struct phases *phases);

#endif
