/* Making room: evicting, and moving slabs from one class to another. */
#include "cache/internal.h"

static void evict(struct cache *cache, struct arena_item *item)
{
    struct cache_file *file = item_owner(cache, item);
    if (file && !item_is(item, ITEM_STREAM)) {
        struct policy_access access = item_access(file, item_offset(item), item_size(item));
        struct policy_state state = item_state(item);
        enum policy_order order = item_order(cache, item);
        if (order != ORDER_QUEUES || item_is(item, ITEM_PROBATION))
            policy_evicted(cache->policy, &access, order == ORDER_RANK ? &state : NULL,
                           access.fine ? cache->fine_items : cache->pages);
        balance_left_out(cache->balance, item_slab(cache, item)->cls, access.id);
    }
    item_drop(cache, item);
}

/* Stream pages that no reader can be waiting for. */
static uint64_t stale_stream(const struct cache *cache)
{
    uint64_t kept = cache->accesses < cache->stream_active_until ? cache->stream_quota : 0;
    return cache->stream.count - min_u64(cache->stream.count, kept);
}

/* Starts loading an item's bucket, and the header of the one after it. */
static void expect_eviction(const struct cache *cache, const struct arena_item *item)
{
    const struct arena *arena = &cache->arena;
    __builtin_prefetch(
        &arena->buckets[arena_home(arena, arena_load(&item->key), item_offset(item)).bucket], 1);
    __builtin_prefetch(arena_item(arena, item->next), 1);
}

static bool evict_worst(struct cache *cache, unsigned index)
{
    struct size_class *cls = &cache->classes[index];
    struct arena_item *victim = items_first(cache, &cls->archive);
    if (!victim && cls->slabs && (index != CLASS_PAGE || !stale_stream(cache)))
        victim = victim_choose(cache, index);
    if (!victim && index == CLASS_PAGE) {
        victim = items_first(cache, &cache->stream);
        if (victim && victim->next)
            expect_eviction(cache, arena_item(&cache->arena, victim->next));
    }
    if (victim)
        evict(cache, victim);
    return victim != NULL;
}

/* Empties a slab. The class loses its worst items, wherever they are; the rest move out. */
static void vacate(struct cache *cache, uint32_t slab)
{
    unsigned index = cache->slabs[slab].cls;
    struct size_class *cls = &cache->classes[index];
    while (cls->free.count < cls->slots && evict_worst(cache, index))
        continue;

    uint32_t next_free = cls->free.first;
    for (uint32_t slot = 0; slot < cls->slots; slot++) {
        struct arena_item *item = slab_slot(cache, slab, slot);
        if (!arena_load(&item->key))
            continue;
        struct arena_item *target = NULL;
        while (next_free && !target) {
            struct arena_item *candidate = arena_item(&cache->arena, next_free);
            next_free = candidate->next;
            if (item_slab(cache, candidate) != &cache->slabs[slab])
                target = candidate;
        }
        if (target) {
            items_remove(cache, &cls->free, target);
            item_move(cache, item, target);
        } else {
            evict(cache, item);
        }
    }
}

/* Fails if every slab of `from` holds a dirty page. */
bool room_move_slab(struct cache *cache, unsigned from, unsigned to)
{
    uint32_t slab = cache->classes[from].hand;
    for (uint32_t left = cache->classes[from].slabs; left; left--, slab = cache->slabs[slab].next) {
        if (cache->slabs[slab].pinned)
            continue;
        vacate(cache, slab);
        slab_withdraw(cache, slab);
        slab_assign(cache, slab, to);
        cache->slabs_moved++;
        return true;
    }
    return false;
}

