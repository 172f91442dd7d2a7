/* What the user asked of a benchmark. A zero means the benchmark's own default. */
#ifndef GRAINFS_BENCH_OPTIONS_H
#define GRAINFS_BENCH_OPTIONS_H

#include <stdbool.h>
#include <stdint.h>

enum {
    BENCH_MAX_THREADS = 64,
    BENCH_MAX_ROUNDS = 99,
    BENCH_MAX_BATCH = 4096,
};

struct bench_options {
    const char *dir, *host_dir, *peer_dir, *trace;
    unsigned readers; /* a bit for each enum reader_id */
    unsigned cases;   /* a bit for each enum metadata_case */
    unsigned threads, rounds, batch;
    uint64_t seed;
    uint64_t reads;   /* for each reader and round */
    uint64_t compute; /* bytes a second */
    double scale;     /* above 0, at most 1 */
    double seconds;   /* the longest turn */
    double warm_seconds;
    char mix; /* 'A' to 'E' */
    bool zipf, json;
};

/* `count` at the chosen scale, and at least 1. */
static inline uint64_t bench_scaled(const struct bench_options *options, uint64_t count)
{
    uint64_t scaled = (uint64_t)((double)count * options->scale + 0.5);
    return scaled ? scaled : 1;
}

#endif
