/*
 * What the files of cache/ share.
 *
 * Every slot of a slab is on exactly one list: its class's free list, order, probation or archive,
 * the stream, the wanted pages, or its file's dirty list. The exceptions are on none: a page that
 * is only being written back, and the items of a policy that ranks.
 */
#ifndef GRAINFS_CACHE_INTERNAL_H
#define GRAINFS_CACHE_INTERNAL_H

#include "base/random.h"
#include "cache/balance.h"
#include "cache/cache.h"

#define CLASS_COUNT BALANCE_CLASSES
#define CLASS_PAGE (CLASS_COUNT - 1)
#define NO_SLAB UINT32_MAX

/* With ITEM_STREAM, the flags of a policy's queues name those of hint.c instead. */
#define ITEM_ARCHIVED ITEM_PROBATION
#define ITEM_WANTED ITEM_USE

struct slab {
    uint32_t prev, next; /* a ring of its class's slabs */
    uint16_t pinned;     /* pages that are dirty or being written back */
    uint8_t cls;
};

struct size_class {
    uint32_t capacity; /* bytes that an item can hold */
    uint32_t stride;   /* from one header to the next */
    uint32_t slots;    /* in a slab */
    uint32_t slabs, hand;
    bool growing; /* its free slots were given to it to fill, and are not spare */
    struct item_list free;
    struct item_list order, probation, archive; /* the next to leave first */
    bool has_evicted;
    uint32_t runner_up; /* of the last sample of ranks */
};

struct cache {
    struct arena arena;
    int fd;
    uint64_t budget, overhead;
    struct policy *policy;
    enum policy_order orders[2]; /* of pages, and of fine items */
    bool without_data;
    uint64_t fixed_slots; /* if not 0, slabs stay where they are */
    uint32_t slot_size;
    struct balance *balance;
    struct random random;
    uint64_t accesses;

    uint16_t *overflows; /* for each bucket, the entries that went past it */
    uint64_t entries;

    struct slab *slabs;
    uint32_t slab_count;
    _Atomic uint32_t slabs_used; /* the rest have never been touched */
    uint64_t settled;            /* bytes of slabs on huge pages */
    uint64_t slabs_moved;
    struct size_class classes[CLASS_COUNT];

    struct item_list stream, wanted; /* oldest first */
    uint64_t demand;                 /* bytes of room ever asked for */
    uint64_t stream_quota, stream_active_until;
    uint64_t dirty_pages, dirty_limit, kept_pages;
    uint64_t dirty_peak; /* the most there have lately been */

    struct cache_file **owners; /* by the low half of a key */
    uint32_t *free_owners;
    uint32_t owner_count, free_owner_count, key_serial;
    uint64_t fine_items, fine_bytes, pages, orphans;
    uint32_t sweep_hand;
    struct {
        uint64_t key, from, to;
    } spared; /* the read being admitted: no victim overlaps it */

    uint32_t *free_shares;
    uint32_t free_share_count;
    bool concealed;
};

static inline uint32_t item_ref(const struct cache *cache, const struct arena_item *item)
{
    return (uint32_t)((uint64_t)((const char *)item - cache->arena.base) >>
                      cache->arena.layout.ref_shift);
}

static inline uint64_t item_offset(const struct arena_item *item)
{
    return place_offset(arena_load(&item->place));
}

static inline uint32_t item_size(const struct arena_item *item)
{
    return place_size(arena_load(&item->place));
}

static inline bool item_is(const struct arena_item *item, unsigned any_flags)
{
    return (arena_load(&item->place) & any_flags) != 0;
}

static inline bool item_is_archived(const struct arena_item *item)
{
    return item_is(item, ITEM_STREAM) && item_is(item, ITEM_ARCHIVED);
}

static inline void item_mark(struct arena_item *item, unsigned set, unsigned clear)
{
    arena_store(&item->place, (arena_load(&item->place) | set) & ~(uint64_t)clear);
}

static inline struct cache_page *item_page(struct arena_item *item)
{
    return container_of(item, struct cache_page, item);
}

static inline struct slab *item_slab(const struct cache *cache, const struct arena_item *item)
{
    return &cache
                ->slabs[((const char *)item - cache->arena.base) >> cache->arena.layout.slab_shift];
}

static inline enum policy_order item_order(const struct cache *cache, const struct arena_item *item)
{
    return cache->orders[!item_is(item, ITEM_PAGE)];
}

static inline bool item_spared(const struct cache *cache, const struct arena_item *item)
{
    return arena_load(&item->key) == cache->spared.key && item_offset(item) < cache->spared.to &&
           item_offset(item) + item_size(item) > cache->spared.from;
}

