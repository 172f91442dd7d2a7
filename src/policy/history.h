/*
 * What `adaptive` remembers of items that are not cached, in 3.2 bytes each. The table is
 * approximate: it forgets the oldest, and takes one stranger in 200 for an item that it knows.
 */
#ifndef GRAINFS_POLICY_HISTORY_H
#define GRAINFS_POLICY_HISTORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HISTORY_LEVEL_MAX 31U

struct history_entry {
    uint8_t level; /* of its reuse count */
    uint8_t epoch; /* of its last access */
};

struct history {
    struct history_bucket *buckets;
    uint64_t count;
};

int history_init(struct history *history, uint64_t items);
void history_free(struct history *history);
size_t history_bytes(const struct history *history);

/* Forgets `id`, and returns true if it was known. */
bool history_take(struct history *history, uint64_t id, struct history_entry *entry);
void history_put(struct history *history, uint64_t id, struct history_entry entry);

#endif
