/*
 * A policy's models: training them, and saving them from one mount to the next.
 *
 * What is saved is a struct saved as it lies in memory. It is only a head start, so one of another
 * version or byte order is passed over, and so is any part with a value that could not have arisen.
 */
#include "policy/gmm.h"
#include "policy/internal.h"

#include <stdlib.h>
#include <string.h>

#define SAVED_VERSION UINT64_C(0x0100736c65646f6d)
#define COUNT_MAX 1e12F

struct saved {
    uint64_t version;
    uint64_t slots; /* densities are in units of the cache's size; 0 if there are none */
    struct scorer_model mixture;
    struct density_counts counts[CACHES];
};

bool policy_train_prepare(struct policy *policy)
{
    struct learner *learner = policy->learner;
    if (learner) {
        /* The one that is further overdue, so that neither can keep the other waiting. */
        struct adaptive *next = &learner->caches[learner->caches[true].density.events >=
                                                 learner->caches[false].density.events];
        bool due = density_prepare(&next->density, adaptive_now(next), &learner->draft);
        learner->drafted = due ? next : NULL;
    }
    policy->scorer_drafted = policy->scorer && scorer_prepare(policy->scorer);
    return policy->scorer_drafted || (learner && learner->drafted);
}

void policy_train(struct policy *policy)
{
    if (policy->scorer_drafted)
        scorer_train(policy->scorer);
    if (policy->learner && policy->learner->drafted)
        density_train(&policy->learner->draft);
}

void policy_train_publish(struct policy *policy)
{
    if (policy->scorer_drafted)
        scorer_publish(policy->scorer);
    if (policy->learner && policy->learner->drafted)
        density_publish(&policy->learner->drafted->density, &policy->learner->draft);
}

void policy_train_now(struct policy *policy)
{
    if (policy_train_prepare(policy)) {
        policy_train(policy);
        policy_train_publish(policy);
    }
}

void *policy_save(const struct policy *policy, size_t *size)
{
    bool learned = policy->scorer && scorer_models(policy->scorer);
    struct saved *saved = learned ? calloc(1, sizeof(*saved)) : NULL;
    if (!saved)
        return NULL;
    saved->version = SAVED_VERSION;
    scorer_save(policy->scorer, &saved->mixture);
    for (unsigned fine = 0; fine < CACHES && policy->learner; fine++) {
        const struct adaptive *adaptive = &policy->learner->caches[fine];
        density_snapshot(&adaptive->density, adaptive_now(adaptive), &saved->counts[fine]);
        saved->slots = policy->slots[true];
    }
    *size = sizeof(*saved);
    return saved;
}

static bool plausible(const struct density_counts *counts)
{
    bool good = true;
    for (unsigned cls = 0; cls < DENSITY_CLASSES; cls++)
        for (unsigned bin = 0; bin < DENSITY_AGES; bin++)
            good = good && counts->hits[cls][bin] >= 0 && counts->hits[cls][bin] < COUNT_MAX &&
                   counts->ends[cls][bin] >= 0 && counts->ends[cls][bin] < COUNT_MAX;
    return good;
}

void policy_load(struct policy *policy, const void *bytes, size_t size)
{
    struct saved *saved = size == sizeof(*saved) ? malloc(size) : NULL;
    if (!saved)
        return;
    memcpy(saved, bytes, size);
    bool ours = saved->version == SAVED_VERSION;
    if (ours && policy->scorer)
        scorer_load(policy->scorer, &saved->mixture);
    struct learner *learner = ours && saved->slots == policy->slots[true] ? policy->learner : NULL;
    for (unsigned fine = 0; fine < CACHES && learner; fine++) {
        if (!plausible(&saved->counts[fine]))
            continue;
        learner->draft = learner->caches[fine].density.counts = saved->counts[fine];
        density_train(&learner->draft);
        density_publish(&learner->caches[fine].density, &learner->draft);
    }
    free(saved);
}
