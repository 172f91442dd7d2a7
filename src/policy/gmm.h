/*
 * A mixture of two-dimensional Gaussians over (page, time), and its training by EM.
 *
 * A component's full covariance is kept factored: a deviation of the page, a slope of time on page,
 * and a deviation of time about that line. Any such triple is positive definite, and limits on each
 * keep a component from collapsing without costing EM its guarantee that likelihood never falls.
 */
#ifndef GRAINFS_POLICY_GMM_H
#define GRAINFS_POLICY_GMM_H

#include "base/random.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define GMM_COMPONENTS_MAX 256U
#define GMM_LANES 8U /* kernels round the number of components up to this */

struct gmm_point {
    double page; /* exact up to 2^53 */
    float time;
};

struct gmm_component {
    double weight;
    double page, time; /* the mean */
    double page_deviation, slope, time_deviation;
};

/* An array for each parameter, as the kernels read them. Use gmm_get() and gmm_set(). */
struct gmm {
    unsigned count;
    double page[GMM_COMPONENTS_MAX];
    float time[GMM_COMPONENTS_MAX];
    float page_scale[GMM_COMPONENTS_MAX]; /* 1 / page_deviation */
    float time_scale[GMM_COMPONENTS_MAX]; /* 1 / time_deviation */
    float slope[GMM_COMPONENTS_MAX];
    float log_peak[GMM_COMPONENTS_MAX]; /* of the weighted density, at the mean */
};

/* Sets the number of components. New ones have no weight. */
void gmm_resize(struct gmm *gmm, unsigned count);
struct gmm_component gmm_get(const struct gmm *gmm, unsigned index);
void gmm_set(struct gmm *gmm, unsigned index, const struct gmm_component *component);

/* True if every parameter is within the limits that training keeps. */
bool gmm_sound(const struct gmm *gmm);

/* ---- Scoring ---- */

/* The log of a density of 0; finite, so that differences of logs are too. */
#define GMM_LOG_ZERO (-1e30F)

struct gmm_kernel {
    const char *name;
    /* The log of the mixture's density at a point. Fills in each component's share of it. */
    float (*score)(const struct gmm *gmm, struct gmm_point point, float shares[GMM_COMPONENTS_MAX]);
};

const struct gmm_kernel *gmm_kernel_portable(void);

/* The fastest that this CPU can run. */
const struct gmm_kernel *gmm_kernel_best(void);

/* ---- Training ---- */

struct gmm_training {
    const struct gmm_kernel *kernel;
    struct gmm_point *points; /* at least one; gmm_fit() reorders them */
    size_t count;
    unsigned components; /* from 1 to GMM_COMPONENTS_MAX */
    double time_deviation_min;
    double tolerance; /* a step that gains less in mean log-likelihood is the last */
    unsigned steps_max;
    struct random random;
};

/* One step of EM. Returns the mean log-likelihood of the model as it was before. */
double gmm_step(struct gmm *gmm, const struct gmm_training *training);

/* Trains from the model as it is, which may be all zeros. Returns the steps taken. */
unsigned gmm_fit(struct gmm *gmm, struct gmm_training *training);

#endif
