/* A seeded generator for sampling, workloads and tests. Not for secrets. */
#ifndef GRAINFS_BASE_RANDOM_H
#define GRAINFS_BASE_RANDOM_H

#include "base/hash.h"

struct random {
    uint64_t state; /* the seed; any value will do */
};

static inline uint64_t random_next(struct random *random)
{
    random->state += HASH_GOLDEN;
    return hash_mix(random->state);
}

/* Uniform over [0, count). */
static inline uint64_t random_below(struct random *random, uint64_t count)
{
    return hash_reduce(random_next(random), count);
}

/* Uniform over [0, 1). */
static inline double random_unit(struct random *random)
{
    return (double)(random_next(random) >> 11) * 0x1p-53;
}

#endif
