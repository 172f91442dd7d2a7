/* The cache as a whole: dividing the budget, and upkeep. */
#include "base/size.h"
#include "cache/internal.h"

#include <errno.h>
#include <stdlib.h>

/* One bucket for this much budget: with 128-byte items the index is three fifths full. */
#define BUDGET_PER_BUCKET 1216
#define BUDGET_PER_SHARE (32 * KIB)
#define SEED 1

/* Divides what the policy leaves of the budget between the tables and the slabs. */
static struct arena_layout plan(struct cache *cache, const struct cache_config *config)
{
    /* With a fixed number of slots, the arena need only be large enough. */
    uint64_t budget = config->slots ? cache->budget + cache->budget / 8 + MIB : cache->budget;
    struct arena_layout layout = {
        .file_count = (uint32_t)clamp_u64(budget / BUDGET_PER_SHARE, 256, 65536),
        .bucket_count = (uint32_t)(budget / BUDGET_PER_BUCKET),
        .slab_shift = budget < 32 * MIB ? 16 : 18,
        .ref_shift = 3,
        .fine_max = config->fine_max,
    };
    while (budget > (UINT64_C(1) << (32 + layout.ref_shift)))
        layout.ref_shift++;

    uint64_t files = align_up(layout.file_count * sizeof(struct arena_file), ARENA_LINE);
    uint64_t buckets = layout.bucket_count * sizeof(struct arena_bucket);
    uint64_t tables = align_up(sizeof(struct arena_status) + files + buckets, BLOCK_BYTES);
    cache->overhead = tables + sizeof(*cache) + policy_bytes(cache->policy) +
                      balance_bytes(budget) + layout.bucket_count * sizeof(*cache->overflows) +
                      layout.file_count * sizeof(*cache->free_shares) +
                      (budget >> layout.slab_shift) * sizeof(*cache->slabs);
    cache->slab_count =
        (uint32_t)((budget - min_u64(budget, cache->overhead)) >> layout.slab_shift);

    layout.status_offset = (uint64_t)cache->slab_count << layout.slab_shift;
    layout.files_offset = layout.status_offset + sizeof(struct arena_status);
    layout.buckets_offset = layout.files_offset + files;
    layout.size = layout.status_offset + tables;
    return layout;
}

static int build(struct cache *cache, const struct cache_config *config)
{
    cache->without_data = config->without_data;
    cache->fixed_slots = config->slots;
    cache->slot_size = config->slot_size;
    cache->random.state = SEED;
    cache->dirty_limit = clamp_u64(cache->budget / 8, 256 * KIB, 32 * MIB) / BLOCK_BYTES;
    cache->stream_quota = clamp_u64(cache->budget / 16, 128 * KIB, 16 * MIB) / BLOCK_BYTES;
    struct policy_config policy = config->policy;
    policy.budget = cache->budget;
    policy.coalesce = config->slots ? COALESCE_NO_RANGES : policy.coalesce;
    cache->policy = policy_create(&policy);
    if (!cache->policy)
        return -ENOMEM;
    for (unsigned fine = 0; fine < ARRAY_COUNT(cache->orders); fine++)
        cache->orders[fine] = policy_order(cache->policy, fine);

    struct arena_layout layout = plan(cache, config);
    int result = cache->slab_count ? memory_map(cache, &layout) : -ENOMEM;
    if (result != 0)
        return result;
    slab_init_classes(cache);

    uint32_t slots[CLASS_COUNT];
    for (unsigned i = 0; i < CLASS_COUNT; i++)
        slots[i] = cache->classes[i].slots;
    cache->balance = balance_create(cache->budget, cache->slab_count, slots);
    cache->slabs = calloc(cache->slab_count, sizeof(*cache->slabs));
    cache->overflows = calloc(layout.bucket_count, sizeof(*cache->overflows));
    cache->free_shares = calloc(layout.file_count, sizeof(*cache->free_shares));
    if (!cache->balance || !cache->slabs || !cache->overflows || !cache->free_shares)
        return -ENOMEM;
    for (uint32_t slot = layout.file_count; slot--;)
        cache->free_shares[cache->free_share_count++] = slot;
    if (config->slots) {
        /* Evenly filled slabs, so that a sample of slots is a sample of items. */
        struct size_class *cls = &cache->classes[slab_class_for(cache, config->slot_size)];
        cache->slab_count = (uint32_t)div_up(config->slots, cls->slots);
        cls->slots = (uint32_t)div_up(config->slots, cache->slab_count);
    }
    return 0;
}

