/* k-means in the plane, for clustered LRU. */
#ifndef GRAINFS_POLICY_PLACEMENT_KMEANS_H
#define GRAINFS_POLICY_PLACEMENT_KMEANS_H

#include "base/random.h"

#define KMEANS_CLUSTERS 8

struct kmeans_point {
    float x, y;
};

struct kmeans {
    struct kmeans_point centres[KMEANS_CLUSTERS];
    unsigned count; /* fewer than KMEANS_CLUSTERS if the points have fewer places */
};

/* Seeds as k-means++ does, then takes a bounded number of Lloyd's steps. `count` is at least 1. */
void kmeans_fit(struct kmeans *kmeans, const struct kmeans_point *points, unsigned count,
                struct random *random);

unsigned kmeans_nearest(const struct kmeans *kmeans, struct kmeans_point point);

#endif
