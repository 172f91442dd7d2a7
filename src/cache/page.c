/* The page cache: whole blocks for large reads, and the only home of dirty bytes. */
#include "cache/internal.h"

#include <string.h>

#define PINNED (ITEM_DIRTY | ITEM_WRITING)
#define WRITE_BACK_SHARE 4

struct cache_page *cache_page_find(const struct cache *cache, const struct cache_file *file,
                                   uint64_t offset)
{
    if (!file->pages)
        return NULL;
    struct index_cursor cursor = index_open(cache, file->key, offset);
    for (struct arena_item *item; (item = index_next(cache, &cursor));)
        if (item_is(item, ITEM_PAGE))
            return item_page(item);
    return NULL;
}

void cache_page_expect(const struct cache *cache, const struct cache_file *file, uint64_t offset)
{
    __builtin_prefetch(&cache->arena.buckets[arena_home(&cache->arena, file->key, offset).bucket]);
}

char *cache_page_bytes(const struct cache *cache, const struct cache_page *page)
{
    return arena_page_bytes(&cache->arena, &page->item);
}

uint64_t cache_page_offset(const struct cache_page *page)
{
    return item_offset(&page->item);
}

bool cache_page_is(const struct cache_page *page, unsigned any_flags)
{
    return item_is(&page->item, any_flags);
}

void cache_page_touch(struct cache *cache, struct cache_page *page)
{
    item_touch(cache, &page->item, BLOCK_BYTES, false);
}

static struct cache_page *publish(struct cache *cache, struct cache_file *file,
                                  struct arena_item *slot, uint64_t offset, unsigned flags)
{
    struct cache_page *page = item_page(slot);
    page->first_use = 0;
    page->credit = (struct page_credit){0};
    page->present.count = 0;
    item_publish(cache, file, slot, place_make(offset, BLOCK_BYTES, ITEM_PAGE | flags));
    return page;
}

void cache_page_admit(struct cache *cache, struct cache_file *file, uint64_t offset,
                      const void *bytes, const struct policy_verdict *verdict)
{
    if (cache_page_find(cache, file, offset))
        return;
    struct arena_item *slot = verdict ? room_admit(cache, file, offset, BLOCK_BYTES, verdict)
                                      : room_find(cache, CLASS_PAGE, ROOM_STREAM);
    if (!slot)
        return;
    if (!cache->without_data)
        memcpy(arena_page_bytes(&cache->arena, slot), bytes, BLOCK_BYTES);
    publish(cache, file, slot, offset, verdict ? 0 : ITEM_STREAM);
    if (verdict)
        item_enlist(cache, slot, verdict);
    else
        item_relist(cache, slot, &item_page(slot)->state);
}

uint64_t cache_dirty_pages(const struct cache *cache)
{
    return cache->dirty_pages - cache->kept_pages;
}

bool cache_wants_write_back(const struct cache *cache)
{
    return cache_dirty_pages(cache) >= cache->dirty_limit / WRITE_BACK_SHARE;
}

static void pin(struct cache *cache, struct cache_page *page)
{
    item_slab(cache, &page->item)->pinned++;
    cache->dirty_peak = max_u64(cache->dirty_peak, ++cache->dirty_pages);
}

static void unpin(struct cache *cache, struct cache_page *page)
{
    item_slab(cache, &page->item)->pinned--;
    cache->dirty_pages--;
}

struct cache_page *cache_page_dirty(struct cache *cache, struct cache_file *file, uint64_t offset)
{
    struct cache_page *page = cache_page_find(cache, file, offset);
    if (!page) {
        struct arena_item *slot = room_find(cache, CLASS_PAGE, ROOM_STREAM);
        if (!slot)
            return NULL;
        page = publish(cache, file, slot, offset, ITEM_PARTIAL | ITEM_STREAM);
        pin(cache, page);
    } else if (!cache_page_is(page, PINNED)) {
        item_touch(cache, &page->item, BLOCK_BYTES, true);
        item_delist(cache, &page->item);
        pin(cache, page);
    }
    if (!cache_page_is(page, ITEM_DIRTY)) {
        item_mark(&page->item, ITEM_DIRTY, 0);
        items_append(cache, &file->dirty, &page->item);
    }
    return page;
}

