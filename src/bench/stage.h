/*
 * The stage: shared memory with a lane for each thread, holding one step's requests, their data and
 * their timing. Whoever drives a benchmark fills it, a crew (maybe in another process) performs
 * it, and the driver checks it. The two never work at the same time.
 */
#ifndef GRAINFS_BENCH_STAGE_H
#define GRAINFS_BENCH_STAGE_H

#include "base/util.h"
#include "bench/workload.h"

/* Small enough to stay in a core's cache; large enough that a step's fixed costs vanish. */
#define LANE_BYTES MIB
#define LANE_REQUESTS BENCH_MAX_BATCH

struct lane {
    /* The driver's part. */
    uint32_t count;
    uint32_t used; /* of `data`; no request starts at or past LANE_BYTES */
    struct request requests[LANE_REQUESTS];
    uint32_t places[LANE_REQUESTS]; /* in `data` */

    /* The crew's part. */
    int32_t results[LANE_REQUESTS];
    uint32_t timed; /* how many requests were done between the two times */
    uint32_t sample_count;
    uint64_t start_ns, end_ns, cpu_ns;
    uint64_t samples[LANE_REQUESTS];

    _Alignas(BLOCK_BYTES) char data[];
};

struct stage {
    int fd;
    unsigned threads, batch;
    size_t size;
    char *memory; /* NULL until it is mapped */
};

int stage_create(struct stage *stage, unsigned threads, unsigned batch, uint32_t largest_request);

/* Maps the stage that another process made, and takes its descriptor over. */
int stage_attach(struct stage *stage, int fd, unsigned threads, unsigned batch);

/* Does nothing to a zeroed stage. */
void stage_close(struct stage *stage);

static inline struct lane *stage_lane(const struct stage *stage, unsigned index)
{
    return (struct lane *)(stage->memory + stage->size / stage->threads * index);
}

#endif
