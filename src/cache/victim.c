/* Choosing the item that a class loses next, in the order that its policy asks for. */
#include "cache/internal.h"

/* A ranking policy's victim is the lowest of this many, and of the last such sample's second. */
#define RANK_SAMPLES 32

/*
 * The queues are those of "FIFO Queues are All You Need for Cache Eviction": a tenth of the slots
 * are for probation, and an item that is used twice there moves on to the main queue.
 */
#define PROBATION_SHARE 10
#define USES_TO_PASS 2

static bool evictable(const struct cache *cache, const struct arena_item *item)
{
    return arena_load(&item->key) && !item_is(item, ITEM_DIRTY | ITEM_WRITING | ITEM_STREAM) &&
           !item_spared(cache, item);
}

static unsigned sample(struct cache *cache, unsigned index, struct arena_item **samples)
{
    struct size_class *cls = &cache->classes[index];
    unsigned count = 0;
    for (; count < RANK_SAMPLES; count++) {
        cls->hand = cache->slabs[cls->hand].next;
        samples[count] =
            slab_slot(cache, cls->hand, (uint32_t)random_below(&cache->random, cls->slots));
        __builtin_prefetch(samples[count]);
    }
    struct arena_item *again = slab_checked_item(cache, cls->runner_up);
    if (again && item_slab(cache, again)->cls == index)
        samples[count++] = again;
    return count;
}

static struct arena_item *lowest_ranked(struct cache *cache, unsigned index)
{
    struct arena_item *samples[RANK_SAMPLES + 1], *first = NULL, *second = NULL;
    double first_rank = 0, second_rank = 0;
    for (unsigned i = sample(cache, index, samples); i--;) {
        struct arena_item *item = samples[i];
        if (!evictable(cache, item) || item == first)
            continue;
        if (cache->orphans && !item_owner(cache, item))
            return item;
        struct policy_state state = item_state(item);
        double rank = policy_rank(cache->policy, index != CLASS_PAGE, &state, item_size(item));
        if (!first || rank < first_rank) {
            second = first;
            second_rank = first_rank;
            first = item;
            first_rank = rank;
        } else if (!second || rank < second_rank) {
            second = item;
            second_rank = rank;
        }
    }
    cache->classes[index].runner_up = second ? item_ref(cache, second) : 0;
    return first;
}

static uint64_t probation_quota(const struct cache *cache, const struct size_class *cls)
{
    return (cache->fixed_slots ? cache->fixed_slots : (uint64_t)cls->slabs * cls->slots) /
           PROBATION_SHARE;
}

/* While a class first fills, what probation has no room for goes straight to the main queue. */
bool victim_starts_on_probation(const struct cache *cache, const struct size_class *cls)
{
    return cls->has_evicted || cls->probation.count < probation_quota(cache, cls);
}

static struct arena_item *next_in_queues(struct cache *cache, struct size_class *cls)
{
    cls->has_evicted = true;
    bool from_probation = cls->probation.count >= probation_quota(cache, cls) || !cls->order.count;
    /* An item goes round at most once for each use, and once more if it is spared. */
    for (uint64_t turns = 5 * (cls->order.count + cls->probation.count); turns; turns--) {
        from_probation = from_probation && cls->probation.count;
        struct item_list *queue = from_probation ? &cls->probation : &cls->order;
        struct arena_item *item = items_first(cache, queue);
        unsigned uses = (arena_load(&item->place) & ITEM_USES) / ITEM_USE;
        if (uses < (from_probation ? USES_TO_PASS : 1) && !item_spared(cache, item))
            return item;
        items_remove(cache, queue, item);
        item_mark(item, 0, ITEM_PROBATION | ITEM_USES);
        item_mark(item, from_probation || !uses ? 0 : (uses - 1) * ITEM_USE, 0);
        items_append(cache, &cls->order, item);
    }
    return NULL;
}

struct arena_item *victim_choose(struct cache *cache, unsigned index)
{
    struct size_class *cls = &cache->classes[index];
    switch (cache->orders[index != CLASS_PAGE]) {
    case ORDER_RANK:
        return lowest_ranked(cache, index);
    case ORDER_QUEUES:
        return next_in_queues(cache, cls);
    default:
        return items_first(cache, &cls->order);
    }
}
