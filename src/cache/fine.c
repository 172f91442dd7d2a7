/* The fine cache: finding the bytes of small reads, and keeping them current. */
#include "cache/internal.h"
#include "cache/lookup.h"

#include <string.h>

/* Copies what fine items hold of the end of a range. Returns how much of it is left before that. */
static uint32_t copy_suffix(const struct arena *arena, const struct cache_file *file, char *bytes,
                            uint64_t offset, uint32_t size)
{
    struct lookup found;
    while (size && lookup_fine(arena, file->key, file->reach, offset + size - 1, &found) &&
           !found.page) {
        uint32_t piece = (uint32_t)min_u64(size, found.before + 1);
        size -= piece;
        memcpy(bytes + size, found.bytes + 1 - piece, piece);
    }
    return size;
}

static enum cache_outcome use(struct cache *cache, const struct lookup *found, void *bytes,
                              uint32_t size)
{
    if (!cache->without_data)
        memcpy(bytes, found->bytes, size);
    /* A small read does not keep a page: once the page has gone, an item holds it for less. */
    if (found->page) {
        cache->accesses++;
        return CACHE_PAGE_HIT;
    }
    item_touch(cache, arena_item(&cache->arena, found->ref), size, false);
    return CACHE_FINE_HIT;
}

enum cache_outcome cache_read_small(struct cache *cache, struct cache_file *file, void *bytes,
                                    uint64_t offset, uint32_t size, struct range *remainder)
{
    const struct arena *arena = &cache->arena;
    struct lookup found;
    if (lookup_at(arena, arena_home(arena, file->key, offset), ARENA_TAG_EXACT, file->key, offset,
                  size, &found))
        return use(cache, &found, bytes, size);

    struct lookup_pieces pieces;
    uint32_t from = lookup_prefix(arena, file->key, file->reach, bytes, offset, size, &pieces);
    if (from == size) {
        for (unsigned i = 0; i < pieces.count; i++)
            item_touch(cache, arena_item(arena, pieces.refs[i]), pieces.sizes[i], false);
        return CACHE_FINE_HIT;
    }
    if (file->pages && lookup_page(arena, file->key, offset, size, &found))
        return use(cache, &found, bytes, size);
    uint32_t left = copy_suffix(arena, file, (char *)bytes + from, offset + from, size - from);
    *remainder = (struct range){(uint16_t)from, (uint16_t)(from + left)};
    if (left)
        return CACHE_MISS;
    /* It lies in more pieces than a client puts together. */
    fine_consolidate(cache, file, offset, bytes, size);
    return CACHE_FINE_HIT;
}

/* A fine item that holds the first or the last byte of a range, or NULL. */
struct arena_item *fine_kin(const struct cache *cache, const struct cache_file *file,
                            uint64_t offset, uint32_t size)
{
    struct lookup found;
    const struct arena *arena = &cache->arena;
    bool overlaps =
        (lookup_fine(arena, file->key, file->reach, offset, &found) && !found.page) ||
        (lookup_fine(arena, file->key, file->reach, offset + size - 1, &found) && !found.page);
    return overlaps ? arena_item(arena, found.ref) : NULL;
}

struct fine_cursor fine_open(const struct cache *cache, const struct cache_file *file,
                             uint64_t from, uint64_t to)
{
    uint64_t lowest = from - min_u64(from, file->reach ? file->reach - 1 : 0);
    return (struct fine_cursor){index_open(cache, file->key, lowest), from, to};
}

struct arena_item *fine_next(const struct cache *cache, struct fine_cursor *cursor)
{
    for (;;) {
        for (struct arena_item *item; (item = index_next(cache, &cursor->index));)
            if (!item_is(item, ITEM_PAGE) && item_offset(item) < cursor->to &&
                item_offset(item) + item_size(item) > cursor->from)
                return item;
        uint64_t next = (cursor->index.grain + 1) * ARENA_GRAIN;
        if (next >= cursor->to)
            return NULL;
        cursor->index = index_open(cache, cursor->index.key, next);
    }
}

/* Copies `bytes` into the items that overlap [from, to), or with NULL drops them. */
static void overwrite(struct cache *cache, struct cache_file *file, uint64_t from, uint64_t to,
                      const char *bytes)
{
    struct fine_cursor cursor = fine_open(cache, file, from, to);
    for (struct arena_item *item; file->fine_items && (item = fine_next(cache, &cursor));) {
        uint64_t start = item_offset(item);
        uint64_t low = max_u64(start, from), high = min_u64(start + item_size(item), to);
        if (bytes)
            memcpy((char *)(item + 1) + (low - start), bytes + (low - from), high - low);
        else
            item_drop(cache, item);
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