/* Gives a class a slab that is untouched, or that another class has no use for. */
static bool take_spare_slab(struct cache *cache, unsigned to)
{
    uint32_t used = arena_load(&cache->slabs_used);
    if (used < cache->slab_count) {
        slab_assign(cache, used, to);
        arena_store(&cache->slabs_used, used + 1);
        /* The first few slabs go one slot short, to make up a fixed number. */
        struct size_class *cls = &cache->classes[to];
        if (cache->fixed_slots &&
            used < (uint64_t)cache->slab_count * cls->slots - cache->fixed_slots)
            items_remove(cache, &cls->free, slab_slot(cache, used, 0));
        return true;
    }
    for (unsigned from = 0; from < CLASS_COUNT; from++) {
        const struct size_class *cls = &cache->classes[from];
        uint64_t spare = cls->free.count + cls->archive.count;
        if (from == CLASS_PAGE) {
            /* A writer is about to want again the frames that its last write-back freed. */
            spare += stale_stream(cache);
            spare -= min_u64(spare, cache->dirty_pages ? cache->dirty_peak : 0);
        }
        if (from != to && !cls->growing && spare >= UINT64_C(2) * cls->slots &&
            room_move_slab(cache, from, to))
            return true;
    }
    return false;
}

/* Gives a class a slab from the one that will miss it least and has more than `floor`. */
static bool seize_slab(struct cache *cache, unsigned to, uint32_t floor)
{
    uint32_t donors = room_donors(cache, floor) & ~(1u << to);
    return donors && room_move_slab(cache, balance_poorest(cache->balance, donors), to);
}

uint32_t room_donors(const struct cache *cache, uint32_t floor)
{
    uint32_t donors = 0;
    for (unsigned i = 0; i < CLASS_COUNT; i++)
        donors |= (uint32_t)(cache->classes[i].slabs > floor) << i;
    return donors;
}

static bool evict_wanted(struct cache *cache)
{
    struct arena_item *victim = items_first(cache, &cache->wanted);
    if (victim)
        evict(cache, victim);
    return victim != NULL;
}

static void make_stream_room(struct cache *cache)
{
    const struct size_class *cls = &cache->classes[CLASS_PAGE];
    bool has_others = (uint64_t)cls->slabs * cls->slots >
                      cache->stream.count + cache->wanted.count + cache->dirty_pages;
    if (has_others && evict_worst(cache, CLASS_PAGE))
        return;
    if (!seize_slab(cache, CLASS_PAGE, 1) && !evict_worst(cache, CLASS_PAGE) &&
        !evict_wanted(cache))
        seize_slab(cache, CLASS_PAGE, 0);
}

static void make_room(struct cache *cache, unsigned index, enum room_need need)
{
    if (take_spare_slab(cache, index))
        return;
    if (cache->classes[index].archive.count || (index == CLASS_PAGE && stale_stream(cache)) ||
        (need == ROOM_EVICT && cache->classes[index].slabs))
        evict_worst(cache, index);
    else if (need == ROOM_STREAM)
        make_stream_room(cache);
    else if (need == ROOM_EVICT)
        seize_slab(cache, index, 1);
}

/* Returns a slot that is on no list, or NULL. */
struct arena_item *room_find(struct cache *cache, unsigned index, enum room_need need)
{
    struct size_class *cls = &cache->classes[index];
    cache->demand += cls->capacity;
    hint_lapse(cache);
    if (index != CLASS_PAGE && index_crowded(cache)) {
        if (need != ROOM_EVICT)
            return NULL;
        /* Free an entry of the class's own, or else of the smallest items, which hold the most. */
        bool freed = evict_worst(cache, index);
        for (unsigned other = 0; !freed && other < CLASS_PAGE; other++)
            freed = evict_worst(cache, other);
        if (!freed)
            return NULL;
    }
    if (!cls->free.count) {
        cls->growing = false;
        make_room(cache, index, need);
    }
    struct arena_item *slot = items_first(cache, &cls->free);
    if (slot)
        items_remove(cache, &cls->free, slot);
    return slot;
}

bool cache_has_free_room(const struct cache *cache, uint32_t size)
{
    return arena_load(&cache->slabs_used) < cache->slab_count ||
           cache->classes[slab_class_for(cache, size)].free.count;
}

/* As room_find(), for something that missed. */
struct arena_item *room_admit(struct cache *cache, const struct cache_file *file, uint64_t offset,
                              uint32_t size, const struct policy_verdict *verdict)
{
    unsigned index = slab_class_for(cache, size);
    struct arena_item *slot = room_find(cache, index, verdict->admit ? ROOM_EVICT : ROOM_IF_FREE);
    if (!slot)
        balance_left_out(cache->balance, index, item_access(file, offset, size).id);
    return slot;
}
