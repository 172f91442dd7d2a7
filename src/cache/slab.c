/* Slabs: equal pieces of the arena, each cut into the slots of one size class. */
#include "cache/internal.h"

/* Powers of two, which rows tend to be, fit exactly; other sizes waste a third at most. */
static const uint16_t CAPACITIES[CLASS_COUNT] = {
    16,  32,  48,  64,   96,   128,  160,  192,  256,  320,  384,
    512, 640, 768, 1024, 1280, 1536, 2048, 2560, 3072, 4096, BLOCK_BYTES};

/* The first line of a slab is no slot, so that no reference is 0. */
#define FIRST_SLOT ARENA_LINE

_Static_assert(sizeof(struct cache_page) <= ARENA_LINE, "a page's header is one line");

void slab_init_classes(struct cache *cache)
{
    const struct arena_layout *layout = &cache->arena.layout;
    uint64_t bytes = UINT64_C(1) << layout->slab_shift;
    for (unsigned i = 0; i < CLASS_COUNT; i++) {
        struct size_class *cls = &cache->classes[i];
        cls->capacity = CAPACITIES[i];
        cls->hand = NO_SLAB;
        if (i == CLASS_PAGE) {
            cls->stride = ARENA_LINE;
            cls->slots = (uint32_t)(bytes / BLOCK_BYTES - 1);
        } else {
            cls->stride = (uint32_t)align_up(sizeof(struct arena_item) + cls->capacity,
                                             UINT64_C(1) << layout->ref_shift);
            cls->slots = (uint32_t)((bytes - FIRST_SLOT) / cls->stride);
        }
    }
}

unsigned slab_class_for(const struct cache *cache, uint32_t size)
{
    if (size == BLOCK_BYTES)
        return CLASS_PAGE;
    unsigned cls = 0;
    while (cache->classes[cls].capacity < size)
        cls++;
    return cls;
}

struct arena_item *slab_slot(const struct cache *cache, uint32_t slab, uint32_t slot)
{
    uint64_t stride = cache->classes[cache->slabs[slab].cls].stride;
    uint64_t start = (uint64_t)slab << cache->arena.layout.slab_shift;
    return (struct arena_item *)(cache->arena.base + start + FIRST_SLOT + slot * stride);
}

/* Returns NULL unless `ref` is the header of a slot in use. */
struct arena_item *slab_checked_item(const struct cache *cache, uint32_t ref)
{
    const struct arena_layout *layout = &cache->arena.layout;
    uint64_t at = (uint64_t)ref << layout->ref_shift;
    uint64_t slab = at >> layout->slab_shift;
    uint32_t within = (uint32_t)(at - (slab << layout->slab_shift));
    if (slab >= arena_load(&cache->slabs_used) || within < FIRST_SLOT)
        return NULL;
    const struct size_class *cls = &cache->classes[cache->slabs[slab].cls];
    within -= FIRST_SLOT;
    if (within % cls->stride != 0 || within / cls->stride >= cls->slots)
        return NULL;
    struct arena_item *item = arena_item(&cache->arena, ref);
    return arena_load(&item->key) ? item : NULL;
}

/* Cuts a slab that is in no class into free slots. */
void slab_assign(struct cache *cache, uint32_t slab, unsigned cls)
{
    struct size_class *owner = &cache->classes[cls];
    struct slab *entry = &cache->slabs[slab];
    *entry = (struct slab){.prev = slab, .next = slab, .cls = (uint8_t)cls};
    if (owner->slabs++ == 0) {
        owner->hand = slab;
    } else {
        entry->next = owner->hand;
        entry->prev = cache->slabs[owner->hand].prev;
        cache->slabs[entry->prev].next = slab;
        cache->slabs[entry->next].prev = slab;
    }
    balance_resized(cache->balance, cls, owner->slabs);
    for (uint32_t slot = 0; slot < owner->slots; slot++) {
        struct arena_item *item = slab_slot(cache, slab, slot);
        arena_store(&item->key, 0);
        items_append(cache, &owner->free, item);
    }
}

/* Takes an empty slab from its class. */
void slab_withdraw(struct cache *cache, uint32_t slab)
{
    struct slab *entry = &cache->slabs[slab];
    struct size_class *owner = &cache->classes[entry->cls];
    for (uint32_t slot = 0; slot < owner->slots; slot++)
        items_remove(cache, &owner->free, slab_slot(cache, slab, slot));
    cache->slabs[entry->prev].next = entry->next;
    cache->slabs[entry->next].prev = entry->prev;
    owner->hand = --owner->slabs ? entry->next : NO_SLAB;
    balance_resized(cache->balance, entry->cls, owner->slabs);
}

/* Points the neighbours that `item` names at `forward` and `backward`. */
static void relink(struct cache *cache, struct item_list *list, const struct arena_item *item,
                   uint32_t forward, uint32_t backward)
{
    *(item->prev ? &arena_item(&cache->arena, item->prev)->next : &list->first) = forward;
    *(item->next ? &arena_item(&cache->arena, item->next)->prev : &list->last) = backward;
}

/* Puts `copy`, which has the links of a member, in that member's place. */
void items_replace(struct cache *cache, struct item_list *list, struct arena_item *copy)
{
    uint32_t ref = item_ref(cache, copy);
    relink(cache, list, copy, ref, ref);
}

void items_append(struct cache *cache, struct item_list *list, struct arena_item *item)
{
    item->prev = list->last;
    item->next = 0;
    items_replace(cache, list, item);
    list->count++;
}

void items_remove(struct cache *cache, struct item_list *list, struct arena_item *item)
{
    relink(cache, list, item, item->next, item->prev);
    list->count--;
}

struct arena_item *items_first(const struct cache *cache, const struct item_list *list)
{
    return list->first ? arena_item(&cache->arena, list->first) : NULL;
}
