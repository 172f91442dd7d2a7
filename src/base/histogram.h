/* Buckets on a log scale: 2^`bits` of equal width for each doubling, and one for each tiny value.
 */
#ifndef GRAINFS_BASE_HISTOGRAM_H
#define GRAINFS_BASE_HISTOGRAM_H

#include <stddef.h>
#include <stdint.h>

static inline size_t histogram_bucket(uint64_t value, unsigned bits)
{
    unsigned shift = 63 - (unsigned)__builtin_clzll(value >> bits | 1);
    return ((size_t)shift << bits) + (value >> shift);
}

/* The least value of a bucket, which is one more than the greatest of the bucket before. */
static inline uint64_t histogram_floor(size_t bucket, unsigned bits)
{
    size_t shift = bucket >> bits ? (bucket >> bits) - 1 : 0;
    return (uint64_t)(bucket - (shift << bits)) << shift;
}

/* The middle of the first bucket by which `share` of the counts are in; NAN if there are none. */
double histogram_quantile_of(const uint64_t *counts, size_t buckets, unsigned bits, double share);

#endif
