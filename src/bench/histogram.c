#include "bench/histogram.h"

#include "base/histogram.h"
#include "base/util.h"
#include "bench/options.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

void histogram_add(struct histogram *histogram, uint64_t value)
{
    histogram->buckets[histogram_bucket(value, HISTOGRAM_BITS)]++;
    histogram->count++;
}

double histogram_quantile(const struct histogram *histogram, double share)
{
    return histogram_quantile_of(histogram->buckets, ARRAY_COUNT(histogram->buckets),
                                 HISTOGRAM_BITS, share);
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
