/* A cache of equal slots, as the literature's simulators have it: no sizes, streams or dirt. */
#include "cache/internal.h"

static uint32_t find(const struct cache *cache, const struct cache_file *file, uint64_t offset)
{
    struct index_cursor cursor = index_open(cache, file->key, offset);
    for (struct arena_item *item; (item = index_next(cache, &cursor));)
        if (item_offset(item) == offset)
            return item_ref(cache, item);
    return 0;
}

bool cache_slot_access(struct cache *cache, struct cache_file *file, uint64_t offset, bool write,
                       uint32_t *slot)
{
    *slot = find(cache, file, offset);
    if (*slot) {
        item_touch(cache, arena_item(&cache->arena, *slot), cache->slot_size, write);
        return true;
    }
    struct policy_access access = item_access(file, offset, cache->slot_size);
    access.write = write && !access.fine;
    struct policy_verdict verdict = item_judge(cache, &access, NULL);
    verdict.admit |= write;
    struct arena_item *item = room_admit(cache, file, offset, cache->slot_size, &verdict);
    if (item) {
        item_publish(cache, file, item,
                     place_make(offset, cache->slot_size, access.fine ? 0 : ITEM_PAGE));
        item_enlist(cache, item, &verdict);
        *slot = item_ref(cache, item);
    }
    return false;
}
