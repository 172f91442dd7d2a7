/* From predictions to moves. */
#ifndef GRAINFS_POLICY_PLACEMENT_PLAN_H
#define GRAINFS_POLICY_PLACEMENT_PLAN_H

#include "base/random.h"
#include "policy/placement/chunks.h"

struct plan {
    /* The caller sets these. */
    uint32_t fast_chunks;
    enum predictor predictor;
    float least_gain; /* that pays for one copy, in predicted accesses; INFINITY promotes nothing */

    /* Two heaps, end to end in the chunks' scratch. Entries go stale, and are checked when met. */
    uint32_t comers, leavers, leavers_at;
};

/* The predictor has chosen its chunks. `span` is PREDICT_LONG's. */
void plan_make(struct plan *plan, struct chunks *chunks, float span, struct random *random);

/* As placement_next_move() and placement_victim(). */
bool plan_next_move(struct plan *plan, struct chunks *chunks, struct placement_move *move);
bool plan_victim(struct plan *plan, struct chunks *chunks, uint32_t *chunk);

#endif
