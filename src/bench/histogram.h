/* Latencies in fixed memory, to within 1%. Zeroed, it is empty. */
#ifndef GRAINFS_BENCH_HISTOGRAM_H
#define GRAINFS_BENCH_HISTOGRAM_H

#include <stdint.h>

enum {
    HISTOGRAM_BITS = 6, /* see base/histogram.h */
};

struct histogram {
    uint64_t count;
    uint64_t buckets[(65 - HISTOGRAM_BITS) << HISTOGRAM_BITS];
};

void histogram_add(struct histogram *histogram, uint64_t value);

/* The least value that at least `share` of the samples do not exceed; NAN without samples. */
double histogram_quantile(const struct histogram *histogram, double share);

/* The median of a few values, at most BENCH_MAX_ROUNDS; NAN of none. */
double median_of(const double *values, unsigned count);

#endif
