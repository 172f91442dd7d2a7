/*
 * The critical-chunk selector, and the histories of the chunks that it selects.
 *
 * A chunk is hot in an epoch if it is among the fast tier's worth that were used most. It was
 * misplaced if that differs from the epoch before: the history predictor's error, rather than the
 * LSTM's, or a chunk would stop being critical as soon as the LSTM placed it well.
 */
#ifndef GRAINFS_POLICY_PLACEMENT_CRITICAL_H
#define GRAINFS_POLICY_PLACEMENT_CRITICAL_H

#include "policy/lstm/network.h"
#include "policy/placement/chunks.h"

#define CRITICAL_NEIGHBOURS 8
#define CRITICAL_PROFIT 0.4F /* that makes a chunk critical; it stays so down to a quarter */

struct critical_row {
    uint32_t chunk;
    /* Square roots of accesses, oldest first. On this scale all counts are equally noisy. */
    float history[LSTM_STEPS];
    uint32_t neighbours[CRITICAL_NEIGHBOURS]; /* rows, nearest first */
    float distances[CRITICAL_NEIGHBOURS];
};

struct critical {
    struct critical_row *rows;
    uint32_t count, room;
};

/* Once the counts have advanced: updates profits and histories, and selects at most `room`. */
void critical_select(struct critical *critical, struct chunks *chunks, uint32_t fast_chunks);

/* Finds each row's neighbours. A row that has too few is its own. `scratch` has an entry a row. */
void critical_find_neighbours(struct critical *critical, struct ranked *scratch);

#endif
