/* What policy.c and models.c share. */
#ifndef GRAINFS_POLICY_INTERNAL_H
#define GRAINFS_POLICY_INTERNAL_H

#include "policy/adaptive.h"
#include "policy/ghosts.h"
#include "policy/policy.h"
#include "policy/reuse.h"
#include "policy/scorer.h"

#define CACHES 2 /* indexed by `fine` */

enum admission {
    ADMIT_ALL,
    ADMIT_BY_REUSE,
    ADMIT_BY_SCORE,
    ADMIT_BY_DENSITY,
};

enum eviction {
    EVICT_BY_RECENCY,
    EVICT_BY_QUEUES,
    EVICT_BY_SCORE,
    EVICT_BY_DENSITY,
};

struct learner {
    struct adaptive caches[CACHES];
    struct density_counts draft;
    struct adaptive *drafted; /* whose the draft is, while it is being trained */
};

struct policy {
    enum admission admission;
    enum eviction eviction;
    uint64_t slots[CACHES];
    uint32_t misses; /* the clock, but for density: at the pace of hits it would wrap in minutes */
    double victim_age; /* of fine items, lately */
    struct coalesce coalesce;

    /* Each of these is NULL or empty unless the policy needs it. */
    struct reuse *reuse;
    struct ghosts ghosts[CACHES];
    struct scorer *scorer;
    bool scorer_drafted;
    struct learner *learner;
};

#endif
