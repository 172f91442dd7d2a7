#include "bench/distribution.h"

#include <math.h>

/*
 * The method is Hörmann and Derflinger's, "Rejection-inversion to generate variates from monotone
 * discrete distributions": invert the integral of x^-s, and keep the result if it lies in the part
 * of its rank's strip whose area is that rank's weight.
 */
static double integral(const struct zipf *zipf, double x)
{
    return pow(x, 1 - zipf->exponent) / (1 - zipf->exponent);
}

void zipf_init(struct zipf *zipf, uint64_t count, double exponent)
{
    *zipf = (struct zipf){.count = count, .exponent = exponent};
    zipf->low = integral(zipf, 1.5) - 1;
    zipf->high = integral(zipf, (double)count + 0.5);
}

uint64_t zipf_draw(const struct zipf *zipf, struct random *random)
{
    double power = 1 - zipf->exponent;
    for (;;) {
        double area = zipf->low + random_unit(random) * (zipf->high - zipf->low);
        double x = pow(area * power, 1 / power);
        double rank = fmin(fmax(floor(x + 0.5), 1), (double)zipf->count);
        /* The rejected part is the strip's left edge, and always less than a tenth of it. */
        if (rank - x < 0.4 || area >= integral(zipf, rank + 0.5) - pow(rank, -zipf->exponent))
            return (uint64_t)rank - 1;
    }
}

uint64_t scatter(uint64_t rank, uint64_t count, uint64_t key)
{
    unsigned bits = 64 - (unsigned)__builtin_clzll(count);
    uint64_t mask = UINT64_MAX >> (64 - bits);
    /* Each step is a bijection on `bits` bits; repeating it until it lands in range keeps it one.
     */
    do {
        for (unsigned step = 0; step < 3; step++) {
            rank = ((rank + (key >> (16 * step))) * HASH_GOLDEN) & mask;
            rank ^= rank >> (bits / 2 + 1);
        }
    } while (rank >= count);
    return rank;
}

uint32_t lognormal_draw(struct random *random, double median, uint32_t limit)
{
    double radius = sqrt(-2 * log(1 - random_unit(random)));
    double normal = radius * cos(2 * M_PI * random_unit(random));
    return (uint32_t)fmin(round(median * exp(normal)), limit);
}
