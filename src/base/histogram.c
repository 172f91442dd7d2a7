#include "base/histogram.h"

#include <math.h>

double histogram_quantile_of(const uint64_t *counts, size_t buckets, unsigned bits, double share)
{
    double total = 0, seen = 0;
    for (size_t i = 0; i < buckets; i++)
        total += (double)counts[i];
    for (size_t i = 0; i < buckets; i++) {
        seen += (double)counts[i];
        if (seen > 0 && seen >= share * total)
            return ((double)histogram_floor(i, bits) + (double)(histogram_floor(i + 1, bits) - 1)) /
                   2;
    }
    return NAN;
}
