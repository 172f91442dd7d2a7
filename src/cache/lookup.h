/* Finding bytes in the arena without a lock. The daemon and its clients share this code. */
#ifndef GRAINFS_CACHE_LOOKUP_H
#define GRAINFS_CACHE_LOOKUP_H

#include "cache/arena.h"

#include <string.h>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

/* Bytes that were found. Without the daemon's lock, copy them and then ask lookup_holds(). */
struct lookup {
    const char *bytes;
    const struct arena_bucket *bucket;
    uint32_t version, ref;
    uint32_t before, after; /* the item's bytes on either side of those asked for */
    bool page;
};

/* A bit for each entry whose tag equals `tag` in the bits of `mask`. */
static inline unsigned lookup_match(const struct arena_bucket *bucket, uint8_t tag, uint8_t mask)
{
    unsigned matches = 0;
#ifdef __SSE2__
    __m128i tags =
        _mm_and_si128(_mm_load_si128((const __m128i *)bucket), _mm_set1_epi8((char)mask));
    matches = (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(tags, _mm_set1_epi8((char)(tag & mask))));
    matches &= (1u << ARENA_BUCKET_ENTRIES) - 1;
#else
    for (unsigned i = 0; i < ARENA_BUCKET_ENTRIES; i++)
        matches |= (unsigned)(((arena_load(&bucket->tags[i]) ^ tag) & mask) == 0) << i;
#endif
    /* Pairs with the release of a tag, which follows its reference and its item. */
    atomic_thread_fence(memory_order_acquire);
    return matches;
}

/* Searches the items at `home` for one that holds all of the range. */
static inline __attribute__((always_inline)) bool lookup_at(const struct arena *arena,
                                                            struct arena_home home, uint8_t mask,
                                                            uint64_t key, uint64_t offset,
                                                            uint32_t size, struct lookup *found)
{
    uint32_t index = home.bucket;
    do {
        const struct arena_bucket *bucket = &arena->buckets[index];
        uint32_t version = atomic_load_explicit(&bucket->version, memory_order_acquire);
        for (unsigned m = lookup_match(bucket, home.tag, mask); m; m &= m - 1) {
            /* Acquire: a moved item's reference is released after its bytes. */
            uint32_t ref =
                atomic_load_explicit(&bucket->refs[__builtin_ctz(m)], memory_order_acquire);
            const struct arena_item *item = arena_item(arena, ref);
            uint64_t place = arena_load(&item->place);
            uint64_t start = place_offset(place);
            if (arena_load(&item->key) != key || start > offset ||
                offset + size > start + place_size(place) || (place & ITEM_PARTIAL))
                continue;
            const char *bytes = (const char *)(item + 1);
            if (unlikely(place & ITEM_PAGE))
                bytes = arena_page_bytes(arena, item);
            *found = (struct lookup){.bytes = bytes + (offset - start),
                                     .bucket = bucket,
                                     .version = version,
                                     .ref = ref,
                                     .before = (uint32_t)(offset - start),
                                     .after = (uint32_t)(start + place_size(place) - offset - size),
                                     .page = (place & ITEM_PAGE) != 0};
            return true;
        }
        if (!(version & ARENA_OVERFLOWED))
            break;
        index = arena_next_bucket(arena, index);
    } while (index != home.bucket);
    return false;
}

/* Searches for the page that holds a range which crosses no page boundary. */
static inline bool lookup_page(const struct arena *arena, uint64_t key, uint64_t offset,
                               uint32_t size, struct lookup *found)
{
    struct arena_home home = arena_home(arena, key, align_down(offset, BLOCK_BYTES));
    return lookup_at(arena, home, ARENA_TAG_EXACT, key, offset, size, found);
}

/* Searches for an item that holds the byte at `offset`. No fine item is longer than `reach`. */
static inline bool lookup_fine(const struct arena *arena, uint64_t key, uint32_t reach,
                               uint64_t offset, struct lookup *found)
{
    if (reach == 0)
        return false;
    uint64_t lowest = offset - min_u64(offset, reach - 1);
    for (uint64_t grain = offset / ARENA_GRAIN + 1; grain-- > lowest / ARENA_GRAIN;) {
        struct arena_home home = arena_home(arena, key, grain * ARENA_GRAIN);
        if (lookup_at(arena, home, ARENA_TAG_GRAIN, key, offset, 1, found))
            return true;
    }
    return false;
}

/* True if the item stayed in the index from the look-up until now. */
static inline bool lookup_holds(const struct lookup *found)
{
    /* Keeps the copy before the load; pairs with the fence after a version moves. */
    atomic_thread_fence(memory_order_acquire);
    return arena_load(&found->bucket->version) == found->version;
}

/* A read is put together from at most this many items. */
#define LOOKUP_PIECES 16

struct lookup_pieces {
    unsigned count;
    uint32_t refs[LOOKUP_PIECES];
    uint32_t sizes[LOOKUP_PIECES];
};

/* Copies as much of the start of a range as fine items hold. Returns how much that is. */
static inline uint32_t lookup_prefix(const struct arena *arena, uint64_t key, uint32_t reach,
                                     char *bytes, uint64_t offset, uint32_t size,
                                     struct lookup_pieces *pieces)
{
    uint32_t done = 0;
    struct lookup found;
    for (pieces->count = 0; done < size && pieces->count < LOOKUP_PIECES; pieces->count++) {
        if (!lookup_fine(arena, key, reach, offset + done, &found) || found.page)
            break;
        uint32_t piece = (uint32_t)min_u64(size - done, found.after + 1);
        memcpy(bytes + done, found.bytes, piece);
        if (!lookup_holds(&found))
            break;
        pieces->refs[pieces->count] = found.ref;
        pieces->sizes[pieces->count] = piece;
        done += piece;
    }
    return done;
}

#endif
