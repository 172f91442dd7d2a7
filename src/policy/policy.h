/*
 * A cache policy: it watches accesses and proposes what to admit and what to evict. The cache
 * carries that out.
 *
 * 1. No I/O, threads or wall clock: time is the count of accesses, and a seed fixes every choice.
 * 2. The caller serialises all calls but policy_train().
 * 3. Its memory is allocated at creation and is policy_bytes(), which the cache's budget pays for.
 */
#ifndef GRAINFS_POLICY_POLICY_H
#define GRAINFS_POLICY_POLICY_H

#include "base/error.h"
#include "policy/access.h"
#include "policy/coalesce.h"

#include <stddef.h>

enum policy_kind {
    POLICY_LRU,       /* admit everything, evict the least recently used */
    POLICY_S3FIFO,    /* admit everything on probation, keep what is read again */
    POLICY_REUSE,     /* as LRU, but a fine item must first reach the reuse threshold */
    POLICY_GMM_ADMIT, /* admit by the mixture's score. These three are LRU until a model exists. */
    POLICY_GMM_EVICT, /* evict by it */
    POLICY_GMM,       /* both */
    POLICY_ADAPTIVE,  /* admit and evict by learned hit density */
    POLICY_KINDS,
};

/* The error lists the names that exist. */
int policy_parse(const char *name, enum policy_kind *kind, struct error *error);
const char *policy_name(enum policy_kind kind);

/* What `adaptive` can be made to do without, to show what each adds. */
enum policy_signal {
    POLICY_SIGNAL_THRESHOLD = 1 << 0,
    POLICY_SIGNAL_HISTORY = 1 << 1,
    POLICY_SIGNAL_GMM = 1 << 2,
    POLICY_SIGNAL_DENSITY = 1 << 3,
};

/* What one item takes of a cache's budget, with its share of the index and of a policy's tables. */
static inline uint64_t policy_slot_bytes(bool fine)
{
    return fine ? 170 : 4400;
}

struct policy_config {
    enum policy_kind kind;
    uint64_t budget; /* of the whole cache */
    enum coalesce_mode coalesce;
    unsigned components; /* of the mixture; 0 is the default */
    unsigned without;    /* of enum policy_signal */
};

struct policy_stats {
    uint32_t threshold; /* the reuse threshold now, or 0 if the policy has none */
    double reuse_ratio;
    double coalesce_threshold;
    uint64_t models;    /* mixtures trained */
    const char *kernel; /* "avx2" or "portable" */
};

struct policy;

/* Returns NULL for lack of memory. */
struct policy *policy_create(const struct policy_config *config);
void policy_destroy(struct policy *policy);
size_t policy_bytes(const struct policy *policy);
void policy_stats(const struct policy *policy, struct policy_stats *stats);

/* How a cache finds its victim. For all but ORDER_RANK it passes NULL for an item's state. */
enum policy_order {
    ORDER_RECENCY, /* the least recently used */
    ORDER_QUEUES,  /* by S3-FIFO's two queues */
    ORDER_RANK,    /* the lowest policy_rank() among a sample */
};

enum policy_order policy_order(const struct policy *policy, bool fine);
double policy_rank(const struct policy *policy, bool fine, const struct policy_state *state,
                   uint32_t size);

void policy_hit(struct policy *policy, const struct policy_access *access,
                struct policy_state *state);

/* `kin` is the state of a cached range that the miss overlaps, or NULL. */
struct policy_verdict policy_miss(struct policy *policy, const struct policy_access *access,
                                  const struct policy_state *kin);

/* For an item that was cached when the last mount ended. It is no miss, and worth no eviction. */
struct policy_verdict policy_restored(struct policy *policy, const struct policy_access *access);

/* `population` is how many items that cache holds. ORDER_QUEUES reports only failed probations. */
void policy_evicted(struct policy *policy, const struct policy_access *access,
                    const struct policy_state *state, uint64_t population);

/*
 * A missed read has used part of a cached range. Returns true if that part should join the read's
 * own range; `state` is then the one for what is left over. Otherwise this counts as a hit.
 */
bool policy_merges(struct policy *policy, const struct policy_access *access,
                   struct policy_state *state);

/*
 * Training takes three calls from one thread, so that the long one needs no lock. The first
 * returns false if no model is due; otherwise it sets the samples aside for the second, and the
 * third puts the new model to use.
 */
bool policy_train_prepare(struct policy *policy);
void policy_train(struct policy *policy);
void policy_train_publish(struct policy *policy);

/* All three, for a caller with one thread. */
void policy_train_now(struct policy *policy);

/* What it has learned, for the caller to free. NULL if there is nothing, or no memory. */
void *policy_save(const struct policy *policy, size_t *size);

/* Takes up what a like policy saved. The bytes may be anything: what does not fit is left out. */
void policy_load(struct policy *policy, const void *saved, size_t size);

#endif
