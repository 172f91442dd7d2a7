#include "bench/histogram.h"

#include "base/util.h"
#include "bench/options.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

void histogram_add(struct histogram *histogram, uint64_t value)
{
    unsigned shift = 0;
    while (value >> shift >= UINT64_C(2) * HISTOGRAM_STEPS)
        shift++;
    histogram->buckets[(size_t)shift * HISTOGRAM_STEPS + (value >> shift)]++;
    histogram->count++;
}

double histogram_quantile(const struct histogram *histogram, double share)
{
    if (!histogram->count)
        return NAN;
    uint64_t wanted =
        clamp_u64((uint64_t)ceil(share * (double)histogram->count), 1, histogram->count);
    unsigned bucket = 0;
    for (uint64_t seen = histogram->buckets[0]; seen < wanted;)
        seen += histogram->buckets[++bucket];
    unsigned shift = bucket < HISTOGRAM_STEPS ? 0 : bucket / HISTOGRAM_STEPS - 1;
    double width = ldexp(1, (int)shift);
    return (bucket - shift * HISTOGRAM_STEPS) * width + (width - 1) / 2;
}

static int compare_values(const void *a, const void *b)
{
    double left = *(const double *)a, right = *(const double *)b;
    return (left > right) - (left < right);
}

double median_of(const double *values, unsigned count)
{
    if (!count)
        return NAN;
    double sorted[BENCH_MAX_ROUNDS];
    memcpy(sorted, values, count * sizeof(*values));
    qsort(sorted, count, sizeof(*sorted), compare_values);
    return (sorted[(count - 1) / 2] + sorted[count / 2]) / 2;
}
