#include "store/chunk_map.h"

#include <errno.h>
#include <stdlib.h>

static int slots_init(struct slots *slots, const struct superblock *super, enum side side)
{
    struct region regions[SUPERBLOCK_REGIONS + 2];
    size_t count = superblock_slot_regions(super, side, regions);
    slots->end = (uint32_t)region_end(regions[count - 1]);
    slots->free = calloc(div_up(slots->end, 64), sizeof(uint64_t));
    if (!slots->free)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        for (uint64_t slot = regions[i].start; slot < region_end(regions[i]); slot++)
            slots_give(slots, (uint32_t)slot);
    slots->count = slots->free_count;
    return 0;
}

int chunk_map_init(struct chunk_map *map, const struct superblock *super)
{
    uint32_t rows = chunk_row_count(super);
    *map = (struct chunk_map){
        .chunks = calloc(rows, CHUNK_ROW_BYTES),
        .end = super->chunks + 1,
        .shift = (unsigned)__builtin_ctzll(super->chunk_blocks * BLOCK_BYTES),
        .rows = calloc(rows, 1),
    };
    int status = map->chunks && map->rows ? 0 : -ENOMEM;
    for (enum side side = 0; side < SIDES && status == 0; side++)
        status = slots_init(&map->slots[side], super, side);
    return status;
}

void chunk_map_destroy(struct chunk_map *map)
{
    free(map->chunks);
    free(map->rows);
    for (enum side side = 0; side < SIDES; side++)
        free(map->slots[side].free);
}

bool slots_claim(struct slots *slots, uint32_t slot)
{
    uint64_t bit = UINT64_C(1) << slot % 64;
    if (slot >= slots->end || !(slots->free[slot / 64] & bit))
        return false;
    slots->free[slot / 64] &= ~bit;
    slots->free_count--;
    return true;
}

uint32_t slots_take(struct slots *slots)
{
    if (slots->free_count == 0)
        return 0;
    uint32_t word = slots->lowest / 64;
    while (!slots->free[word])
        word++;
    slots->lowest = word * 64 + (uint32_t)__builtin_ctzll(slots->free[word]);
    slots_claim(slots, slots->lowest);
    return slots->lowest;
}

void slots_give(struct slots *slots, uint32_t slot)
{
    slots->free[slot / 64] |= UINT64_C(1) << slot % 64;
    slots->free_count++;
    slots->lowest = (uint32_t)min_u64(slots->lowest, slot);
}

bool chunk_map_place(struct chunk_map *map, uint32_t number)
{
    enum side side = map->slots[SIDE_FAST].free_count ? SIDE_FAST : SIDE_SLOW;
    struct chunk *chunk = &map->chunks[number];
    *chunk = (struct chunk){0};
    chunk->slot[side] = slots_take(&map->slots[side]);
    return chunk_placed(chunk);
}
