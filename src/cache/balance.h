/*
 * Which class should have the next slab. The page cache is one class among the fine cache's, so one
 * rule both reassigns slabs and moves the split between the two caches.
 *
 * For each class it remembers a sample of the last sixteenth of a cache's worth of items that were
 * evicted or turned away. A miss on one of those would have been a hit with that much more memory,
 * so their count is the class's gain from growing, on one scale for all classes. Slabs move from
 * the class that gains least to the one that gains most.
 *
 * Overlapping ranges are seldom read twice at one offset, so their ghosts would go unnoticed.
 * Instead a miss that overlaps a cached range counts as a sixteenth of a gain, which the fine
 * classes share by how often each evicts for its size.
 */
#ifndef GRAINFS_CACHE_BALANCE_H
#define GRAINFS_CACHE_BALANCE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define BALANCE_CLASSES 22 /* the last is the page cache */

struct balance;

size_t balance_bytes(uint64_t budget);

/* `slots` is how many items of each class a slab holds. Returns NULL for lack of memory. */
struct balance *balance_create(uint64_t budget, uint32_t slab_count,
                               const uint32_t slots[BALANCE_CLASSES]);
void balance_destroy(struct balance *balance);

/* A class has gained a slab, or lost one. */
void balance_resized(struct balance *balance, unsigned cls, uint32_t slabs);

void balance_miss(struct balance *balance, unsigned cls, uint64_t id, bool overlaps);
void balance_left_out(struct balance *balance, unsigned cls, uint64_t id);

/* Of the classes whose bits are set in `donors`, the one that gains least. */
unsigned balance_poorest(const struct balance *balance, uint32_t donors);

/* Returns true if a slab should move now, and takes it that one will. */
bool balance_propose(struct balance *balance, uint32_t donors, unsigned *from, unsigned *to);

#endif
