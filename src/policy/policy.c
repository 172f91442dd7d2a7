/* Each policy is one way to admit and one way to evict. */
#include "base/util.h"
#include "policy/gmm.h"
#include "policy/internal.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <strings.h>

#define SEED 1

/*
 * Scores up to this quantile are not admitted. Misses crowd into the lowest quantiles, so any but
 * the very lowest refuses much of what is about to turn hot.
 */
#define ADMISSION_QUANTILE 0.0F

/* Evicted items remembered, for each slot. A page's history costs next to nothing beside it. */
#define GHOSTS_PER_SLOT 0.9
#define HISTORY_PER_FINE_SLOT 1.2
#define HISTORY_PER_PAGE_SLOT 4

#define BUDGET_PER_WATCH 256
#define WATCHES_MIN 4096
#define WATCHES_MAX 16384

/* A range's value falls from 1 to 0 over this many times the age at which ranges are evicted. */
#define VALUE_LIFETIMES 2
#define AGE_VICTIMS 64

#define TYPICAL_ROW_BYTES 128

static const struct {
    const char *name;
    enum admission admission;
    enum eviction eviction;
} KINDS[POLICY_KINDS] = {
    [POLICY_LRU] = {"lru", ADMIT_ALL, EVICT_BY_RECENCY},
    [POLICY_S3FIFO] = {"s3fifo", ADMIT_ALL, EVICT_BY_QUEUES},
    [POLICY_REUSE] = {"reuse", ADMIT_BY_REUSE, EVICT_BY_RECENCY},
    [POLICY_GMM_ADMIT] = {"gmm-admit", ADMIT_BY_SCORE, EVICT_BY_RECENCY},
    [POLICY_GMM_EVICT] = {"gmm-evict", ADMIT_ALL, EVICT_BY_SCORE},
    [POLICY_GMM] = {"gmm", ADMIT_BY_SCORE, EVICT_BY_SCORE},
    [POLICY_ADAPTIVE] = {"adaptive", ADMIT_BY_DENSITY, EVICT_BY_DENSITY},
};

int policy_parse(const char *name, enum policy_kind *kind, struct error *error)
{
    for (enum policy_kind i = 0; i < POLICY_KINDS; i++) {
        if (strcasecmp(name, KINDS[i].name) == 0) {
            *kind = i;
            return 0;
        }
    }
    return error_set(error, -EINVAL,
                     "unknown policy '%s'; use adaptive, lru, s3fifo, reuse, gmm-admit, gmm-evict "
                     "or gmm",
                     name);
}

const char *policy_name(enum policy_kind kind)
{
    return KINDS[kind].name;
}

static bool build_learner(struct policy *policy, const struct policy_config *config)
{
    policy->learner = calloc(1, sizeof(*policy->learner));
    for (unsigned fine = 0; fine < CACHES && policy->learner; fine++) {
        double per_slot = fine ? HISTORY_PER_FINE_SLOT : HISTORY_PER_PAGE_SLOT;
        struct adaptive_config own = {
            .slots = policy->slots[fine],
            .remembered = config->without & POLICY_SIGNAL_HISTORY
                              ? 0
                              : (uint64_t)(per_slot * (double)policy->slots[fine]),
            .watches =
                (uint32_t)clamp_u64(config->budget / BUDGET_PER_WATCH, WATCHES_MIN, WATCHES_MAX)};
        if (adaptive_init(&policy->learner->caches[fine], &own) != 0)
            return false;
    }
    return policy->learner != NULL;
}

static bool build(struct policy *policy, const struct policy_config *config)
{
    bool scores = policy->admission == ADMIT_BY_SCORE || policy->eviction == EVICT_BY_SCORE ||
                  (policy->eviction == EVICT_BY_DENSITY && !(config->without & POLICY_SIGNAL_GMM));
    if (scores) {
        policy->scorer = scorer_create(
            config->budget, config->components ? config->components : SCORER_COMPONENTS, SEED);
        if (!policy->scorer)
            return false;
    }
    if (policy->admission == ADMIT_BY_REUSE) {
        policy->reuse = reuse_create(policy->slots[true]);
        if (!policy->reuse)
            return false;
    }
    for (unsigned fine = 0; fine < CACHES && policy->eviction == EVICT_BY_QUEUES; fine++)
        if (ghosts_init(&policy->ghosts[fine],
                        (uint64_t)(GHOSTS_PER_SLOT * (double)policy->slots[fine])) != 0)
            return false;
    return policy->eviction != EVICT_BY_DENSITY || build_learner(policy, config);
}

