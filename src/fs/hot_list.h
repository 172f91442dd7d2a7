/*
 * A list of what the caches hold, in about three bytes for each item. docs/format.md has the
 * layout. A list may be cut short anywhere, and its bytes may be anything.
 */
#ifndef GRAINFS_FS_HOT_LIST_H
#define GRAINFS_FS_HOT_LIST_H

#include "cache/cache.h"

#define HOT_LIST_MAX (64 * MIB)
#define HOT_RANGE_MAX (128 * KIB)

/* One fine item, or a run of pages. */
struct hot_range {
    uint64_t ino, offset;
    uint32_t size;
    enum cache_kind kind;
};

struct hot_list {
    uint8_t *bytes; /* aligned for a device, and with room up to a whole block */
    uint64_t size;
    uint64_t covered; /* the sizes of its ranges, added up */
};

/* Lists the cache, up to HOT_LIST_MAX. The caller frees `bytes`. */
int hot_list_make(const struct cache *cache, struct hot_list *list);

/* Zeroed, it is at the start. */
struct hot_cursor {
    uint64_t at;
    struct hot_range range;
};

/* Moves to the next range. Returns false at the end, or at anything that is not a range. */
bool hot_list_next(const struct hot_list *list, struct hot_cursor *cursor);

#endif
