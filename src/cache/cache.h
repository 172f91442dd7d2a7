/*
 * The fine cache and the page cache, in one arena under one budget. No I/O, and no lock: the caller
 * serialises every call unless it says otherwise.
 *
 * 1. All copies of a file's byte are equal. A writer keeps this so by cache_page_store() and
 *    cache_fine_update() between one cache_change_begin() and its cache_change_end().
 * 2. Dirty pages, and pages being written back, are never evicted or moved. Any other item may be,
 *    by any call that admits or dirties something, so a pointer to one lasts only until then.
 * 3. A file's items carry its key. A new key orphans them all at once, and they are swept up later.
 */
#ifndef GRAINFS_CACHE_CACHE_H
#define GRAINFS_CACHE_CACHE_H

#include "cache/arena.h"
#include "cache/balance.h"
#include "cache/ranges.h"
#include "policy/policy.h"

#define CACHE_BUDGET_MIN MIB
#define CACHE_BUDGET_MAX (256 * GIB)
#define CACHE_FINE_MAX_LIMIT 4096
#define CACHE_FINE_MAX_DEFAULT 2048

struct cache;

struct item_list {
    uint32_t first, last;
    uint64_t count;
};

/* The cache's view of one file. Zeroed, it is not yet known to the cache. */
struct cache_file {
    uint64_t key;
    uint64_t number;
    uint64_t origin; /* of its pages, on the line where the policy sees all files */
    uint64_t fine_items, fine_bytes, pages;
    uint64_t picks;            /* reads outside a scan that its pages have served */
    uint32_t reach;            /* the size of its largest fine item */
    struct item_list dirty;    /* oldest first */
    uint64_t kept;             /* so many of the newest dirty pages may wait for write-back */
    struct arena_file *shared; /* while clients may read it */
    bool concealed;
};

/* Device space promised to a dirty page. */
struct page_credit {
    uint16_t blocks, meta_bytes;
};

struct cache_page {
    struct arena_item item;
    struct policy_state state;
    uint32_t first_use; /* of a stream page, in accesses; 0 is never. Or when it was wanted. */
    struct page_credit credit;
    struct ranges present; /* while it is partial */
};

struct cache_config {
    uint64_t budget;
    uint32_t fine_max;
    struct policy_config policy; /* its budget is filled in */

    /*
     * For the simulator. Without data, pages' bytes are never touched, and take no memory. With
     * `slots`, the cache is that many pages or 128-byte items, and `budget` follows from that.
     */
    bool without_data;
    uint64_t slots;
    uint32_t slot_size;
};

struct cache_class_stats {
    uint32_t capacity; /* the most bytes that an item holds */
    uint64_t memory, slots, items;
};

struct cache_stats {
    uint64_t budget, used;
    uint64_t fine_items, fine_bytes, fine_memory;
    uint64_t fine_slot_bytes; /* of the slots in use */
    uint64_t pages, dirty_pages, page_memory;
    uint64_t wanted_pages, kept_pages;
    uint64_t slabs_moved;
    struct cache_class_stats fine_classes[BALANCE_CLASSES - 1];
};

/* ---- The whole ---- */

int cache_create(const struct cache_config *config, struct cache **cache, struct error *error);
void cache_destroy(struct cache *cache);
void cache_stats(const struct cache *cache, struct cache_stats *stats);

/* These are fixed, and need no serialising. The descriptor can only be mapped read-only. */
const struct arena *cache_arena(const struct cache *cache);
int cache_arena_fd(const struct cache *cache);
struct policy *cache_policy(const struct cache *cache);
uint64_t cache_dirty_limit(const struct cache *cache);  /* in pages */
uint64_t cache_stream_quota(const struct cache *cache); /* pages that read-ahead may displace */

/* About how many pages a scan could have in the cache at once. */
uint64_t cache_stream_room(const struct cache *cache);

/* One short step of sweeping and moving slabs. Returns true if another is due. */
bool cache_maintain(struct cache *cache);

/* Puts the part of the arena in use on huge pages. Slow; one thread calls it, unserialised. */
void cache_settle(struct cache *cache);

/* ---- Files ---- */

/* `number` places it on the policy's line, and should be the same from one mount to the next. */
int cache_file_open(struct cache *cache, struct cache_file *file, uint64_t number);

/* The file has no dirty pages and is not shared. */
void cache_file_close(struct cache *cache, struct cache_file *file);

/* Gives the file a slot for clients, which shows nothing until the next change ends. */
bool cache_file_share(struct cache *cache, struct cache_file *file);
void cache_file_unshare(struct cache *cache, struct cache_file *file);

/* While it is on, clients miss on every read, and so send each to the daemon. */
void cache_conceal(struct cache *cache, bool on);

/* Around any change that clients must see whole. Unless `readable`, they use the mount after it. */
void cache_change_begin(struct cache_file *file);
void cache_change_end(struct cache_file *file, uint64_t size, bool readable);

/*
 * Within a change, drops the clean copies of [from, to), and for a long range all the file's. None
 * of the file's pages may be being written back.
 */
void cache_invalidate(struct cache *cache, struct cache_file *file, uint64_t from, uint64_t to);

/* ---- Reading ---- */

enum cache_outcome {
    CACHE_MISS,
    CACHE_FINE_HIT,
    CACHE_PAGE_HIT,
};

/*
 * Serves a small read if fine items, or one page, hold all of it. Otherwise it copies what fine
 * items hold of either end, the probe, and `remainder` is the part of the read between them.
 */
enum cache_outcome cache_read_small(struct cache *cache, struct cache_file *file, void *bytes,
                                    uint64_t offset, uint32_t size, struct range *remainder);

