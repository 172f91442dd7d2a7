/* The fine cache: the exact bytes of small reads, at most one item for each starting offset. */
#include "cache/internal.h"
#include "cache/lookup.h"

#include <string.h>

enum cache_outcome cache_read_small(struct cache *cache, struct cache_file *file, void *bytes,
                                    uint64_t offset, uint32_t size)
{
    const struct arena *arena = &cache->arena;
    struct lookup found;
    if (!lookup_at(arena, arena_home(arena, file->key, offset), ARENA_TAG_EXACT, file->key, offset,
                   size, &found) &&
        !lookup_fine(arena, file->key, file->reach, offset, size, &found) &&
        !(file->pages && lookup_page(arena, file->key, offset, size, &found)))
        return CACHE_MISS;
    memcpy(bytes, found.bytes, size);
    /* A small read does not keep a page: once the page has gone, an item holds it for less. */
    if (found.page) {
        cache->accesses++;
        return CACHE_PAGE_HIT;
    }
    item_touch(cache, arena_item(arena, found.ref));
    return CACHE_FINE_HIT;
}

/* Drops a shorter item at `offset`. Returns false if one is there that is long enough. */
static bool clear_start(struct cache *cache, const struct cache_file *file, uint64_t offset,
                        uint32_t size)
{
    struct index_cursor cursor = index_open(cache, file->key, offset);
    for (struct arena_item *item; (item = index_next(cache, &cursor));) {
        if (item_is(item, ITEM_PAGE) || item_offset(item) != offset)
            continue;
        if (item_size(item) >= size)
            return false;
        item_drop(cache, item);
    }
    return true;
}

void cache_fine_admit(struct cache *cache, struct cache_file *file, uint64_t offset,
                      const void *bytes, uint32_t size, const struct policy_verdict *verdict)
{
    if (!clear_start(cache, file, offset, size) || !index_has_room(cache, file->key, offset))
        return;
    struct arena_item *item = room_admit(cache, file, offset, size, verdict);
    if (!item)
        return;
    if (size > file->reach) {
        file->reach = size;
        if (file->shared)
            arena_store(&file->shared->reach, size);
    }
    memcpy(item + 1, bytes, size);
    item_publish(cache, file, item, place_make(offset, size, 0));
    item_enlist(cache, item, &verdict->state);
}

/* Copies `bytes` into the items that overlap [from, to), or with NULL drops them. */
static void overwrite(struct cache *cache, struct cache_file *file, uint64_t from, uint64_t to,
                      const char *bytes)
{
    uint64_t lowest = align_down(from - min_u64(from, file->reach - 1), ARENA_GRAIN);
    for (uint64_t grain = lowest; grain < to && file->fine_items; grain += ARENA_GRAIN) {
        struct index_cursor cursor = index_open(cache, file->key, grain);
        for (struct arena_item *item; (item = index_next(cache, &cursor));) {
            uint64_t start = item_offset(item);
            uint64_t low = max_u64(start, from), high = min_u64(start + item_size(item), to);
            if (item_is(item, ITEM_PAGE) || low >= high)
                continue;
            if (bytes)
                memcpy((char *)(item + 1) + (low - start), bytes + (low - from), high - low);
            else
                item_drop(cache, item);
        }
    }
}

void cache_fine_update(struct cache *cache, struct cache_file *file, uint64_t offset,
                       const void *bytes, uint32_t size)
{
    overwrite(cache, file, offset, offset + size, bytes);
}

void fine_invalidate(struct cache *cache, struct cache_file *file, uint64_t from, uint64_t to)
{
    overwrite(cache, file, from, to, NULL);
}
