/*
 * How long calls take, from a sample of them: reading the clock twice costs as much as a cache hit.
 *
 * 1. About one call in each LATENCY_PERIOD is timed, so the cost is the same small share of a CPU
 *    at any rate, and every call of a slow stream is timed.
 * 2. A timed call stands for all since the last one. Which is next is settled before it begins, and
 *    by chance, so neither a call's length nor a pattern in the calls biases the result.
 */
#ifndef GRAINFS_BASE_LATENCY_H
#define GRAINFS_BASE_LATENCY_H

#include "base/clock.h"
#include "base/histogram.h"
#include "base/util.h"

#include <stdbool.h>

#define LATENCY_PERIOD (100 * NS_PER_US)

/* A bucket's middle is within 1/16 of its values. The last takes all from about a minute up. */
#define LATENCY_BITS 3
#define LATENCY_BUCKETS (34 << LATENCY_BITS)

/* Estimates for all calls, timed or not. Zeroed, it is empty. */
struct latency {
    uint64_t sum_ns;
    uint64_t counts[LATENCY_BUCKETS];
};

/* Chooses among one stream of calls. Zeroed, it times the next. */
struct latency_sampler {
    uint32_t left;    /* calls to let pass */
    uint32_t skipped; /* what `left` began at */
    uint64_t calls, last_ns;
};

struct latency_sample {
    uint64_t began;
    uint32_t weight; /* the calls that it stands for; 0 if this one is not timed */
};

/* Call it once for each call. After true, call latency_begin(). */
static inline bool latency_due(struct latency_sampler *sampler)
{
    return unlikely(sampler->left-- == 0);
}

struct latency_sample latency_begin(struct latency_sampler *sampler);

/* The two together. */
static inline struct latency_sample latency_sample(struct latency_sampler *sampler)
{
    return latency_due(sampler) ? latency_begin(sampler) : (struct latency_sample){0};
}

static inline size_t latency_bucket(uint64_t ns)
{
    return min_u64(histogram_bucket(ns, LATENCY_BITS), LATENCY_BUCKETS - 1);
}

void latency_add(struct latency *latency, uint64_t ns, uint64_t weight);
uint64_t latency_count(const struct latency *latency);

/* In seconds; NAN if it is empty. */
double latency_quantile(const struct latency *latency, double share);

#endif