/* `offset` is that of the page's first byte. */
struct cache_page *cache_page_find(const struct cache *cache, const struct cache_file *file,
                                   uint64_t offset);

/* Starts loading what cache_page_find() will need. A walk looks this far ahead of itself. */
#define CACHE_EXPECT_BYTES (8 * BLOCK_BYTES)
void cache_page_expect(const struct cache *cache, const struct cache_file *file, uint64_t offset);

char *cache_page_bytes(const struct cache *cache, const struct cache_page *page);
uint64_t cache_page_offset(const struct cache_page *page);
bool cache_page_is(const struct cache_page *page, unsigned any_flags);

/* Records a large read's use of a page. */
void cache_page_touch(struct cache *cache, struct cache_page *page);

/* Records hits that a client reports. The references may be anything. */
void cache_report_hits(struct cache *cache, const uint32_t *refs, size_t count);

/* Records a miss of a fine item, or with a size of BLOCK_BYTES of a page, and asks the policy. */
struct policy_verdict cache_miss(struct cache *cache, const struct cache_file *file,
                                 uint64_t offset, uint32_t size);

/* Caches a missed read's bytes, coalescing with the items that they overlap. */
void cache_fine_admit(struct cache *cache, struct cache_file *file, uint64_t offset,
                      const void *bytes, uint32_t size, const struct policy_verdict *verdict);

/* Without a verdict it is a stream page, which displaces little and is the first to leave. */
void cache_page_admit(struct cache *cache, struct cache_file *file, uint64_t offset,
                      const void *bytes, const struct policy_verdict *verdict);

/*
 * For a cache of equal slots: reads or writes one. Returns true for a hit. `slot` is where it now
 * is, or 0 if it was turned away.
 */
bool cache_slot_access(struct cache *cache, struct cache_file *file, uint64_t offset, bool write,
                       uint32_t *slot);

/* ---- Writing. Where `bytes` is NULL, they are zeros. ---- */

/* Pages that are dirty or being written back, less those that are kept. */
uint64_t cache_dirty_pages(const struct cache *cache);

/* True well before the dirty limit, so that writers seldom reach that. */
bool cache_wants_write_back(const struct cache *cache);

/* Finds the page, or adds an empty partial one, and marks it dirty. NULL if there is no room. */
struct cache_page *cache_page_dirty(struct cache *cache, struct cache_file *file, uint64_t offset);

/* False if a partial page could not record this range; complete the page first. */
bool cache_page_accepts(const struct cache_page *page, uint32_t at, uint32_t size);
void cache_page_store(struct cache *cache, struct cache_page *page, uint32_t at, const void *bytes,
                      uint32_t size);

/* Fills what a partial page lacks from a whole page of `bytes`. */
void cache_page_complete(struct cache *cache, struct cache_page *page, const void *bytes);

/* Brings the fine items that a write overlaps up to date, or drops them. */
void cache_fine_update(struct cache *cache, struct cache_file *file, uint64_t offset,
                       const void *bytes, uint32_t size);

/* NULL if it has none. */
struct cache_page *cache_page_oldest_dirty(const struct cache *cache,
                                           const struct cache_file *file);

/* Takes the file's oldest dirty page for write-back, or returns NULL. It may be dirtied again. */
struct cache_page *cache_page_begin_writing(struct cache *cache, struct cache_file *file);

/* If the write failed the page is dropped, and the caller must invalidate its range. */
void cache_page_end_writing(struct cache *cache, struct cache_file *file, struct cache_page *page,
                            bool succeeded);

/* Drops the dirty pages that start in [from, to), and adds up their credit. */
void cache_discard_dirty(struct cache *cache, struct cache_file *file, uint64_t from, uint64_t to,
                         uint64_t *blocks, uint64_t *meta_bytes);

/* ---- Hints ---- */

/* The pages that hints may hold at once: most of the cache. Fixed. */
uint64_t cache_hint_room(const struct cache *cache);

/* Makes the cached pages of a range the last to leave, until they are used. */
void cache_want(struct cache *cache, const struct cache_file *file, uint64_t from, uint64_t to);

/* Making the items that overlap a range the first to leave. `slab` starts at 0. */
struct cache_archiving {
    const struct cache_file *file;
    uint64_t from, to;
    uint32_t slab;
};

/* One short step. Returns true if another is due. */
bool cache_archive_step(struct cache *cache, struct cache_archiving *task);

/* Sets file->kept. Kept pages do not count against the dirty limit. */
void cache_keep_dirty(struct cache *cache, struct cache_file *file, uint64_t pages);

/* How many more pages are kept than the cache has room for. */
uint64_t cache_kept_excess(const struct cache *cache);

/* ---- From one mount to the next ---- */

enum cache_kind {
    CACHE_KIND_FINE,
    CACHE_KIND_PAGE,
    CACHE_KIND_STREAM,
    CACHE_KINDS,
};

typedef bool cache_visit(void *context, uint64_t number, enum cache_kind kind, uint64_t offset,
                         uint32_t size);

/* A file's stream pages are hot after this many picks. A scan has a few, before it is noticed. */
#define CACHE_PICKS_HOT 16

/* Visits the hot items, in no order, until `visit` returns false. */
void cache_list(const struct cache *cache, cache_visit *visit, void *context);

/* Puts a listed item back, unless some of it is cached. It displaces nothing of value. */
void cache_restore(struct cache *cache, struct cache_file *file, enum cache_kind kind,
                   uint64_t offset, const void *bytes, uint32_t size);

/* False once cache_restore() would find no room for an item of this size. */
bool cache_has_free_room(const struct cache *cache, uint32_t size);

#endif
