/* What the filesystem counts. */
#ifndef GRAINFS_FS_STATS_H
#define GRAINFS_FS_STATS_H

#include "base/latency.h"
#include "cache/cache.h"
#include "fs/fs.h"
#include "store/store.h"

/* Requests. A small read that a cached page serves is a page hit. */
struct fs_read_counts {
    uint64_t fine_hits, fine_misses, page_hits, page_misses;
    uint64_t bytes, ahead_bytes;
    struct latency hit_latency, miss_latency; /* from a read's start until its bytes are ready */
};

/* The reading back of what was cached at the last stop. */
struct fs_warm_counts {
    bool running;
    uint64_t total_bytes, done_bytes;
};

struct fs_stats {
    struct fs_read_counts reads;
    uint64_t writes, written_bytes;
    uint64_t prefetch_bytes; /* hinted, and not yet in memory */
    struct fs_warm_counts warm;
    struct cache_stats cache;
    struct policy_stats policy;
    uint64_t training_ns;
    struct store_usage usage;
    struct tier_stats tier; /* without a slow device, only the fast side's size and use */
    int uring_refusal;      /* 0 or -errno */
    bool read_only;
};

void fs_stats(struct fs *fs, struct fs_stats *stats);

struct fs_file_stats {
    bool direct; /* now if it is open, else at its next open */
    uint64_t fine_bytes, page_bytes, dirty_bytes, tier_bytes[SIDES];
};

/* Gives -ENODATA for anything but a regular file. */
int fs_file_stats(struct fs *fs, uint64_t ino, struct fs_file_stats *stats);

#endif
