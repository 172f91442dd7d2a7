/*
 * Learned hit density: for an item of some class and age, the most hits that it can be expected to
 * give for each unit of time in the cache.
 *
 * It learns from a sample of ids, cached or not, so what it learns does not depend on what was
 * evicted. Each is watched from one access to the next. A watch that is still open, or that another
 * id cuts short, counts as time without a hit.
 */
#ifndef GRAINFS_POLICY_DENSITY_H
#define GRAINFS_POLICY_DENSITY_H

#include "base/hash.h"

#include <stdbool.h>
#include <stddef.h>

/* A class is a path down a tree with these levels. One with few samples leans on its parent. */
#define DENSITY_COUNTS 8U
#define DENSITY_GAPS 4U
#define DENSITY_SHAPES 2U
#define DENSITY_SCORES 3U
#define DENSITY_CLASSES (DENSITY_COUNTS * DENSITY_GAPS * DENSITY_SHAPES * DENSITY_SCORES)

/* Age bin 0 is one unit wide, and bin N begins at 2^(N-1) units. */
#define DENSITY_AGES 18U

/* Fading counts. A class's time at risk in a bin is the sum of `ends` from that bin on. */
struct density_counts {
    float hits[DENSITY_CLASSES][DENSITY_AGES];
    float ends[DENSITY_CLASSES][DENSITY_AGES];
};

struct density_watch {
    uint32_t tag : 24; /* 0 if unused */
    uint32_t cls : 8;
    uint32_t since;
};

struct density {
    float units_per_tick;
    float reuse_ratio; /* of new items, as of the last model */
    uint64_t range;    /* ids map onto this, and those below `watch_count` are the sample */
    uint32_t watch_count;
    uint32_t events, due; /* watches begun since the last model, and how many call for the next */
    struct density_watch *watches;
    struct density_counts counts;
    uint16_t values[DENSITY_CLASSES][DENSITY_AGES]; /* the upper halves of floats */
};

/* `slots` is the cache's size in items, and `span` the ticks that as many accesses take. */
int density_init(struct density *density, uint64_t slots, double span, uint32_t watches_max);
void density_free(struct density *density);
size_t density_bytes(const struct density *density);

float density_value(const struct density *density, unsigned cls, uint32_t age);

/* NULL if the id is not in the sample. */
static inline struct density_watch *density_watch(const struct density *density, uint64_t id)
{
    uint64_t place = hash_reduce(id * HASH_GOLDEN, density->range);
    return place < density->watch_count ? &density->watches[place] : NULL;
}

/* Records an access to a sampled id, which is of class `cls` from now on. */
void density_observe(struct density *density, struct density_watch *watch, uint64_t id,
                     unsigned cls, uint32_t now);

/* Stops watching an id that will not be seen again, whatever happens to its bytes. */
void density_forget(struct density *density, uint64_t id, uint32_t now);

/* Forgets what it has counted. The values stand until the next model. */
void density_restart(struct density *density);

/* The counts, with the watches that are still open. */
void density_snapshot(const struct density *density, uint32_t now, struct density_counts *counts);

/* As policy_train_prepare() and the rest. `draft` ends with the values in place of the hits. */
bool density_prepare(struct density *density, uint32_t now, struct density_counts *draft);
void density_train(struct density_counts *draft);
void density_publish(struct density *density, const struct density_counts *draft);

#endif
