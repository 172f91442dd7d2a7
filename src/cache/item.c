/* An item's life: published in the index, listed for eviction, touched, moved and freed. */
#include "cache/internal.h"

#include <string.h>

/* Uses closer together than this many accesses are one pass of one reader. */
#define REUSE_GAP 1024

/* A stream keeps its quota for this many accesses, for each page of it, after its last page. */
#define STREAM_PATIENCE 64

_Static_assert(sizeof(struct policy_state) == 2 * sizeof(uint32_t), "it replaces two links");

static struct size_class *item_class(struct cache *cache, const struct arena_item *item)
{
    return &cache->classes[item_slab(cache, item)->cls];
}

struct policy_state item_state(struct arena_item *item)
{
    if (item_is(item, ITEM_PAGE))
        return item_page(item)->state;
    struct policy_state state;
    memcpy(&state, (char *)item + offsetof(struct arena_item, prev), sizeof(state));
    return state;
}

static void set_state(struct arena_item *item, const struct policy_state *state)
{
    if (item_is(item, ITEM_PAGE))
        item_page(item)->state = *state;
    else
        memcpy((char *)item + offsetof(struct arena_item, prev), state, sizeof(*state));
}

/* The list of a clean item, or NULL if it is on none. */
static struct item_list *list_of(struct cache *cache, const struct arena_item *item)
{
    if (item_is_archived(item))
        return &item_class(cache, item)->archive;
    if (item_is(item, ITEM_STREAM))
        return item_is(item, ITEM_WANTED) ? &cache->wanted : &cache->stream;
    if (item_order(cache, item) == ORDER_RANK)
        return NULL;
    struct size_class *cls = item_class(cache, item);
    return item_is(item, ITEM_PROBATION) ? &cls->probation : &cls->order;
}

struct policy_access item_access(const struct cache_file *file, uint64_t offset, uint32_t size)
{
    bool fine = size != BLOCK_BYTES;
    return (struct policy_access){.fine = fine,
                                  .size = size,
                                  .id = hash_pair(file->key, offset * 2 + fine),
                                  .page = file->origin + offset / BLOCK_BYTES};
}

static void count(struct cache *cache, struct cache_file *file, const struct arena_item *item,
                  int64_t change)
{
    if (item_is(item, ITEM_PAGE)) {
        file->pages += (uint64_t)change;
        cache->pages += (uint64_t)change;
        return;
    }
    uint64_t bytes = (uint64_t)(change * item_size(item));
    file->fine_items += (uint64_t)change;
    cache->fine_items += (uint64_t)change;
    file->fine_bytes += bytes;
    cache->fine_bytes += bytes;
}

/* Makes a slot from room_find(), with its bytes in place, an item that readers can find. */
void item_publish(struct cache *cache, struct cache_file *file, struct arena_item *item,
                  uint64_t place)
{
    arena_store(&item->key, file->key);
    arena_store(&item->place, place);
    count(cache, file, item, 1);
    index_insert(cache, item);
}

/* Makes a clean item evictable again. */
void item_relist(struct cache *cache, struct arena_item *item, const struct policy_state *state)
{
    struct item_list *list = list_of(cache, item);
    if (list == &cache->stream)
        cache->stream_active_until = cache->accesses + STREAM_PATIENCE * cache->stream_quota;
    if (list)
        items_append(cache, list, item);
    else
        set_state(item, state);
}

/* Makes an item that the policy has just judged evictable. */
void item_enlist(struct cache *cache, struct arena_item *item, const struct policy_verdict *verdict)
{
    if (item_order(cache, item) == ORDER_QUEUES && !verdict->proven &&
        victim_starts_on_probation(cache, item_class(cache, item)))
        item_mark(item, ITEM_PROBATION, 0);
    item_relist(cache, item, &verdict->state);
}

void item_delist(struct cache *cache, struct arena_item *item)
{
    struct item_list *list = list_of(cache, item);
    if (list)
        items_remove(cache, list, item);
}

static void free_slot(struct cache *cache, struct arena_item *item)
{
    arena_store(&item->key, 0);
    items_append(cache, &item_class(cache, item)->free, item);
}

/* Frees an item that is on no list. */
void item_free(struct cache *cache, struct arena_item *item)
{
    struct cache_file *file = item_owner(cache, item);
    if (file)
        count(cache, file, item, -1);
    else
        cache->orphans--;
    index_remove(cache, item);
    free_slot(cache, item);
}

