/*
 * The daemon's side of the index: open addressing over one-line buckets. Entries never move between
 * buckets, so a reader cannot miss one that stays.
 */
#include "cache/internal.h"
#include "cache/lookup.h"

/* A fine item that would land further than this from home is not admitted. */
#define FINE_PROBES 8

static unsigned empty_entries(const struct arena_bucket *bucket)
{
    return lookup_match(bucket, 0, ARENA_TAG_EXACT);
}

static struct arena_home item_home(const struct cache *cache, const struct arena_item *item)
{
    return arena_home(&cache->arena, arena_load(&item->key), item_offset(item));
}

static void move_version(struct arena_bucket *bucket)
{
    /* Release: a reader that sees the new version sees the entry changed. */
    atomic_store_explicit(&bucket->version, arena_load(&bucket->version) + ARENA_VERSION_STEP,
                          memory_order_release);
    /* And a reader that sees the old item's memory reused sees the new version. */
    atomic_thread_fence(memory_order_release);
}

/* Past this load fine items only replace each other, which leaves room for every page. */
bool index_crowded(const struct cache *cache)
{
    return cache->entries * 4 >=
           (uint64_t)cache->arena.layout.bucket_count * ARENA_BUCKET_ENTRIES * 3;
}

bool index_has_room(const struct cache *cache, uint64_t key, uint64_t offset)
{
    uint32_t index = arena_home(&cache->arena, key, offset).bucket;
    for (unsigned probe = 0; probe < FINE_PROBES; probe++) {
        if (empty_entries(&cache->arena.buckets[index]))
            return true;
        index = arena_next_bucket(&cache->arena, index);
    }
    return false;
}

void index_insert(struct cache *cache, struct arena_item *item)
{
    struct arena_home home = item_home(cache, item);
    uint32_t index = home.bucket;
    struct arena_bucket *bucket = &cache->arena.buckets[index];
    while (!empty_entries(bucket)) {
        if (cache->overflows[index]++ == 0)
            arena_store(&bucket->version, arena_load(&bucket->version) | ARENA_OVERFLOWED);
        index = arena_next_bucket(&cache->arena, index);
        bucket = &cache->arena.buckets[index];
    }
    int entry = __builtin_ctz(empty_entries(bucket));
    arena_store(&bucket->refs[entry], item_ref(cache, item));
    /* Release: the tag is what makes the reference and the item visible. */
    atomic_store_explicit(&bucket->tags[entry], home.tag, memory_order_release);
    cache->entries++;
}

/* Returns the bucket of an item that is in the index. */
static uint32_t locate(const struct cache *cache, const struct arena_item *item,
                       struct arena_home home, int *entry)
{
    uint32_t ref = item_ref(cache, item);
    for (uint32_t index = home.bucket;; index = arena_next_bucket(&cache->arena, index)) {
        const struct arena_bucket *bucket = &cache->arena.buckets[index];
        for (unsigned m = lookup_match(bucket, home.tag, ARENA_TAG_EXACT); m; m &= m - 1) {
            *entry = __builtin_ctz(m);
            if (arena_load(&bucket->refs[*entry]) == ref)
                return index;
        }
    }
}

void index_remove(struct cache *cache, struct arena_item *item)
{
    struct arena_home home = item_home(cache, item);
    int entry;
    uint32_t found = locate(cache, item, home, &entry);
    arena_store(&cache->arena.buckets[found].tags[entry], 0);
    move_version(&cache->arena.buckets[found]);
    cache->entries--;

    for (uint32_t i = home.bucket; i != found; i = arena_next_bucket(&cache->arena, i)) {
        struct arena_bucket *passed = &cache->arena.buckets[i];
        if (--cache->overflows[i] == 0)
            arena_store(&passed->version, arena_load(&passed->version) & ~ARENA_OVERFLOWED);
    }
}

void index_replace(struct cache *cache, struct arena_item *item, struct arena_item *copy)
{
    int entry;
    struct arena_bucket *bucket =
        &cache->arena.buckets[locate(cache, item, item_home(cache, item), &entry)];
    /* Release: the copy's bytes come before the reference to them. */
    atomic_store_explicit(&bucket->refs[entry], item_ref(cache, copy), memory_order_release);
    move_version(bucket);
}

struct index_cursor index_open(const struct cache *cache, uint64_t key, uint64_t offset)
{
    struct arena_home home = arena_home(&cache->arena, key, offset);
    return (struct index_cursor){
        .key = key,
        .grain = offset / ARENA_GRAIN,
        .home = home.bucket,
        .bucket = home.bucket,
        .matches = lookup_match(&cache->arena.buckets[home.bucket], home.tag, ARENA_TAG_GRAIN),
        .tag = home.tag,
    };
}

struct arena_item *index_next(const struct cache *cache, struct index_cursor *cursor)
{
    const struct arena *arena = &cache->arena;
    for (;;) {
        const struct arena_bucket *bucket = &arena->buckets[cursor->bucket];
        while (cursor->matches) {
            int entry = __builtin_ctz(cursor->matches);
            cursor->matches &= cursor->matches - 1;
            struct arena_item *item = arena_item(arena, arena_load(&bucket->refs[entry]));
            if (arena_load(&item->key) == cursor->key &&
                item_offset(item) / ARENA_GRAIN == cursor->grain)
                return item;
        }
        uint32_t next = arena_next_bucket(arena, cursor->bucket);
        if (!(arena_load(&bucket->version) & ARENA_OVERFLOWED) || next == cursor->home)
            return NULL;
        cursor->bucket = next;
        cursor->matches = lookup_match(&arena->buckets[next], cursor->tag, ARENA_TAG_GRAIN);
    }
}
