/*
 * Items that a program has said it will or will not need. Like stream pages they wait in queues
 * that the policy knows nothing of, and join its other items when they are next used.
 *
 * 1. Archived items leave before any other of their class, and their slots count as spare.
 * 2. Wanted pages leave last. One that is never used lapses into the stream, once other items have
 *    asked for twice the cache's memory.
 */
#include "cache/internal.h"

#define PATIENCE_BUDGETS 2

/* Puts an item in the queue that `flags` name: a dirty page, once it has been written. */
static void requeue(struct cache *cache, struct arena_item *item, unsigned flags)
{
    bool clean = !item_is(item, ITEM_DIRTY | ITEM_WRITING);
    if (clean)
        item_delist(cache, item);
    item_mark(item, 0, ITEM_PROBATION | ITEM_USES);
    item_mark(item, ITEM_STREAM | flags, 0);
    if (clean)
        item_relist(cache, item, NULL);
}

static uint32_t demand_now(const struct cache *cache)
{
    return (uint32_t)(cache->demand / BLOCK_BYTES);
}

/* Lets the oldest wanted page lapse if it has had its time, or if there are too many. */
void hint_lapse(struct cache *cache)
{
    struct arena_item *item = items_first(cache, &cache->wanted);
    if (!item)
        return;
    uint32_t waited = demand_now(cache) - item_page(item)->first_use;
    if (waited > PATIENCE_BUDGETS * (cache->budget / BLOCK_BYTES) ||
        cache->wanted.count + cache->kept_pages > cache_hint_room(cache)) {
        item_page(item)->first_use = 0;
        requeue(cache, item, 0);
    }
}

uint64_t cache_hint_room(const struct cache *cache)
{
    return (uint64_t)cache->slab_count * cache->classes[CLASS_PAGE].slots * 7 / 8;
}

void cache_want(struct cache *cache, const struct cache_file *file, uint64_t from, uint64_t to)
{
    for (uint64_t at = align_down(from, BLOCK_BYTES); at < to; at += BLOCK_BYTES) {
        struct cache_page *page = cache_page_find(cache, file, at);
        if (!page)
            continue;
        page->first_use = demand_now(cache);
        requeue(cache, &page->item, ITEM_WANTED);
        hint_lapse(cache);
    }
}

static void archive(struct cache *cache, struct arena_item *item)
{
    if (!item_is_archived(item))
        requeue(cache, item, ITEM_ARCHIVED);
}

static void archive_by_probes(struct cache *cache, const struct cache_file *file, uint64_t from,
                              uint64_t to)
{
    struct fine_cursor cursor = fine_open(cache, file, from, to);
    for (struct arena_item *item; file->fine_items && (item = fine_next(cache, &cursor));)
        archive(cache, item);
    for (uint64_t at = align_down(from, BLOCK_BYTES); at < to; at += BLOCK_BYTES) {
        cache_page_expect(cache, file, at + CACHE_EXPECT_BYTES);
        struct cache_page *page = cache_page_find(cache, file, at);
        if (page)
            archive(cache, &page->item);
    }
}

static void archive_in_slab(struct cache *cache, const struct cache_archiving *task)
{
    uint32_t slots = cache->classes[cache->slabs[task->slab].cls].slots;
    for (uint32_t slot = 0; slot < slots; slot++) {
        struct arena_item *item = slab_slot(cache, task->slab, slot);
        if (arena_load(&item->key) == task->file->key && item_offset(item) < task->to &&
            item_offset(item) + item_size(item) > task->from)
            archive(cache, item);
    }
}

bool cache_archive_step(struct cache *cache, struct cache_archiving *task)
{
    const struct cache_file *file = task->file;
    if (task->from >= task->to || !(file->fine_items || file->pages))
        return false;
    /* The shorter way: a probe for each place in the range, or a look at each item there is. */
    uint64_t probes = (task->to - task->from) / (file->fine_items ? ARENA_GRAIN : BLOCK_BYTES);
    if (!task->slab && probes <= cache->fine_items + cache->pages) {
        uint64_t stop = min_u64(task->from + MIB, task->to);
        archive_by_probes(cache, file, task->from, stop);
        task->from = stop;
        return true;
    }
    archive_in_slab(cache, task);
    return ++task->slab < arena_load(&cache->slabs_used);
}

void cache_keep_dirty(struct cache *cache, struct cache_file *file, uint64_t pages)
{
    pages = min_u64(pages, file->dirty.count);
    cache->kept_pages += pages - file->kept;
    file->kept = pages;
}

uint64_t cache_kept_excess(const struct cache *cache)
{
    uint64_t pinned = cache->kept_pages + cache->dirty_limit, room = cache_hint_room(cache);
    return min_u64(pinned - min_u64(pinned, room), cache->kept_pages);
}

static enum cache_kind kind_of(const struct arena_item *item)
{
    if (!item_is(item, ITEM_PAGE))
        return CACHE_KIND_FINE;
    return item_is(item, ITEM_STREAM) ? CACHE_KIND_STREAM : CACHE_KIND_PAGE;
}

/* What was only written or scanned is not hot. */
static bool is_hot(const struct cache_file *file, const struct arena_item *item)
{
    return !item_is_archived(item) && (!item_is(item, ITEM_STREAM) || item_is(item, ITEM_WANTED) ||
                                       file->picks >= CACHE_PICKS_HOT);
}

void cache_list(const struct cache *cache, cache_visit *visit, void *context)
{
    for (uint32_t slab = 0; slab < arena_load(&cache->slabs_used); slab++) {
        for (uint32_t slot = 0; slot < cache->classes[cache->slabs[slab].cls].slots; slot++) {
            const struct arena_item *item = slab_slot(cache, slab, slot);
            const struct cache_file *file = arena_load(&item->key) ? item_owner(cache, item) : NULL;
            if (file && is_hot(file, item) &&
                !visit(context, file->number, kind_of(item), item_offset(item), item_size(item)))
                return;
        }
    }
}
