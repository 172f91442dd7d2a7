/*
 * The adaptive policy for one cache. It classes an item at each access, by its fading count of
 * reuses, the gap before that access, the kind of access, and the mixture's score. What each class
 * is worth at each age is learned: see density.h.
 */
#ifndef GRAINFS_POLICY_ADAPTIVE_H
#define GRAINFS_POLICY_ADAPTIVE_H

#include "policy/access.h"
#include "policy/density.h"
#include "policy/history.h"

struct adaptive {
    uint64_t accesses;
    unsigned tick_shift; /* a large cache's clock is slower, so that 32 bits outlast its items */
    float span;          /* ticks that as many accesses take as the cache now holds items */
    float spans_per_tick;
    float learned_span;          /* under which the densities were counted; 0 before any eviction */
    uint32_t epoch, epoch_began; /* the clock of the history: half a span a step */
    float price;                 /* what recent victims were worth, for each byte */
    bool remembers;
    struct history history;
    struct density density;
};

struct adaptive_config {
    uint64_t slots; /* the most that the cache can hold */
    uint64_t remembered;
    uint32_t watches;
};

int adaptive_init(struct adaptive *adaptive, const struct adaptive_config *config);
void adaptive_free(struct adaptive *adaptive);
size_t adaptive_bytes(const struct adaptive *adaptive);

static inline uint32_t adaptive_now(const struct adaptive *adaptive)
{
    return (uint32_t)(adaptive->accesses >> adaptive->tick_shift);
}

/* Expected hits for each byte and unit of time. */
static inline float adaptive_worth(const struct adaptive *adaptive,
                                   const struct policy_state *state, uint32_t size)
{
    return density_value(&adaptive->density, state->cls, adaptive_now(adaptive) - state->used) /
           (float)size;
}

/* The lowest reuse count at which a missed item of this size can now be admitted. */
unsigned adaptive_threshold(const struct adaptive *adaptive, uint32_t size);

void adaptive_hit(struct adaptive *adaptive, const struct policy_access *access,
                  struct policy_state *state);

/* `score` is the mixture's, from 0 to 1. */
struct policy_verdict adaptive_miss(struct adaptive *adaptive, const struct policy_access *access,
                                    const struct policy_state *kin, float score);

/* The state of an item that earned its place under an earlier mount. */
struct policy_state adaptive_restored(struct adaptive *adaptive, uint64_t id);

/* Remembers an item that was evicted, or turned away. */
void adaptive_remember(struct adaptive *adaptive, uint64_t id, const struct policy_state *state);
void adaptive_evicted(struct adaptive *adaptive, const struct policy_access *access,
                      const struct policy_state *state, uint64_t population);

#endif
