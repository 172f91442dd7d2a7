/* The data manager: gives chunks their slots and links, takes them back, and keeps the rows true.
 */
#include "tier/internal.h"

#include <errno.h>
#include <string.h>

/* Queues a chunk for the policy to look at. */
void manager_tell(struct tier *tier, uint32_t number, uint8_t marks)
{
    if (!(tier->marks[number] & MARK_NEWS))
        backlog_push(&tier->news, number);
    tier->marks[number] |= MARK_NEWS | marks;
}

/* Queues a chunk for a forced prefetch. */
void manager_queue(struct tier *tier, uint32_t number)
{
    if (!(tier->marks[number] & MARK_QUEUED))
        backlog_push(&tier->wanted, number);
    tier->marks[number] |= MARK_QUEUED;
    tier_wake(tier);
}

void manager_link(struct tier *tier, uint32_t number, uint32_t slot)
{
    tier->map.chunks[number].slot[SIDE_SLOW] = slot;
    tier->map.rows[number / CHUNK_ROW_CHUNKS] |= CHUNK_ROW_STALE;
    tier->links++;
}

/* Returns the slot, which is then the caller's. The row may go on naming it: see store/pairing.h.
 */
uint32_t manager_unlink(struct tier *tier, uint32_t number)
{
    uint32_t slot = tier->map.chunks[number].slot[SIDE_SLOW];
    tier->map.chunks[number].slot[SIDE_SLOW] = 0;
    tier->map.rows[number / CHUNK_ROW_CHUNKS] |= CHUNK_ROW_STALE;
    tier->links--;
    return slot;
}

/* A free slot, or on the slow side a link's; 0 if there is neither. */
uint32_t manager_take_slot(struct tier *tier, enum side side)
{
    uint32_t slot = slots_take(&tier->map.slots[side]);
    if (slot || side == SIDE_FAST || tier->links == 0)
        return slot;
    while (!chunk_linked(&tier->map.chunks[tier->link_cursor]))
        tier->link_cursor = (tier->link_cursor + 1) % tier->map.end;
    return manager_unlink(tier, tier->link_cursor);
}

/* For a chunk without a link. Slot 0 leaves it nowhere. Its old slot is then the caller's. */
void manager_set_primary(struct tier *tier, uint32_t number, enum side side, uint32_t slot)
{
    struct chunk *chunk = &tier->map.chunks[number];
    tier->primaries[chunk_side(chunk)] -= chunk_placed(chunk);
    *chunk = (struct chunk){0};
    chunk->slot[side] = slot;
    tier->primaries[side] += slot != 0;
}

int manager_store_row(struct tier *tier, uint32_t number)
{
    uint32_t row = number / CHUNK_ROW_CHUNKS;
    struct chunk chunks[CHUNK_ROW_CHUNKS];
    tier_lock(tier);
    memcpy(chunks, &tier->map.chunks[(size_t)row * CHUNK_ROW_CHUNKS], sizeof(chunks));
    bool fresh = !(tier->map.rows[row] & CHUNK_ROW_STORED);
    tier->map.rows[row] = CHUNK_ROW_STORED;
    tier_unlock(tier);
    return store_chunks_put(tier->store, row, chunks, fresh);
}

int manager_place(struct tier *tier, uint32_t number)
{
    store_lock(tier->store);
    tier_lock(tier);
    bool placed = chunk_placed(&tier->map.chunks[number]);
    enum side side = tier->map.slots[SIDE_FAST].free_count ? SIDE_FAST : SIDE_SLOW;
    uint32_t slot = placed ? 0 : manager_take_slot(tier, side);
    if (slot) {
        manager_set_primary(tier, number, side, slot);
        manager_tell(tier, number, 0);
    }
    if (tier->primaries[SIDE_FAST] > tier->fast_target)
        tier_wake(tier);
    tier_unlock(tier);
    int result = placed ? 0 : slot ? manager_store_row(tier, number) : -ENOSPC;
    store_unlock(tier->store);
    return result;
}

/* The last commit has no block in it, so its slots may be written over at once. */
static bool is_empty(struct tier *tier, uint32_t number)
{
    return chunk_placed(&tier->map.chunks[number]) && !(tier->marks[number] & MARK_MOVING) &&
           store_is_available(tier->store, chunk_blocks(&tier->map, number));
}

static void empty(struct tier *tier, uint32_t number)
{
    struct chunk *chunk = &tier->map.chunks[number];
    if (chunk_linked(chunk))
        slots_give(&tier->map.slots[SIDE_SLOW], manager_unlink(tier, number));
    enum side side = chunk_side(chunk);
    slots_give(&tier->map.slots[side], chunk->slot[side]);
    manager_set_primary(tier, number, side, 0);
    tier->marks[number] &= MARK_QUEUED | MARK_NEWS;
    manager_tell(tier, number, MARK_EMPTIED);
}

static void reap_row(struct tier *tier, uint32_t first, uint32_t end)
{
    tier_lock(tier);
    while (first < end && !is_empty(tier, first))
        first++;
    tier_unlock(tier);
    if (first == end)
        return;
    store_lock(tier->store);
    tier_lock(tier);
    for (uint32_t number = first; number < end; number++)
        if (is_empty(tier, number))
            empty(tier, number);
    tier_unlock(tier);
    manager_store_row(tier, first);
    store_unlock(tier->store);
}

void manager_reap(struct tier *tier, uint32_t first, uint32_t end)
{
    for (uint32_t stop; first < end && !store_failed(tier->store); first = stop) {
        stop = (uint32_t)min_u64(end, first - first % CHUNK_ROW_CHUNKS + CHUNK_ROW_CHUNKS);
        reap_row(tier, first, stop);
    }
}

void tier_sweep(struct tier *tier)
{
    if (!tier->device.read_only)
        manager_reap(tier, 1, tier->map.end);
}

void tier_reap(struct tier *tier)
{
    for (struct region run; store_take_freed(tier->store, &run);)
        manager_reap(tier, chunk_of_block(&tier->map, run.start),
                     chunk_of_block(&tier->map, region_end(run) - 1) + 1);
}

/* For the close: makes the rows name the clean links and no others. */
void manager_keep_links(struct tier *tier)
{
    struct chunk_map *map = &tier->map;
    for (uint32_t number = 1; number < map->end; number++)
        if (chunk_linked(&map->chunks[number]) && (tier->marks[number] & MARK_DIRTY))
            slots_give(&map->slots[SIDE_SLOW], manager_unlink(tier, number));
    int result = 0;
    for (uint32_t number = 0; number < map->end && result == 0; number += CHUNK_ROW_CHUNKS) {
        if (!(map->rows[number / CHUNK_ROW_CHUNKS] & CHUNK_ROW_STALE))
            continue;
        store_lock(tier->store);
        result = manager_store_row(tier, number);
        store_unlock(tier->store);
    }
    if (result == 0)
        store_chunks_keep_links(tier->store);
}
