#include "cache/balance.h"

#include "base/hash.h"
#include "base/util.h"

#include <stdlib.h>

/* How much more memory a gain is measured for, as a share of the cache. */
#define HORIZON_SHARE 16

/* One class's live ghosts fill at most this share of the table. */
#define TABLE_SHARE 8

/* Gains fade by an eighth every so many misses, at the least. */
#define PERIOD_MIN 512
#define FADE 0.875

/* A class grows only if it gains this much more than the donor, and by this many sampled hits. */
#define MARGIN 1.25
#define SIGNIFICANT 2

/* Past this lead it grows as fast as it can fill slabs; below it, this many times more slowly. */
#define CLEAR_LEAD 3
#define CAUTION 8

struct ghost {
    uint32_t fingerprint; /* 0 is none */
    uint32_t left_at;
};

struct class_gain {
    uint32_t slots;
    uint32_t horizon;     /* in items */
    uint32_t sample_mask; /* an id is sampled if it has none of these bits */
    uint32_t left_out;    /* the class's clock */
    uint32_t unmet;       /* items left out since it last grew, up to a bound */
    double gain, demand;  /* fading counts of ghost hits and of misses */
};

struct balance {
    struct class_gain classes[BALANCE_CLASSES];
    uint32_t period, until_fade;
    uint32_t ghost_count;
    struct ghost ghosts[];
};

static uint32_t ghost_count(uint64_t budget)
{
    return (uint32_t)clamp_u64(budget / 4096, 1024, 65536);
}

size_t balance_bytes(uint64_t budget)
{
    return sizeof(struct balance) + ghost_count(budget) * sizeof(struct ghost);
}

struct balance *balance_create(uint64_t budget, uint32_t slab_count,
                               const uint32_t slots[BALANCE_CLASSES])
{
    struct balance *balance = calloc(1, balance_bytes(budget));
    if (!balance)
        return NULL;
    balance->ghost_count = ghost_count(budget);
    balance->period = balance->until_fade = (uint32_t)max_u64(PERIOD_MIN, balance->ghost_count / 8);
    for (unsigned i = 0; i < BALANCE_CLASSES; i++) {
        struct class_gain *cls = &balance->classes[i];
        cls->slots = slots[i];
        cls->horizon = (uint32_t)div_up((uint64_t)slab_count * slots[i], HORIZON_SHARE);
        while (cls->horizon / (cls->sample_mask + 1) > balance->ghost_count / TABLE_SHARE)
            cls->sample_mask = cls->sample_mask * 2 + 1;
    }
    return balance;
}

void balance_destroy(struct balance *balance)
{
    free(balance);
}

/* Returns the item's place in the table, or NULL if it is not in the sample. */
static struct ghost *ghost_for(struct balance *balance, unsigned cls, uint64_t id,
                               uint32_t *fingerprint)
{
    if (id & balance->classes[cls].sample_mask)
        return NULL;
    uint64_t hash = hash_pair(cls, id);
    *fingerprint = (uint32_t)hash | 1;
    return &balance->ghosts[hash_reduce(hash, balance->ghost_count)];
}

void balance_miss(struct balance *balance, unsigned cls, uint64_t id)
{
    struct class_gain *entry = &balance->classes[cls];
    entry->demand++;
    uint32_t fingerprint;
    struct ghost *ghost = ghost_for(balance, cls, id, &fingerprint);
    if (ghost && ghost->fingerprint == fingerprint) {
        if (entry->left_out - ghost->left_at <= entry->horizon)
            entry->gain += entry->sample_mask + 1;
        ghost->fingerprint = 0;
    }

    if (--balance->until_fade)
        return;
    balance->until_fade = balance->period;
    for (unsigned i = 0; i < BALANCE_CLASSES; i++) {
        balance->classes[i].gain *= FADE;
        balance->classes[i].demand *= FADE;
    }
}

void balance_left_out(struct balance *balance, unsigned cls, uint64_t id)
{
    struct class_gain *entry = &balance->classes[cls];
    entry->left_out++;
    entry->unmet += entry->unmet < max_u64(entry->horizon, (uint64_t)CAUTION * entry->slots);
    uint32_t fingerprint;
    struct ghost *ghost = ghost_for(balance, cls, id, &fingerprint);
    if (ghost)
        *ghost = (struct ghost){fingerprint, entry->left_out};
}

unsigned balance_poorest(const struct balance *balance, uint32_t donors)
{
    unsigned poorest = (unsigned)__builtin_ctz(donors);
    for (; donors; donors &= donors - 1) {
        unsigned i = (unsigned)__builtin_ctz(donors);
        const struct class_gain *a = &balance->classes[i], *b = &balance->classes[poorest];
        if (a->gain < b->gain || (a->gain == b->gain && a->demand < b->demand))
            poorest = i;
    }
    return poorest;
}

bool balance_propose(struct balance *balance, uint32_t donors, unsigned *from, unsigned *to)
{
    if (!donors)
        return false;
    *from = balance_poorest(balance, donors);
    double loss = balance->classes[*from].gain;

    struct class_gain *best = NULL;
    uint32_t best_price = 0;
    for (unsigned i = 0; i < BALANCE_CLASSES; i++) {
        struct class_gain *cls = &balance->classes[i];
        uint32_t price = cls->slots * (cls->gain > loss * CLEAR_LEAD ? 1 : CAUTION);
        double needed = loss * MARGIN + SIGNIFICANT * (cls->sample_mask + 1.0);
        if (cls->gain > needed && cls->unmet >= price && (!best || cls->gain > best->gain)) {
            best = cls;
            best_price = price;
            *to = i;
        }
    }
    if (best)
        best->unmet -= best_price;
    return best != NULL;
}