bool cache_page_accepts(const struct cache_page *page, uint32_t at, uint32_t size)
{
    struct ranges trial = page->present;
    return !cache_page_is(page, ITEM_PARTIAL) || ranges_add(&trial, at, at + size);
}

static void copy_or_zero(char *to, const char *bytes, uint32_t size)
{
    if (bytes)
        memcpy(to, bytes, size);
    else
        memset(to, 0, size);
}

void cache_page_store(struct cache *cache, struct cache_page *page, uint32_t at, const void *bytes,
                      uint32_t size)
{
    if (!cache->without_data)
        copy_or_zero(cache_page_bytes(cache, page) + at, bytes, size);
    if (!cache_page_is(page, ITEM_PARTIAL))
        return;
    ranges_add(&page->present, at, at + size);
    if (page->present.at[0].from == 0 && page->present.at[0].to == BLOCK_BYTES)
        item_mark(&page->item, 0, ITEM_PARTIAL);
}

void cache_page_complete(struct cache *cache, struct cache_page *page, const void *bytes)
{
    if (!cache_page_is(page, ITEM_PARTIAL))
        return;
    char *frame = cache_page_bytes(cache, page);
    for (uint32_t at = 0, end; at < BLOCK_BYTES; at = end) {
        bool present;
        end = ranges_run(&page->present, at, BLOCK_BYTES, &present);
        if (!present && !cache->without_data)
            copy_or_zero(frame + at, bytes ? (const char *)bytes + at : NULL, end - at);
    }
    item_mark(&page->item, 0, ITEM_PARTIAL);
}

struct cache_page *cache_page_oldest_dirty(const struct cache *cache, const struct cache_file *file)
{
    struct arena_item *item = items_first(cache, &file->dirty);
    return item ? item_page(item) : NULL;
}

static void leave_dirty_list(struct cache *cache, struct cache_file *file, struct arena_item *item)
{
    items_remove(cache, &file->dirty, item);
    cache_keep_dirty(cache, file, file->kept);
}

struct cache_page *cache_page_begin_writing(struct cache *cache, struct cache_file *file)
{
    struct cache_page *page = cache_page_oldest_dirty(cache, file);
    if (!page)
        return NULL;
    leave_dirty_list(cache, file, &page->item);
    item_mark(&page->item, ITEM_WRITING, ITEM_DIRTY);
    return page;
}

static void discard(struct cache *cache, struct cache_file *file, struct cache_page *page)
{
    if (cache_page_is(page, ITEM_DIRTY))
        leave_dirty_list(cache, file, &page->item);
    unpin(cache, page);
    item_free(cache, &page->item);
}

void cache_page_end_writing(struct cache *cache, struct cache_file *file, struct cache_page *page,
                            bool succeeded)
{
    item_mark(&page->item, 0, ITEM_WRITING);
    page->credit = (struct page_credit){0};
    if (succeeded && cache_page_is(page, ITEM_DIRTY))
        return;
    if (!succeeded || cache_page_is(page, ITEM_PARTIAL)) {
        discard(cache, file, page);
        return;
    }
    unpin(cache, page);
    item_relist(cache, &page->item, &page->state);
}

void cache_discard_dirty(struct cache *cache, struct cache_file *file, uint64_t from, uint64_t to,
                         uint64_t *blocks, uint64_t *meta_bytes)
{
    *blocks = *meta_bytes = 0;
    for (uint32_t ref = file->dirty.first; ref;) {
        struct cache_page *page = item_page(arena_item(&cache->arena, ref));
        ref = page->item.next;
        if (cache_page_offset(page) < from || cache_page_offset(page) >= to)
            continue;
        *blocks += page->credit.blocks;
        *meta_bytes += page->credit.meta_bytes;
        discard(cache, file, page);
    }
}
