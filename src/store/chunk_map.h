/*
 * Where each chunk of an image with a slow tier lies, and which slots are free. In memory, and not
 * thread-safe.
 *
 * 1. Chunks and slots are numbered from 1, and number `n` starts at byte `n << shift`: of the space
 *    that extents address, or of a device. Slot 0 is none.
 * 2. A chunk with a fast slot has its primary copy there, and its slow slot, if any, is a link.
 * 3. A chunk without a slot holds no written block.
 * 4. There are more slots than chunks, so a write can always be given one, at worst a link's.
 */
#ifndef GRAINFS_STORE_CHUNK_MAP_H
#define GRAINFS_STORE_CHUNK_MAP_H

#include "store/superblock.h"

/* A row of the table `chunk` holds this many, and fills one page of the database. */
#define CHUNK_ROW_CHUNKS 500
#define CHUNK_ROW_BYTES (CHUNK_ROW_CHUNKS * sizeof(struct chunk))
#define CHUNK_ROW_ROOM (BLOCK_BYTES + 64)

struct chunk {
    uint32_t slot[SIDES];
};

struct slots {
    uint64_t *free; /* a bit for each */
    uint32_t end, count, free_count;
    uint32_t lowest; /* no slot below it is free */
};

struct chunk_map {
    struct chunk *chunks; /* whole rows of them */
    uint32_t end;         /* one past the last chunk */
    unsigned shift;
    struct slots slots[SIDES];
    uint8_t *rows; /* for each, a set of the flags below */
};

enum {
    CHUNK_ROW_STORED = 1,
    CHUNK_ROW_STALE = 2, /* the stored row names other links */
};

static inline uint32_t chunk_row_count(const struct superblock *super)
{
    return super->chunks / CHUNK_ROW_CHUNKS + 1;
}

static inline bool chunk_placed(const struct chunk *chunk)
{
    return chunk->slot[SIDE_FAST] || chunk->slot[SIDE_SLOW];
}

static inline enum side chunk_side(const struct chunk *chunk)
{
    return chunk->slot[SIDE_FAST] ? SIDE_FAST : SIDE_SLOW;
}

static inline bool chunk_linked(const struct chunk *chunk)
{
    return chunk->slot[SIDE_FAST] && chunk->slot[SIDE_SLOW];
}

static inline struct region chunk_blocks(const struct chunk_map *map, uint32_t number)
{
    uint64_t count = (UINT64_C(1) << map->shift) / BLOCK_BYTES;
    return (struct region){number * count, count};
}

static inline uint32_t chunk_of_block(const struct chunk_map *map, uint64_t block)
{
    return (uint32_t)(block * BLOCK_BYTES >> map->shift);
}

/* With every slot free and no chunk placed. Call chunk_map_destroy() even if this fails. */
int chunk_map_init(struct chunk_map *map, const struct superblock *super);
void chunk_map_destroy(struct chunk_map *map);

/* Takes the lowest free slot, or returns 0. */
uint32_t slots_take(struct slots *slots);

/* Takes that very slot, which may be any number; false if it is not free. */
bool slots_claim(struct slots *slots, uint32_t slot);
void slots_give(struct slots *slots, uint32_t slot);

/* Gives a chunk a free slot as its only one, a fast one if it can. False if there is none. */
bool chunk_map_place(struct chunk_map *map, uint32_t number);

#endif
