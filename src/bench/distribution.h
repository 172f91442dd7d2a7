/* Skewed choices in constant time and memory, so that drawing them leaves the CPU's caches alone.
 */
#ifndef GRAINFS_BENCH_DISTRIBUTION_H
#define GRAINFS_BENCH_DISTRIBUTION_H

#include "base/random.h"

struct zipf {
    uint64_t count;
    double exponent;
    double low, high; /* the range of the integral that is inverted */
};

/* Rank k, from 1 to `count`, has weight k^-exponent. The exponent is positive and not 1. */
void zipf_init(struct zipf *zipf, uint64_t count, double exponent);

/* A rank counted from 0. */
uint64_t zipf_draw(const struct zipf *zipf, struct random *random);

/* The place of `rank` in a pseudo-random permutation of [0, count) chosen by `key`. */
uint64_t scatter(uint64_t rank, uint64_t count, uint64_t key);

/* Log-normal with sigma 1, rounded, and at most `limit`. */
uint32_t lognormal_draw(struct random *random, double median, uint32_t limit);

#endif
