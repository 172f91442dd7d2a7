/* The best few of many, without sorting them all: a plan is often used only in part. */
#ifndef GRAINFS_POLICY_PLACEMENT_RANK_H
#define GRAINFS_POLICY_PLACEMENT_RANK_H

#include <stdint.h>

struct ranked {
    uint64_t key;
    uint32_t id;
};

/* A key of 31 bits that orders as `value` does, which is not negative. */
uint64_t rank_key(float value);

/* Puts the `wanted` entries with the highest keys first, in no order. Takes linear time. */
void rank_select(struct ranked *entries, uint32_t count, uint32_t wanted);

/* Lowest key first. */
struct heap {
    struct ranked *entries;
    uint32_t count;
};

void heap_build(struct heap *heap);
void heap_pop(struct heap *heap);

/* Gives the first entry a key that is no lower. */
void heap_defer(struct heap *heap, uint64_t key);

#endif