/* NULL for an orphan. */
static inline struct cache_file *item_owner(const struct cache *cache,
                                            const struct arena_item *item)
{
    uint64_t key = arena_load(&item->key);
    struct cache_file *file = cache->owners[(uint32_t)key];
    return file && file->key == key ? file : NULL;
}

/* memory.c: the memfd. */
int memory_map(struct cache *cache, const struct arena_layout *layout);
void memory_unmap(struct cache *cache);

/* index.c: the daemon's side of the hash table. */
bool index_crowded(const struct cache *cache);
bool index_has_room(const struct cache *cache, uint64_t key, uint64_t offset);
void index_insert(struct cache *cache, struct arena_item *item);
void index_remove(struct cache *cache, struct arena_item *item);
void index_replace(struct cache *cache, struct arena_item *item, struct arena_item *copy);

/* Walks the file's items that start in one grain. The one last returned may be removed. */
struct index_cursor {
    uint64_t key, grain;
    uint32_t home, bucket;
    unsigned matches;
    uint8_t tag;
};

struct index_cursor index_open(const struct cache *cache, uint64_t key, uint64_t offset);
struct arena_item *index_next(const struct cache *cache, struct index_cursor *cursor);

/* slab.c: size classes, slots and lists of them. */
void slab_init_classes(struct cache *cache);
unsigned slab_class_for(const struct cache *cache, uint32_t size);
struct arena_item *slab_slot(const struct cache *cache, uint32_t slab, uint32_t slot);
struct arena_item *slab_checked_item(const struct cache *cache, uint32_t ref);
void slab_assign(struct cache *cache, uint32_t slab, unsigned cls);
void slab_withdraw(struct cache *cache, uint32_t slab);
void items_append(struct cache *cache, struct item_list *list, struct arena_item *item);
void items_remove(struct cache *cache, struct item_list *list, struct arena_item *item);
void items_replace(struct cache *cache, struct item_list *list, struct arena_item *copy);
struct arena_item *items_first(const struct cache *cache, const struct item_list *list);

/* item.c: an item's life. */
struct policy_access item_access(const struct cache_file *file, uint64_t offset, uint32_t size);
struct policy_state item_state(struct arena_item *item);
struct policy_verdict item_judge(struct cache *cache, const struct policy_access *access,
                                 struct arena_item *kin);
void item_publish(struct cache *cache, struct cache_file *file, struct arena_item *item,
                  uint64_t place);
void item_enlist(struct cache *cache, struct arena_item *item,
                 const struct policy_verdict *verdict);
void item_relist(struct cache *cache, struct arena_item *item, const struct policy_state *state);
void item_delist(struct cache *cache, struct arena_item *item);
void item_free(struct cache *cache, struct arena_item *item);
void item_drop(struct cache *cache, struct arena_item *item);
void item_move(struct cache *cache, struct arena_item *item, struct arena_item *slot);
void item_touch(struct cache *cache, struct arena_item *item, uint32_t used, bool write);
void item_revive(struct cache *cache, struct arena_item *item);

/* hint.c */
void hint_lapse(struct cache *cache);

/* victim.c: the item that a class should lose next, or NULL. */
struct arena_item *victim_choose(struct cache *cache, unsigned index);
bool victim_starts_on_probation(const struct cache *cache, const struct size_class *cls);

/* room.c: making room. */
enum room_need {
    ROOM_IF_FREE, /* displace nothing of value */
    ROOM_EVICT,   /* displace the class's worst */
    ROOM_STREAM,  /* displace old stream pages, or anything while the stream is within its quota */
};

struct arena_item *room_find(struct cache *cache, unsigned index, enum room_need need);
struct arena_item *room_admit(struct cache *cache, const struct cache_file *file, uint64_t offset,
                              uint32_t size, const struct policy_verdict *verdict);
bool room_move_slab(struct cache *cache, unsigned from, unsigned to);

/* A bit for each class that has more than `floor` slabs. */
uint32_t room_donors(const struct cache *cache, uint32_t floor);

/* fine.c. A cursor walks the items that overlap a range; the one last returned may be removed. */
struct fine_cursor {
    struct index_cursor index;
    uint64_t from, to;
};

struct fine_cursor fine_open(const struct cache *cache, const struct cache_file *file,
                             uint64_t from, uint64_t to);
struct arena_item *fine_next(const struct cache *cache, struct fine_cursor *cursor);
struct arena_item *fine_kin(const struct cache *cache, const struct cache_file *file,
                            uint64_t offset, uint32_t size);
void fine_invalidate(struct cache *cache, struct cache_file *file, uint64_t from, uint64_t to);

/* admit.c */
void fine_consolidate(struct cache *cache, struct cache_file *file, uint64_t offset,
                      const void *bytes, uint32_t size);

#endif
