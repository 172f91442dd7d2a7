/* A mechanism for placement to drive, which checks every move that it is given. */
#ifndef GRAINFS_TESTS_POLICY_TIERS_H
#define GRAINFS_TESTS_POLICY_TIERS_H

#include "policy/placement.h"

#define TIERS_CHUNKS 200
#define TIERS_FAST 20

struct tiers {
    struct placement *placement;
    enum chunk_place places[TIERS_CHUNKS];
    uint32_t reads[TIERS_CHUNKS], writes[TIERS_CHUNKS], last[TIERS_CHUNKS]; /* in this epoch */
    uint32_t clock;
    uint64_t moves, accesses, hits;
};

/* All chunks begin on the slow tier. Numbers of chunks that `config` leaves 0 are the above. */
void tiers_open(struct tiers *tiers, struct placement_config config);

void tiers_put(struct tiers *tiers, uint32_t chunk, enum chunk_place place);
void tiers_use(struct tiers *tiers, uint32_t first, uint32_t count, uint32_t reads,
               uint32_t writes);
uint32_t tiers_count_fast(const struct tiers *tiers, uint32_t first, uint32_t count);

void tiers_end_epoch(struct tiers *tiers);
void tiers_make_moves(struct tiers *tiers);

/* Ends the epoch, makes all its moves, and trains until there is nothing left to do. */
void tiers_step(struct tiers *tiers);

struct placement_stats tiers_stats(const struct tiers *tiers);

#endif
