/*
 * S3-FIFO's ghost queue: the last so many ids that were put in and not taken out. The ids lie in a
 * history with room to spare, each marked with the batch that it came in, and batches expire.
 */
#ifndef GRAINFS_POLICY_GHOSTS_H
#define GRAINFS_POLICY_GHOSTS_H

#include "policy/history.h"

struct ghosts {
    struct history history;
    uint64_t capacity, count;
    uint64_t in_batch;
    uint8_t oldest, newest;
    uint32_t batches[256]; /* how many of each are left */
};

int ghosts_init(struct ghosts *ghosts, uint64_t capacity);
void ghosts_put(struct ghosts *ghosts, uint64_t id);

/* Forgets `id`, and returns true if it was in the queue. */
bool ghosts_take(struct ghosts *ghosts, uint64_t id);

#endif
