/* The three policies, as combinations of the reuse threshold and the mixture's score. */
#include "policy/policy.h"

#include "base/util.h"
#include "policy/gmm.h"
#include "policy/reuse.h"
#include "policy/scorer.h"

#include <errno.h>
#include <stdlib.h>
#include <strings.h>

/* What a typical fine item takes of the budget, with its share of the index. */
#define FINE_SLOT_BYTES 170

/*
 * Scores up to this quantile are not admitted. Misses crowd into the lowest quantiles, so any but
 * the very lowest refuses much of what is about to turn hot.
 */
#define ADMISSION_QUANTILE 0.0F

struct policy {
    struct reuse *reuse;   /* of POLICY_REUSE, or NULL */
    struct scorer *scorer; /* of POLICY_GMM, or NULL */
    uint32_t misses;       /* the clock of `used`: at the pace of hits it would wrap in minutes */
    float fine_worth, page_worth; /* the misses by which the best score outlasts the worst */
};

static const char *const names[] = {
    [POLICY_LRU] = "lru",
    [POLICY_REUSE] = "reuse",
    [POLICY_GMM] = "gmm",
};

int policy_parse(const char *name, enum policy_kind *kind, struct error *error)
{
    for (size_t i = 0; i < ARRAY_COUNT(names); i++) {
        if (strcasecmp(name, names[i]) == 0) {
            *kind = (enum policy_kind)i;
            return 0;
        }
    }
    return error_set(error, -EINVAL, "unknown policy '%s'; use lru, reuse or gmm", name);
}

const char *policy_name(enum policy_kind kind)
{
    return names[kind];
}

struct policy *policy_create(enum policy_kind kind, uint64_t budget, uint64_t seed)
{
    struct policy *policy = calloc(1, sizeof(*policy));
    if (!policy)
        return NULL;
    policy->fine_worth = (float)budget / FINE_SLOT_BYTES;
    policy->page_worth = (float)budget / BLOCK_BYTES;
    if (kind == POLICY_REUSE)
        policy->reuse = reuse_create(budget / FINE_SLOT_BYTES);
    if (kind == POLICY_GMM)
        policy->scorer = scorer_create(budget, SCORER_COMPONENTS, seed);
    if (kind == POLICY_LRU || policy->reuse || policy->scorer)
        return policy;
    free(policy);
    return NULL;
}

void policy_destroy(struct policy *policy)
{
    if (!policy)
        return;
    reuse_destroy(policy->reuse);
    scorer_destroy(policy->scorer);
    free(policy);
}

size_t policy_bytes(const struct policy *policy)
{
    return sizeof(*policy) + (policy->reuse ? reuse_bytes(policy->reuse) : 0) +
           (policy->scorer ? scorer_bytes(policy->scorer) : 0);
}

void policy_stats(const struct policy *policy, struct policy_stats *stats)
{
    *stats = (struct policy_stats){.kernel = gmm_kernel_best()->name};
    if (policy->reuse) {
        stats->threshold = reuse_threshold(policy->reuse);
        stats->reuse_ratio = reuse_ratio(policy->reuse);
    }
    if (policy->scorer)
        stats->models = scorer_models(policy->scorer);
}

bool policy_ranks(const struct policy *policy)
{
    return policy->scorer != NULL;
}

/* Age wears a score down, so equal scores leave in LRU order and no old score stays for ever. */
double policy_rank(const struct policy *policy, const struct policy_state *state)
{
    uint32_t age = policy->misses - state->used;
    return (double)state->score - age;
}

void policy_hit(struct policy *policy, const struct policy_access *access,
                struct policy_state *state)
{
    if (policy->reuse && access->fine) {
        reuse_hit(policy->reuse, access->id);
    } else if (policy->scorer) {
        scorer_observe(policy->scorer, access->page, false);
        if (state)
            state->used = policy->misses;
    }
}

struct policy_verdict policy_miss(struct policy *policy, const struct policy_access *access)
{
    struct policy_verdict verdict = {.admit = true};
    if (policy->reuse && access->fine) {
        verdict.admit = reuse_miss(policy->reuse, access->id);
    } else if (policy->scorer) {
        scorer_observe(policy->scorer, access->page, true);
        float score = scorer_score(policy->scorer, access->page);
        verdict.admit = score > ADMISSION_QUANTILE;
        verdict.state.score = score * (access->fine ? policy->fine_worth : policy->page_worth);
        verdict.state.used = ++policy->misses;
    }
    return verdict;
}

void policy_evicted(struct policy *policy, const struct policy_access *access)
{
    if (policy->reuse && access->fine)
        reuse_evicted(policy->reuse, access->id);
}

bool policy_train_prepare(struct policy *policy)
{
    return policy->scorer && scorer_prepare(policy->scorer);
}

void policy_train(struct policy *policy)
{
    scorer_train(policy->scorer);
}

void policy_train_publish(struct policy *policy)
{
    scorer_publish(policy->scorer);
}
