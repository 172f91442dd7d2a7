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

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum policy_kind {
    POLICY_LRU,   /* admit everything, evict the least recently used */
    POLICY_REUSE, /* as LRU, but a fine item must first reach the reuse threshold */
    POLICY_GMM,   /* admit and evict by the mixture's score; as LRU until a model exists */
};

/* The error lists the names that exist. */
int policy_parse(const char *name, enum policy_kind *kind, struct error *error);
const char *policy_name(enum policy_kind kind);

struct policy_access {
    bool fine;     /* the fine cache, or the page cache */
    uint64_t id;   /* a well-mixed hash that identifies the item */
    uint64_t page; /* where it lies, in pages, with all files laid end to end */
};

/* What a ranking policy keeps in each cached item. */
struct policy_state {
    float score;
    uint32_t used;
};

struct policy_verdict {
    bool admit; /* worth evicting for; the cache fills free room whatever this says */
    struct policy_state state;
};

struct policy_stats {
    uint32_t threshold; /* the reuse threshold now, or 0 if the policy has none */
    double reuse_ratio;
    uint64_t models;    /* mixtures trained */
    const char *kernel; /* "avx2" or "portable" */
};

struct policy;

/* `budget` is the size of the whole cache. Returns NULL for lack of memory. */
struct policy *policy_create(enum policy_kind kind, uint64_t budget, uint64_t seed);
void policy_destroy(struct policy *policy);
size_t policy_bytes(const struct policy *policy);
void policy_stats(const struct policy *policy, struct policy_stats *stats);

/*
 * True if the victim is the item of lowest policy_rank() among a sample. False if it is the least
 * recently used: the cache then keeps list links in place of the state, and passes NULL for it.
 */
bool policy_ranks(const struct policy *policy);
double policy_rank(const struct policy *policy, const struct policy_state *state);

void policy_hit(struct policy *policy, const struct policy_access *access,
                struct policy_state *state);
struct policy_verdict policy_miss(struct policy *policy, const struct policy_access *access);
void policy_evicted(struct policy *policy, const struct policy_access *access);

/*
 * Training takes three calls from one thread, so that the long one needs no lock. The first
 * returns false if no model is due; otherwise it sets the samples aside for the second, and the
 * third puts the new model to use.
 */
bool policy_train_prepare(struct policy *policy);
void policy_train(struct policy *policy);
void policy_train_publish(struct policy *policy);

#endif