int cache_create(const struct cache_config *config, struct cache **cache, struct error *error)
{
    uint64_t slot_bytes = policy_slot_bytes(config->slot_size != BLOCK_BYTES);
    uint64_t budget = config->slots ? config->slots * slot_bytes : config->budget;
    if ((budget < CACHE_BUDGET_MIN && !config->slots) || budget > CACHE_BUDGET_MAX ||
        config->fine_max > CACHE_FINE_MAX_LIMIT)
        return error_set(error, -EINVAL, "cache_size or fine_max is out of range");
    struct cache *created = calloc(1, sizeof(*created));
    int result = -ENOMEM;
    if (created) {
        created->fd = -1;
        created->budget = budget;
        result = build(created, config);
    }
    if (result != 0) {
        cache_destroy(created);
        return error_set(error, result, "cannot set up a cache of %s: %s; try a smaller cache_size",
                         size_format(budget).text, error_name(result));
    }
    *cache = created;
    return 0;
}

void cache_destroy(struct cache *cache)
{
    if (!cache)
        return;
    memory_unmap(cache);
    if (cache->policy)
        policy_destroy(cache->policy);
    balance_destroy(cache->balance);
    free(cache->slabs);
    free(cache->overflows);
    free(cache->free_shares);
    free(cache->owners);
    free(cache->free_owners);
    free(cache);
}

void cache_stats(const struct cache *cache, struct cache_stats *stats)
{
    unsigned shift = cache->arena.layout.slab_shift;
    uint64_t slabs = (uint64_t)arena_load(&cache->slabs_used) << shift;
    uint64_t page_memory = (uint64_t)cache->classes[CLASS_PAGE].slabs << shift;
    *stats = (struct cache_stats){
        .budget = cache->budget,
        .used = cache->overhead + slabs,
        .fine_items = cache->fine_items,
        .fine_bytes = cache->fine_bytes,
        .fine_memory = slabs - page_memory,
        .pages = cache->pages,
        .dirty_pages = cache->dirty_pages,
        .page_memory = page_memory,
        .wanted_pages = cache->wanted.count,
        .kept_pages = cache->kept_pages,
        .slabs_moved = cache->slabs_moved,
    };
    for (unsigned i = 0; i < CLASS_PAGE; i++) {
        const struct size_class *cls = &cache->classes[i];
        uint64_t slots = (uint64_t)cls->slabs * cls->slots, items = slots - cls->free.count;
        stats->fine_classes[i] =
            (struct cache_class_stats){cls->capacity, (uint64_t)cls->slabs << shift, slots, items};
        stats->fine_slot_bytes += items * cls->stride;
    }
}

const struct arena *cache_arena(const struct cache *cache)
{
    return &cache->arena;
}

int cache_arena_fd(const struct cache *cache)
{
    return cache->fd;
}

struct policy *cache_policy(const struct cache *cache)
{
    return cache->policy;
}

uint64_t cache_dirty_limit(const struct cache *cache)
{
    return cache->dirty_limit;
}

uint64_t cache_stream_quota(const struct cache *cache)
{
    return cache->stream_quota;
}

uint64_t cache_stream_room(const struct cache *cache)
{
    const struct size_class *pages = &cache->classes[CLASS_PAGE];
    uint64_t slabs = cache->slab_count - arena_load(&cache->slabs_used);
    for (const struct size_class *cls = cache->classes; cls < pages; cls++)
        slabs += cls->free.count / cls->slots;
    return max_u64(slabs * pages->slots + pages->free.count + pages->archive.count +
                       cache->stream.count,
                   cache->stream_quota);
}

static void sweep_slab(struct cache *cache)
{
    uint32_t slab = cache->sweep_hand = (cache->sweep_hand + 1) % arena_load(&cache->slabs_used);
    uint32_t slots = cache->classes[cache->slabs[slab].cls].slots;
    for (uint32_t slot = 0; slot < slots; slot++) {
        struct arena_item *item = slab_slot(cache, slab, slot);
        if (arena_load(&item->key) && !item_owner(cache, item))
            item_drop(cache, item);
    }
}

bool cache_maintain(struct cache *cache)
{
    if (cache->orphans)
        sweep_slab(cache);
    if (!cache->dirty_pages)
        cache->dirty_peak = 0;
    unsigned from, to;
    bool moved = !cache->fixed_slots &&
                 balance_propose(cache->balance, room_donors(cache, 1), &from, &to) &&
                 room_move_slab(cache, from, to);
    if (moved)
        cache->classes[to].growing = true;
    return moved || cache->orphans;
}