static void leave_out(struct policy *policy, unsigned signals)
{
    if (signals & POLICY_SIGNAL_DENSITY) {
        policy->admission = ADMIT_BY_REUSE;
        policy->eviction = signals & POLICY_SIGNAL_GMM ? EVICT_BY_RECENCY : EVICT_BY_SCORE;
    }
    if (signals & POLICY_SIGNAL_THRESHOLD)
        policy->admission = ADMIT_ALL;
}

struct policy *policy_create(const struct policy_config *config)
{
    struct policy *policy = calloc(1, sizeof(*policy));
    if (!policy)
        return NULL;
    policy->admission = KINDS[config->kind].admission;
    policy->eviction = KINDS[config->kind].eviction;
    if (config->kind == POLICY_ADAPTIVE)
        leave_out(policy, config->without);
    for (unsigned fine = 0; fine < CACHES; fine++)
        policy->slots[fine] = max_u64(config->budget / policy_slot_bytes(fine), 1);
    policy->victim_age = (double)policy->slots[true];
    coalesce_init(&policy->coalesce, config->coalesce);
    if (build(policy, config))
        return policy;
    policy_destroy(policy);
    return NULL;
}

void policy_destroy(struct policy *policy)
{
    if (!policy)
        return;
    for (unsigned fine = 0; fine < CACHES; fine++) {
        history_free(&policy->ghosts[fine].history);
        if (policy->learner)
            adaptive_free(&policy->learner->caches[fine]);
    }
    free(policy->learner);
    reuse_destroy(policy->reuse);
    scorer_destroy(policy->scorer);
    free(policy);
}

size_t policy_bytes(const struct policy *policy)
{
    size_t bytes = sizeof(*policy) + (policy->reuse ? reuse_bytes(policy->reuse) : 0) +
                   (policy->scorer ? scorer_bytes(policy->scorer) : 0) +
                   (policy->learner ? sizeof(*policy->learner) : 0);
    for (unsigned fine = 0; fine < CACHES; fine++)
        bytes += history_bytes(&policy->ghosts[fine].history) +
                 (policy->learner ? adaptive_bytes(&policy->learner->caches[fine]) : 0);
    return bytes;
}

void policy_stats(const struct policy *policy, struct policy_stats *stats)
{
    *stats =
        (struct policy_stats){.kernel = gmm_kernel_best()->name,
                              .coalesce_threshold = fmin(fmax(policy->coalesce.threshold, 0), 1)};
    if (policy->reuse) {
        stats->threshold = reuse_threshold(policy->reuse);
        stats->reuse_ratio = reuse_ratio(policy->reuse);
    }
    if (policy->learner) {
        stats->threshold = adaptive_threshold(&policy->learner->caches[true], TYPICAL_ROW_BYTES);
        stats->reuse_ratio = policy->learner->caches[true].density.reuse_ratio;
    }
    if (policy->scorer)
        stats->models = scorer_models(policy->scorer);
}

enum policy_order policy_order(const struct policy *policy, bool fine)
{
    if (policy->eviction == EVICT_BY_QUEUES)
        return ORDER_QUEUES;
    /* A range may be used in part, which a list cannot express. */
    bool ranges = fine && policy->coalesce.mode != COALESCE_NO_RANGES;
    return policy->eviction == EVICT_BY_RECENCY && !ranges ? ORDER_RECENCY : ORDER_RANK;
}

/* These three are for fine items. */
static uint32_t age_of(const struct policy *policy, const struct policy_state *state)
{
    return (policy->learner ? adaptive_now(&policy->learner->caches[true]) : policy->misses) -
           state->used;
}

static double value_of(const struct policy *policy, const struct policy_state *state)
{
    return 1 - age_of(policy, state) / (VALUE_LIFETIMES * policy->victim_age);
}

static void set_value(const struct policy *policy, struct policy_state *state, double value)
{
    state->used = policy->misses - (uint32_t)((1 - value) * VALUE_LIFETIMES * policy->victim_age);
}

static double share_used(const struct policy_access *access)
{
    return 1 - (double)access->unused / access->size;
}

