/* A set of chunk numbers, at a bit each. */
#ifndef GRAINFS_POLICY_PLACEMENT_CHUNK_SET_H
#define GRAINFS_POLICY_PLACEMENT_CHUNK_SET_H

#include <stdbool.h>
#include <stdint.h>

struct chunk_set {
    uint64_t *words;
    uint32_t word_count, count;
    uint32_t hand; /* the word where the last search ended */
};

int chunk_set_init(struct chunk_set *set, uint32_t chunks);
void chunk_set_free(struct chunk_set *set);

bool chunk_set_has(const struct chunk_set *set, uint32_t chunk);
void chunk_set_put(struct chunk_set *set, uint32_t chunk, bool member);

/* Some member, or false. Searches go round, so emptying a set passes over it once. */
bool chunk_set_any(struct chunk_set *set, uint32_t *chunk);

#endif
