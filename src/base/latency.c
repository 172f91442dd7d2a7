#include "base/latency.h"

#include "base/hash.h"

/* When a burst ends, no more than twice this many calls of the trickle after it go unseen. */
#define MEAN_GAP_MAX 2048

/* A gap is also at most this part of the calls so far, so that a short run is sampled too. */
#define GAP_SHARE 64

struct latency_sample latency_begin(struct latency_sampler *sampler)
{
    uint64_t now = clock_ns();
    uint32_t calls = sampler->skipped + 1;
    sampler->calls += calls;
    uint64_t mean = clamp_u64(calls * LATENCY_PERIOD / (now - sampler->last_ns + 1), 1,
                              min_u64(1 + sampler->calls / GAP_SHARE, MEAN_GAP_MAX));
    sampler->left = sampler->skipped = (uint32_t)hash_reduce(hash_pair(now, calls), 2 * mean - 1);
    sampler->last_ns = now;
    /* The clock is read again to leave that arithmetic out of the time. */
    return (struct latency_sample){clock_ns(), calls};
}

void latency_add(struct latency *latency, uint64_t ns, uint64_t weight)
{
    latency->sum_ns += ns * weight;
    latency->counts[latency_bucket(ns)] += weight;
}

uint64_t latency_count(const struct latency *latency)
{
    uint64_t count = 0;
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        count += latency->counts[i];
    return count;
}

double latency_quantile(const struct latency *latency, double share)
{
    return histogram_quantile_of(latency->counts, LATENCY_BUCKETS, LATENCY_BITS, share) / NS_PER_S;
}