/* Frees a clean item. */
void item_drop(struct cache *cache, struct arena_item *item)
{
    item_delist(cache, item);
    item_free(cache, item);
}

/* Moves a clean item into a slot of its class that is on no list. */
void item_move(struct cache *cache, struct arena_item *item, struct arena_item *slot)
{
    memcpy(slot, item, item_class(cache, item)->stride);
    if (item_is(item, ITEM_PAGE) && !cache->without_data)
        memcpy(arena_page_bytes(&cache->arena, slot), arena_page_bytes(&cache->arena, item),
               BLOCK_BYTES);
    struct item_list *list = list_of(cache, item);
    if (list)
        items_replace(cache, list, slot);
    index_replace(cache, item, slot);
    free_slot(cache, item);
}

/* Hands a file's clean item to the policy, if it is one that the policy does not know. */
void item_revive(struct cache *cache, struct arena_item *item)
{
    if (!item_is(item, ITEM_STREAM))
        return;
    struct policy_access access =
        item_access(item_owner(cache, item), item_offset(item), item_size(item));
    struct policy_verdict verdict = policy_miss(cache->policy, &access, NULL);
    item_delist(cache, item);
    item_mark(item, 0, ITEM_STREAM | ITEM_ARCHIVED | ITEM_WANTED);
    item_enlist(cache, item, &verdict);
}

/* A stream page joins the others when a second pass comes to it. */
static void touch_stream(struct cache *cache, struct cache_page *page)
{
    uint32_t now = (uint32_t)cache->accesses | 1;
    if (!page->first_use)
        page->first_use = now;
    if (now - page->first_use >= REUSE_GAP)
        item_revive(cache, &page->item);
}

/* Records a hit that used so many of the item's bytes. */
void item_touch(struct cache *cache, struct arena_item *item, uint32_t used, bool write)
{
    cache->accesses++;
    struct cache_file *file = item_owner(cache, item);
    if (!file || item_is(item, ITEM_DIRTY | ITEM_WRITING))
        return;
    if (item_is(item, ITEM_STREAM)) {
        if (item_is(item, ITEM_ARCHIVED | ITEM_WANTED))
            item_revive(cache, item);
        else if (!write)
            touch_stream(cache, item_page(item));
        return;
    }
    struct policy_access access = item_access(file, item_offset(item), item_size(item));
    access.unused = access.size - used;
    access.write = write && !access.fine;
    if (item_order(cache, item) == ORDER_RANK) {
        struct policy_state state = item_state(item);
        policy_hit(cache->policy, &access, &state);
        set_state(item, &state);
        return;
    }
    policy_hit(cache->policy, &access, NULL);
    if (item_order(cache, item) == ORDER_RECENCY) {
        item_delist(cache, item);
        items_append(cache, &item_class(cache, item)->order, item);
    } else if (~arena_load(&item->place) & ITEM_USES) {
        arena_store(&item->place, arena_load(&item->place) + ITEM_USE);
    }
}

void cache_report_hits(struct cache *cache, const uint32_t *refs, size_t count)
{
    enum {
        AHEAD = 12
    };
    for (size_t i = 0; i < count + AHEAD; i++) {
        if (i < count)
            __builtin_prefetch(arena_item(&cache->arena, refs[i]), 1);
        struct arena_item *item = i >= AHEAD ? slab_checked_item(cache, refs[i - AHEAD]) : NULL;
        if (item)
            item_touch(cache, item, item_size(item), false);
    }
}

/* Records a miss and asks the policy. `kin` is an item that it overlaps, or NULL. */
struct policy_verdict item_judge(struct cache *cache, const struct policy_access *access,
                                 struct arena_item *kin)
{
    cache->accesses++;
    balance_miss(cache->balance, slab_class_for(cache, access->size), access->id, kin != NULL);
    if (kin)
        item_revive(cache, kin);
    struct policy_state state = kin ? item_state(kin) : (struct policy_state){0};
    return policy_miss(cache->policy, access, kin ? &state : NULL);
}

struct policy_verdict cache_miss(struct cache *cache, const struct cache_file *file,
                                 uint64_t offset, uint32_t size)
{
    struct policy_access access = item_access(file, offset, size);
    return item_judge(cache, &access, access.fine ? fine_kin(cache, file, offset, size) : NULL);
}
