/* The predictors that only count: the last epoch, and two averages that decay. */
#ifndef GRAINFS_POLICY_PLACEMENT_COUNTS_H
#define GRAINFS_POLICY_PLACEMENT_COUNTS_H

#include "policy/placement/chunks.h"

#define COUNTS_SPAN_MAX 256.0F

struct counts {
    /* How many epochs each prediction averages over, and so how long it is taken to hold. */
    float span[PREDICTORS];
};

void counts_init(struct counts *counts);

/* Goes on from averages that were saved, over `span` epochs. */
void counts_resume(struct counts *counts, float span);

/* Puts an epoch's uses in the records' `reads` and `writes`. Returns how many counted. */
uint32_t counts_note(struct chunks *chunks, const struct chunk_use *uses, size_t count);

/* Predicts from what was noted, and drops the records of chunks long unused. */
void counts_advance(struct counts *counts, struct chunks *chunks, uint32_t touched,
                    uint32_t fast_chunks);

/* Clears what was noted. */
void counts_clear(struct chunks *chunks);

#endif
