/*
 * The arena: the shared memory that holds both caches. The daemon writes it; clients map it
 * read-only and take no lock.
 *
 *     | slabs | status | shared files | index |
 *
 * 1. An item's memory is reused only after its index entry has gone and that bucket's version has
 *    moved. So a copy is of the item that was found if the version is the same afterwards.
 * 2. A file's size, key and cached bytes change only while its sequence number is odd. So a read is
 *    current and untorn if that number is even, and the same afterwards.
 * 3. Whatever a stale reference points to, the bytes that a look-up touches lie inside the arena:
 *    the index, which comes last, is larger than any item.
 */
#ifndef GRAINFS_CACHE_ARENA_H
#define GRAINFS_CACHE_ARENA_H

#include "base/hash.h"
#include "base/util.h"

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>

#define ARENA_LINE 64

/* Items that start in the same 512 bytes of a file share a bucket. */
#define ARENA_GRAIN UINT64_C(512)
#define ARENA_BUCKET_ENTRIES 12

/* Where everything lies. Fixed for the life of the daemon. */
struct arena_layout {
    uint64_t size, status_offset, files_offset, buckets_offset;
    uint32_t file_count, bucket_count;
    uint32_t slab_shift;
    uint32_t ref_shift; /* a reference is an item's offset shifted down by this; 0 is none */
    uint32_t fine_max;
    uint32_t unused;
};

struct arena_status {
    /* Robust, and held by the daemon: the kernel marks it when the daemon dies. */
    alignas(ARENA_LINE) pthread_mutex_t alive;
    /* Workers that are watching the rings. At 0, a client that posts a request must wake one. */
    alignas(ARENA_LINE) _Atomic uint32_t watchers;
    /* Where one of them last worked. A client on that CPU would only hold it up by polling. */
    _Atomic int32_t watcher_cpu;
};

/* A file that clients may read. */
struct arena_file {
    alignas(32) _Atomic uint32_t sequence;
    _Atomic uint32_t tenancy; /* changes when the slot is given up */
    _Atomic uint64_t key;     /* of its items; 0 while reads must go through the mount */
    _Atomic uint64_t size;
    _Atomic uint32_t reach; /* the size of its largest fine item */
};

#define ARENA_OVERFLOWED 1u /* in a version: some entry went on to the next bucket */
#define ARENA_VERSION_STEP 2u

struct arena_bucket {
    alignas(ARENA_LINE) _Atomic uint8_t tags[ARENA_BUCKET_ENTRIES]; /* 0 is empty */
    _Atomic uint32_t version;
    _Atomic uint32_t refs[ARENA_BUCKET_ENTRIES];
};

enum {
    ITEM_PAGE = 1 << 0,
    ITEM_PARTIAL = 1 << 1, /* a page that has only the bytes written to it */
    ITEM_DIRTY = 1 << 2,
    ITEM_WRITING = 1 << 3,
    ITEM_STREAM = 1 << 4, /* read ahead or written, and not yet reused */
    /* For a policy of queues. */
    ITEM_PROBATION = 1 << 5,
    ITEM_USE = 1 << 6, /* the unit of a two-bit count */
    ITEM_USES = 3 << 6,
};

/*
 * A fine item's bytes follow its header. A page's header is the Nth line of its slab and its bytes
 * are the Nth block, for N from 1.
 */
struct arena_item {
    _Atomic uint64_t key;   /* 0 in a free slot */
    _Atomic uint64_t place; /* offset (44 bits), size less 1 (12), flags (8) */
    uint32_t prev, next;    /* the daemon's: list links, or the policy's state */
};

/* One process's mapping. */
struct arena {
    char *base;
    struct arena_status *status;
    struct arena_file *files;
    struct arena_bucket *buckets;
    struct arena_layout layout;
};

#define arena_load(object) atomic_load_explicit(object, memory_order_relaxed)
#define arena_store(object, value) atomic_store_explicit(object, value, memory_order_relaxed)

static inline void arena_locate(struct arena *arena, char *base, const struct arena_layout *layout)
{
    arena->base = base;
    arena->status = (struct arena_status *)(base + layout->status_offset);
    arena->files = (struct arena_file *)(base + layout->files_offset);
    arena->buckets = (struct arena_bucket *)(base + layout->buckets_offset);
    arena->layout = *layout;
}

static inline uint64_t place_make(uint64_t offset, uint32_t size, unsigned flags)
{
    return offset << 20 | (uint64_t)(size - 1) << 8 | flags;
}

static inline uint64_t place_offset(uint64_t place)
{
    return place >> 20;
}

static inline uint32_t place_size(uint64_t place)
{
    return ((place >> 8) & 0xfff) + 1;
}

static inline struct arena_item *arena_item(const struct arena *arena, uint32_t ref)
{
    return (struct arena_item *)(arena->base + ((uint64_t)ref << arena->layout.ref_shift));
}

static inline char *arena_page_bytes(const struct arena *arena, const struct arena_item *item)
{
    uint64_t at = (uint64_t)((const char *)item - arena->base);
    uint64_t within = (UINT64_C(1) << arena->layout.slab_shift) - 1;
    return arena->base + (at & ~within) + ((at * (BLOCK_BYTES / ARENA_LINE)) & within);
}

/* Where the index keeps an item that starts at some offset. */
struct arena_home {
    uint32_t bucket;
    uint8_t tag; /* five bits of hash, never 0, then which eighth of the grain it starts in */
};

#define ARENA_TAG_EXACT 0xff
#define ARENA_TAG_GRAIN 0xf8

static inline struct arena_home arena_home(const struct arena *arena, uint64_t key, uint64_t offset)
{
    uint64_t hash = hash_pair(key, offset / ARENA_GRAIN);
    uint64_t high = 1 + (((hash & 0xffff) * 31) >> 16);
    return (struct arena_home){.bucket = (uint32_t)hash_reduce(hash, arena->layout.bucket_count),
                               .tag = (uint8_t)(high << 3 | ((offset >> 6) & 7))};
}

static inline uint32_t arena_next_bucket(const struct arena *arena, uint32_t bucket)
{
    return bucket + 1 == arena->layout.bucket_count ? 0 : bucket + 1;
}

#endif
