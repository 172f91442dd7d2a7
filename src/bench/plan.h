/* A lane's requests, arranged beforehand as the calls that a reader will get. */
#ifndef GRAINFS_BENCH_PLAN_H
#define GRAINFS_BENCH_PLAN_H

#include "bench/stage.h"
#include "grainfs.h"

/* Neighbouring requests of one file and direction. */
struct call {
    uint32_t first, count;
    uint8_t file;
    bool write;
    bool ends_batch;
};

struct plan {
    uint32_t count, call_count;
    struct grainfs_read requests[LANE_REQUESTS];
    uint32_t origins[LANE_REQUESTS]; /* the index of each in the lane */
    struct call calls[LANE_REQUESTS];
};

/* Keeps the lane's order. Each request from `alone_from` on gets a call to itself. */
void plan_in_order(struct plan *plan, struct lane *lane, uint32_t alone_from);

/*
 * Cuts the lane into batches, in each of which the reads go first, file by file, and then the
 * writes. A read of bytes written earlier in its batch starts a new one, so every read gets what it
 * would have got in the lane's order.
 */
void plan_in_batches(struct plan *plan, struct lane *lane, uint32_t batch);

#endif