double policy_rank(const struct policy *policy, bool fine, const struct policy_state *state,
                   uint32_t size)
{
    if (policy->learner)
        return adaptive_worth(&policy->learner->caches[fine], state, size);
    /* Age wears a score down, so equal scores leave in LRU order and none stays for ever. */
    if (policy->eviction == EVICT_BY_SCORE)
        return (double)state->score - (policy->misses - state->used);
    double value = value_of(policy, state);
    return value > 0 ? value / size : value;
}

void policy_hit(struct policy *policy, const struct policy_access *access,
                struct policy_state *state)
{
    if (policy->reuse && access->fine)
        reuse_hit(policy->reuse, access->id);
    if (access->fine)
        coalesce_note_use(&policy->coalesce);
    if (policy->scorer)
        scorer_observe(policy->scorer, access->page, false);
    if (!state)
        return;
    if (policy->learner)
        adaptive_hit(&policy->learner->caches[access->fine], access, state);
    else if (access->unused)
        set_value(policy, state, coalesce_used_value(value_of(policy, state), share_used(access)));
    else
        state->used = policy->misses;
}

struct policy_verdict policy_miss(struct policy *policy, const struct policy_access *access,
                                  const struct policy_state *kin)
{
    if (access->fine)
        coalesce_note_miss(&policy->coalesce,
                           access->size / (double)(policy->slots[true] * policy_slot_bytes(true)));
    float score = SCORER_NEUTRAL;
    if (policy->scorer) {
        scorer_observe(policy->scorer, access->page, true);
        score = scorer_score(policy->scorer, access->page);
    }
    struct policy_verdict verdict = {
        .admit = true,
        .state = {.score = score * (float)policy->slots[access->fine], .used = ++policy->misses}};
    if (policy->learner)
        verdict = adaptive_miss(&policy->learner->caches[access->fine], access, kin, score);
    if (policy->eviction == EVICT_BY_QUEUES)
        verdict.proven = ghosts_take(&policy->ghosts[access->fine], access->id);

    /* A write has nowhere else to go, and a read that overlaps a cached range is a reuse. */
    if (policy->admission == ADMIT_ALL || access->write || kin)
        verdict.admit = true;
    else if (policy->admission == ADMIT_BY_SCORE)
        verdict.admit = score > ADMISSION_QUANTILE;
    else if (policy->admission == ADMIT_BY_REUSE && access->fine)
        verdict.admit = reuse_miss(policy->reuse, access->id);
    else if (policy->learner && !verdict.admit)
        adaptive_remember(&policy->learner->caches[access->fine], access->id, &verdict.state);
    return verdict;
}

struct policy_verdict policy_restored(struct policy *policy, const struct policy_access *access)
{
    float score = policy->scorer ? scorer_score(policy->scorer, access->page) : SCORER_NEUTRAL;
    struct policy_verdict verdict = {
        .proven = true,
        .state = {.score = score * (float)policy->slots[access->fine], .used = policy->misses}};
    if (policy->learner)
        verdict.state = adaptive_restored(&policy->learner->caches[access->fine], access->id);
    return verdict;
}

void policy_evicted(struct policy *policy, const struct policy_access *access,
                    const struct policy_state *state, uint64_t population)
{
    if (state && access->fine)
        policy->victim_age += (age_of(policy, state) + 1.0 - policy->victim_age) / AGE_VICTIMS;
    if (policy->reuse && access->fine)
        reuse_evicted(policy->reuse, access->id);
    if (policy->eviction == EVICT_BY_QUEUES)
        ghosts_put(&policy->ghosts[access->fine], access->id);
    if (policy->learner && state)
        adaptive_evicted(&policy->learner->caches[access->fine], access, state, population);
}

bool policy_merges(struct policy *policy, const struct policy_access *access,
                   struct policy_state *state)
{
    /* Queues keep no value, so only the share that was used counts. */
    double value = state ? value_of(policy, state) : 0, share = share_used(access);
    double used = coalesce_used_value(value, share);
    if (!coalesce_merges(&policy->coalesce, used))
        return false;
    coalesce_note_use(&policy->coalesce);
    if (state && policy->learner) {
        struct adaptive *adaptive = &policy->learner->caches[true];
        adaptive_hit(adaptive, access, state);
        density_forget(&adaptive->density, access->id, state->used);
    } else if (state) {
        set_value(policy, state, coalesce_remainder_value(value, used, share));
    }
    return true;
}
