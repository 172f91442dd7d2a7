#include "cache/balance.h"

#include "base/hash.h"
#include "base/util.h"

#include <stdlib.h>

/* How much more memory a gain is measured for, as a share of the cache. */
#define HORIZON_SHARE 16

/* Gains fade by an eighth every so many misses, at the least. */
#define PERIOD_MIN 512
#define FADE 0.875

/* A class grows only if it gains this much more than the donor, and by this many sampled hits. */
#define MARGIN 1.25
#define SIGNIFICANT 2

/* Past this lead it grows as fast as it can fill slabs; below it, this many times more slowly. */
#define CLEAR_LEAD 3
#define CAUTION 8

/*
 * An id hashes to one of `horizon` places, and replaces the ghost there. Only the first `sampled`
 * places exist. They are the class's own, or a busy class would wipe out a quiet one's ghosts.
 */
struct class_gain {
    uint32_t slots, slabs;
    uint32_t horizon, sampled;
    uint32_t unmet;                      /* items left out since it last grew, up to a bound */
    double weight;                       /* the items that one ghost stands for */
    double ghost_hits, misses, left_out; /* fading counts */
    double range_gain;
    uint32_t *ghosts; /* fingerprints; 0 is none */
};

struct balance {
    struct class_gain classes[BALANCE_CLASSES];
    double overlapping_misses;
    uint32_t period, until_fade;
    uint32_t ghosts[];
};

static size_t ghosts_per_class(uint64_t budget)
{
    return clamp_u64(budget / (32 * KIB), 64, 4096);
}

size_t balance_bytes(uint64_t budget)
{
    return sizeof(struct balance) + BALANCE_CLASSES * ghosts_per_class(budget) * sizeof(uint32_t);
}

struct balance *balance_create(uint64_t budget, uint32_t slab_count,
                               const uint32_t slots[BALANCE_CLASSES])
{
    struct balance *balance = calloc(1, balance_bytes(budget));
    if (!balance)
        return NULL;
    size_t ghosts = ghosts_per_class(budget);
    /* A large cache samples more thinly, and so needs more misses to see as much. */
    balance->period = balance->until_fade = (uint32_t)max_u64(PERIOD_MIN, budget / (16 * KIB));
    for (unsigned i = 0; i < BALANCE_CLASSES; i++) {
        struct class_gain *cls = &balance->classes[i];
        cls->slots = slots[i];
        cls->horizon = (uint32_t)div_up((uint64_t)slab_count * slots[i], HORIZON_SHARE);
        cls->sampled = (uint32_t)min_u64(cls->horizon, ghosts);
        cls->weight = (double)cls->horizon / cls->sampled;
        cls->ghosts = balance->ghosts + i * ghosts;
    }
    return balance;
}

void balance_destroy(struct balance *balance)
{
    free(balance);
}

/* Returns the item's place, or NULL if it is not in the sample. */
static uint32_t *ghost_for(const struct class_gain *cls, uint64_t id)
{
    uint64_t place = hash_reduce(hash_mix(id), cls->horizon);
    return place < cls->sampled ? &cls->ghosts[place] : NULL;
}

static uint32_t fingerprint(uint64_t id)
{
    return (uint32_t)id | 1;
}

void balance_resized(struct balance *balance, unsigned cls, uint32_t slabs)
{
    struct class_gain *entry = &balance->classes[cls];
    entry->range_gain *= slabs ? (double)entry->slabs / slabs : 1;
    entry->slabs = slabs;
}

static void share_range_gain(struct balance *balance)
{
    struct class_gain *fine_end = balance->classes + BALANCE_CLASSES - 1;
    double left_out = 1, slabs = 0;
    for (const struct class_gain *cls = balance->classes; cls < fine_end; cls++) {
        left_out += cls->left_out;
        slabs += cls->slabs;
    }
    double gain = balance->overlapping_misses / HORIZON_SHARE;
    for (struct class_gain *cls = balance->classes; cls < fine_end; cls++)
        cls->range_gain =
            gain * (cls->left_out / left_out) * (slabs / (double)max_u64(cls->slabs, 1));
}

static void fade(struct balance *balance)
{
    share_range_gain(balance);
    balance->overlapping_misses *= FADE;
    for (struct class_gain *cls = balance->classes; cls < balance->classes + BALANCE_CLASSES;
         cls++) {
        cls->ghost_hits *= FADE;
        cls->misses *= FADE;
        cls->left_out *= FADE;
    }
}

void balance_miss(struct balance *balance, unsigned cls, uint64_t id, bool overlaps)
{
    struct class_gain *entry = &balance->classes[cls];
    entry->misses++;
    balance->overlapping_misses += overlaps;
    uint32_t *ghost = ghost_for(entry, id);
    if (ghost && *ghost == fingerprint(id)) {
        entry->ghost_hits += entry->weight;
        *ghost = 0;
    }
    if (--balance->until_fade == 0) {
        balance->until_fade = balance->period;
        fade(balance);
    }
}

void balance_left_out(struct balance *balance, unsigned cls, uint64_t id)
{
    struct class_gain *entry = &balance->classes[cls];
    entry->left_out++;
    entry->unmet += entry->unmet < max_u64(entry->horizon, (uint64_t)CAUTION * entry->slots);
    uint32_t *ghost = ghost_for(entry, id);
    if (ghost)
        *ghost = fingerprint(id);
}

static double gain_of(const struct class_gain *cls)
{
    return cls->ghost_hits + cls->range_gain;
}

/* What a class would lose by shrinking. One that still misses may just have had no sampled hit. */
static double loss_of(const struct class_gain *cls)
{
    return gain_of(cls) + (cls->misses < cls->weight ? cls->misses : cls->weight);
}

unsigned balance_poorest(const struct balance *balance, uint32_t donors)
{
    unsigned poorest = (unsigned)__builtin_ctz(donors);
    for (; donors; donors &= donors - 1) {
        unsigned i = (unsigned)__builtin_ctz(donors);
        if (loss_of(&balance->classes[i]) < loss_of(&balance->classes[poorest]))
            poorest = i;
    }
    return poorest;
}

bool balance_propose(struct balance *balance, uint32_t donors, unsigned *from, unsigned *to)
{
    if (!donors)
        return false;
    *from = balance_poorest(balance, donors);
    double loss = loss_of(&balance->classes[*from]);

    struct class_gain *best = NULL;
    uint32_t best_price = 0;
    for (unsigned i = 0; i < BALANCE_CLASSES; i++) {
        struct class_gain *cls = &balance->classes[i];
        uint32_t price = cls->slots * (gain_of(cls) > loss * CLEAR_LEAD ? 1 : CAUTION);
        double needed = loss * MARGIN + SIGNIFICANT * cls->weight;
        if (gain_of(cls) > needed && cls->unmet >= price &&
            (!best || gain_of(cls) > gain_of(best))) {
            best = cls;
            best_price = price;
            *to = i;
        }
    }
    if (best)
        best->unmet -= best_price;
    return best != NULL;
}
