#include "policy/placement/kmeans.h"

#include <stdbool.h>

#define STEPS_MAX 10

static float squared_distance(struct kmeans_point a, struct kmeans_point b)
{
    return (a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y);
}

unsigned kmeans_nearest(const struct kmeans *kmeans, struct kmeans_point point)
{
    unsigned nearest = 0;
    float least = squared_distance(kmeans->centres[0], point);
    for (unsigned k = 1; k < kmeans->count; k++) {
        float distance = squared_distance(kmeans->centres[k], point);
        nearest = distance < least ? k : nearest;
        least = distance < least ? distance : least;
    }
    return nearest;
}

/* Draws a point with a chance that grows with its squared distance from the centres so far. */
static bool add_centre(struct kmeans *kmeans, const struct kmeans_point *points, unsigned count,
                       struct random *random)
{
    double total = 0;
    for (unsigned i = 0; i < count; i++) {
        struct kmeans_point centre = kmeans->centres[kmeans_nearest(kmeans, points[i])];
        double weight = squared_distance(centre, points[i]);
        total += weight;
        if (random_unit(random) * total < weight)
            kmeans->centres[kmeans->count] = points[i];
    }
    kmeans->count += total > 0;
    return total > 0;
}

/* Returns whether any centre moved. */
static bool step(struct kmeans *kmeans, const struct kmeans_point *points, unsigned count)
{
    struct kmeans_point sums[KMEANS_CLUSTERS] = {0};
    float members[KMEANS_CLUSTERS] = {0};
    for (unsigned i = 0; i < count; i++) {
        unsigned k = kmeans_nearest(kmeans, points[i]);
        sums[k].x += points[i].x;
        sums[k].y += points[i].y;
        members[k]++;
    }
    bool moved = false;
    for (unsigned k = 0; k < kmeans->count; k++) {
        if (members[k] == 0)
            continue;
        struct kmeans_point mean = {sums[k].x / members[k], sums[k].y / members[k]};
        moved |= squared_distance(mean, kmeans->centres[k]) > 0;
        kmeans->centres[k] = mean;
    }
    return moved;
}

void kmeans_fit(struct kmeans *kmeans, const struct kmeans_point *points, unsigned count,
                struct random *random)
{
    *kmeans = (struct kmeans){.centres = {points[random_below(random, count)]}, .count = 1};
    while (kmeans->count < KMEANS_CLUSTERS && add_centre(kmeans, points, count, random))
        continue;
    for (unsigned i = 0; i < STEPS_MAX && step(kmeans, points, count); i++)
        continue;
}
