#include "policy/gmm.h"

#include "base/util.h"

#include <math.h>
#include <stdlib.h>

#define PAGE_DEVIATION_MIN 0.5
#define SLOPE_MAX 1e4
#define SHARE_MIN 1e-6F   /* smaller shares of a point are not worth adding up */
#define STARVED_SHARE 0.1 /* of an even share of the weight */

/* Weighted sums of offsets from a component's old mean; sums of raw pages would cancel. */
struct moments {
    double mass, page, time, page_page, page_time, time_time;
};

void gmm_resize(struct gmm *gmm, unsigned count)
{
    const struct gmm_component unused = {.page_deviation = 1, .time_deviation = 1};
    for (unsigned i = count < gmm->count ? count : gmm->count; i < align_up(count, GMM_LANES); i++)
        gmm_set(gmm, i, &unused);
    gmm->count = count;
}

struct gmm_component gmm_get(const struct gmm *gmm, unsigned index)
{
    struct gmm_component component = {
        .page = gmm->page[index],
        .time = gmm->time[index],
        .page_deviation = 1.0 / gmm->page_scale[index],
        .slope = gmm->slope[index],
        .time_deviation = 1.0 / gmm->time_scale[index],
    };
    component.weight = exp((double)gmm->log_peak[index]) * 2 * M_PI * component.page_deviation *
                       component.time_deviation;
    return component;
}

void gmm_set(struct gmm *gmm, unsigned index, const struct gmm_component *component)
{
    double peak =
        component->weight / (2 * M_PI * component->page_deviation * component->time_deviation);
    gmm->page[index] = component->page;
    gmm->time[index] = (float)component->time;
    gmm->page_scale[index] = (float)(1 / component->page_deviation);
    gmm->time_scale[index] = (float)(1 / component->time_deviation);
    gmm->slope[index] = (float)component->slope;
    gmm->log_peak[index] = peak > 0 ? (float)log(peak) : GMM_LOG_ZERO;
}

bool gmm_sound(const struct gmm *gmm)
{
    bool sound = gmm->count >= 1 && gmm->count <= GMM_COMPONENTS_MAX;
    for (unsigned k = 0; sound && k < align_up(gmm->count, GMM_LANES); k++)
        sound = fabs(gmm->page[k]) < 0x1p54 && fabsf(gmm->time[k]) < 1e9F &&
                gmm->page_scale[k] > 0x1p-54F && gmm->page_scale[k] <= 1 / PAGE_DEVIATION_MIN &&
                gmm->time_scale[k] > 1e-9F && gmm->time_scale[k] < 1e3F &&
                fabsf(gmm->slope[k]) <= SLOPE_MAX && gmm->log_peak[k] >= GMM_LOG_ZERO &&
                gmm->log_peak[k] < 10;
    return sound;
}

static void moments_add(struct moments *sums, double share, double page, double time)
{
    sums->mass += share;
    sums->page += share * page;
    sums->time += share * time;
    sums->page_page += share * page * page;
    sums->page_time += share * page * time;
    sums->time_time += share * time * time;
}

/* Moves a component to the likeliest one, within the limits, for the points summed. */
static void maximise(struct gmm_component *component, const struct moments *sums,
                     const struct gmm_training *training)
{
    component->weight = sums->mass / (double)training->count;
    if (sums->mass <= 0)
        return;
    double page = sums->page / sums->mass;
    double time = sums->time / sums->mass;
    double page_variance = fmax(sums->page_page / sums->mass - page * page, 0);
    double time_variance = sums->time_time / sums->mass - time * time;
    double covariance = sums->page_time / sums->mass - page * time;
    double slope = page_variance > 1e-9 ? covariance / page_variance : 0;
    slope = fmax(-SLOPE_MAX, fmin(slope, SLOPE_MAX));
    double residual = time_variance - 2 * slope * covariance + slope * slope * page_variance;

    component->page += page;
    component->time += time;
    component->page_deviation = fmax(sqrt(page_variance), PAGE_DEVIATION_MIN);
    component->slope = slope;
    component->time_deviation = fmax(sqrt(fmax(residual, 0)), training->time_deviation_min);
}

double gmm_step(struct gmm *gmm, const struct gmm_training *training)
{
    struct moments sums[GMM_COMPONENTS_MAX] = {0};
    float shares[GMM_COMPONENTS_MAX];
    double likelihood = 0;
    for (size_t i = 0; i < training->count; i++) {
        struct gmm_point point = training->points[i];
        likelihood += training->kernel->score(gmm, point, shares);
        for (unsigned k = 0; k < gmm->count; k++)
            if (shares[k] > SHARE_MIN)
                moments_add(&sums[k], shares[k], point.page - gmm->page[k],
                            point.time - gmm->time[k]);
    }
    for (unsigned k = 0; k < gmm->count; k++) {
        struct gmm_component component = gmm_get(gmm, k);
        maximise(&component, &sums[k], training);
        gmm_set(gmm, k, &component);
    }
    return likelihood / (double)training->count;
}

static int by_page(const void *left, const void *right)
{
    const struct gmm_point *a = left;
    const struct gmm_point *b = right;
    if (a->page != b->page)
        return a->page < b->page ? -1 : 1;
    return (a->time > b->time) - (a->time < b->time);
}

/* A component fitted to one slice of the points, which are sorted by page. */
static struct gmm_component from_slice(const struct gmm_training *training, unsigned slice)
{
    size_t first = slice * training->count / training->components;
    size_t end = max_u64((slice + 1) * training->count / training->components, first + 1);
    struct gmm_component component = {.page = training->points[first].page};
    struct moments sums = {0};
    for (size_t i = first; i < end; i++)
        moments_add(&sums, 1, training->points[i].page - component.page, training->points[i].time);
    maximise(&component, &sums, training);
    return component;
}

/* EM never brings back a component that has lost its points, so each of those starts afresh. */
static void revive(struct gmm *gmm, struct gmm_training *training)
{
    struct gmm_component components[GMM_COMPONENTS_MAX];
    unsigned slice = (unsigned)random_below(&training->random, gmm->count);
    double total = 0;
    for (unsigned k = 0; k < gmm->count; k++) {
        components[k] = gmm_get(gmm, k);
        if (components[k].weight < STARVED_SHARE / gmm->count)
            components[k] = from_slice(training, (slice + k) % gmm->count);
        total += components[k].weight;
    }
    for (unsigned k = 0; k < gmm->count; k++) {
        components[k].weight /= total;
        gmm_set(gmm, k, &components[k]);
    }
}

unsigned gmm_fit(struct gmm *gmm, struct gmm_training *training)
{
    qsort(training->points, training->count, sizeof(*training->points), by_page);
    unsigned steps = 0;
    /* A first step shows which of the old components the new points still need. */
    if (gmm->count > 0) {
        gmm_step(gmm, training);
        steps++;
    }
    gmm_resize(gmm, training->components);
    revive(gmm, training);
    for (double before = -INFINITY; steps < training->steps_max;) {
        double likelihood = gmm_step(gmm, training);
        steps++;
        if (likelihood - before < training->tolerance)
            break;
        before = likelihood;
    }
    return steps;
}
