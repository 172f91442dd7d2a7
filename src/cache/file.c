/*
 * Files as the cache knows them: their keys, and the slots through which clients see them.
 *
 * A key is a serial number over an index into the table of owners. An orphan is swept up long
 * before the serial number comes round again.
 */
#include "cache/internal.h"

#include <errno.h>
#include <stdlib.h>

/* Longer ranges are invalidated by a new key, not probe by probe. */
#define PROBE_LIMIT (8 * MIB)
#define PROBE_LIMIT_PAGES_ONLY (128 * MIB)

/* Files lie a TiB apart on the policy's line, which wraps while a double still counts pages. */
#define ORIGIN_GAP (TIB / BLOCK_BYTES)
#define ORIGIN_FILES (UINT64_C(1) << 24)

#define KEY_OF_NOTHING UINT64_MAX

static uint64_t new_key(struct cache *cache, uint32_t owner)
{
    if (++cache->key_serial == 0)
        cache->key_serial = 1;
    return (uint64_t)cache->key_serial << 32 | owner;
}

static int grow_owners(struct cache *cache)
{
    uint32_t count = (uint32_t)max_u64(64, UINT64_C(2) * cache->owner_count);
    struct cache_file **owners = reallocarray(cache->owners, count, sizeof(struct cache_file *));
    if (!owners)
        return -ENOMEM;
    cache->owners = owners;
    uint32_t *free_owners = reallocarray(cache->free_owners, count, sizeof(*free_owners));
    if (!free_owners)
        return -ENOMEM;
    cache->free_owners = free_owners;
    for (uint32_t i = count; i-- > cache->owner_count;) {
        owners[i] = NULL;
        free_owners[cache->free_owner_count++] = i;
    }
    cache->owner_count = count;
    return 0;
}

int cache_file_open(struct cache *cache, struct cache_file *file, uint64_t number)
{
    if (!cache->free_owner_count && grow_owners(cache) != 0)
        return -ENOMEM;
    uint32_t owner = cache->free_owners[--cache->free_owner_count];
    *file = (struct cache_file){.key = new_key(cache, owner),
                                .number = number,
                                .origin = number % ORIGIN_FILES * ORIGIN_GAP,
                                .concealed = cache->concealed};
    cache->owners[owner] = file;
    return 0;
}

/* Writes off all the file's items but its dirty pages. */
static void orphan_clean(struct cache *cache, struct cache_file *file)
{
    uint64_t clean_pages = file->pages - file->dirty.count;
    cache->orphans += file->fine_items + clean_pages;
    cache->fine_items -= file->fine_items;
    cache->fine_bytes -= file->fine_bytes;
    cache->pages -= clean_pages;
    file->pages -= clean_pages;
    file->fine_items = file->fine_bytes = 0;
    file->reach = 0;
}

void cache_file_close(struct cache *cache, struct cache_file *file)
{
    orphan_clean(cache, file);
    cache->owners[(uint32_t)file->key] = NULL;
    cache->free_owners[cache->free_owner_count++] = (uint32_t)file->key;
    file->key = 0;
}

static void rekey(struct cache *cache, struct cache_file *file)
{
    orphan_clean(cache, file);
    file->key = new_key(cache, (uint32_t)file->key);
    for (uint32_t ref = file->dirty.first; ref;) {
        struct arena_item *item = arena_item(&cache->arena, ref);
        index_remove(cache, item);
        arena_store(&item->key, file->key);
        index_insert(cache, item);
        ref = item->next;
    }
}

void cache_invalidate(struct cache *cache, struct cache_file *file, uint64_t from, uint64_t to)
{
    if (to - from > (file->fine_items ? PROBE_LIMIT : PROBE_LIMIT_PAGES_ONLY)) {
        rekey(cache, file);
        return;
    }
    fine_invalidate(cache, file, from, to);
    for (uint64_t at = align_down(from, BLOCK_BYTES); at < to && file->pages > file->dirty.count;
         at += BLOCK_BYTES) {
        cache_page_expect(cache, file, at + CACHE_EXPECT_BYTES);
        struct cache_page *page = cache_page_find(cache, file, at);
        if (page && !cache_page_is(page, ITEM_DIRTY))
            item_drop(cache, &page->item);
    }
}

bool cache_file_share(struct cache *cache, struct cache_file *file)
{
    /* Clients do not report the small reads that pages serve. */
    file->picks += CACHE_PICKS_HOT;
    if (!file->shared && cache->free_share_count)
        file->shared = &cache->arena.files[cache->free_shares[--cache->free_share_count]];
    return file->shared != NULL;
}

void cache_file_unshare(struct cache *cache, struct cache_file *file)
{
    if (!file->shared)
        return;
    cache_change_begin(file);
    arena_store(&file->shared->tenancy, arena_load(&file->shared->tenancy) + 1);
    cache_change_end(file, 0, false);
    cache->free_shares[cache->free_share_count++] = (uint32_t)(file->shared - cache->arena.files);
    file->shared = NULL;
}

void cache_change_begin(struct cache_file *file)
{
    if (!file->shared)
        return;
    arena_store(&file->shared->sequence, arena_load(&file->shared->sequence) + 1);
    /* A reader that sees any of the change sees the odd number. */
    atomic_thread_fence(memory_order_release);
}

void cache_change_end(struct cache_file *file, uint64_t size, bool readable)
{
    struct arena_file *shared = file->shared;
    if (!shared)
        return;
    arena_store(&shared->key, !readable ? 0 : file->concealed ? KEY_OF_NOTHING : file->key);
    arena_store(&shared->size, size);
    arena_store(&shared->reach, file->reach);
    /* Release: a reader that sees the even number sees all of the change. */
    atomic_store_explicit(&shared->sequence, arena_load(&shared->sequence) + 1,
                          memory_order_release);
}

void cache_conceal(struct cache *cache, bool on)
{
    cache->concealed = on;
    for (uint32_t owner = 0; owner < cache->owner_count; owner++) {
        struct cache_file *file = cache->owners[owner];
        if (!file)
            continue;
        file->concealed = on;
        if (file->shared) {
            cache_change_begin(file);
            cache_change_end(file, arena_load(&file->shared->size), arena_load(&file->shared->key));
        }
    }
}
