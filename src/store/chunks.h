/* What a store with a slow device does for tier/. The rules of store/store.h hold. */
#ifndef GRAINFS_STORE_CHUNKS_H
#define GRAINFS_STORE_CHUNKS_H

#include "store/chunk_map.h"
#include "store/store.h"

const struct superblock *store_superblock(const struct store *store);

/*
 * Fills a new map, and reserves metadata room for the rows that are not stored yet. Call it once,
 * without the lock; and chunk_map_destroy() even if it fails.
 */
int store_chunks_load(struct store *store, struct chunk_map *map, struct error *error);

/* Stores a row, which is `fresh` if it was not stored before. Needs the lock. */
int store_chunks_put(struct store *store, uint32_t row, const struct chunk chunks[CHUNK_ROW_CHUNKS],
                     bool fresh);

/* Says that every link in the rows is clean, and that no data will be written before the close. */
void store_chunks_keep_links(struct store *store);

/* Takes a run of blocks that have become available since the last call. Needs no lock. */
bool store_take_freed(struct store *store, struct region *run);

/* Whether all the blocks are free in the last commit, and not allocated. Needs no lock. */
bool store_is_available(struct store *store, struct region run);

#endif
