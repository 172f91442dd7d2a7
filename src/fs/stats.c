#include "fs/stats.h"

#include "fs/tiers.h"

#include <errno.h>

void fs_stats(struct fs *fs, struct fs_stats *stats)
{
    fs_lock(fs);
    stats->reads = fs->counts;
    stats->writes = fs->writes;
    stats->written_bytes = fs->written_bytes;
    stats->prefetch_bytes = fs->prefetch.bytes;
    stats->warm = fs->warm_counts;
    cache_stats(fs->cache, &stats->cache);
    policy_stats(cache_policy(fs->cache), &stats->policy);
    stats->training_ns = fs->training_ns;
    fs_unlock(fs);
    store_usage(fs->store, &stats->usage);
    uint64_t blocks = stats->usage.blocks;
    stats->tier = (struct tier_stats){.size = {blocks * BLOCK_BYTES},
                                      .used = {(blocks - stats->usage.blocks_free) * BLOCK_BYTES},
                                      .kind = PLACEMENT_OFF};
    if (fs->tier)
        tier_stats(fs->tier, &stats->tier);
    stats->uring_refusal = batch_uring_refusal(fs->batch);
    stats->read_only = fs_read_only(fs);
}

int fs_file_stats(struct fs *fs, uint64_t ino, struct fs_file_stats *stats)
{
    struct inode *inode = inode_find(fs, ino);
    if (!inode)
        return -ESTALE;
    *stats = (struct fs_file_stats){.direct = file_would_be_direct(fs, inode)};
    fs_lock(fs);
    bool regular = S_ISREG(inode->attr.mode);
    if (inode->content) {
        const struct cache_file *cached = &inode->content->cached;
        stats->fine_bytes = cached->fine_bytes;
        stats->page_bytes = cached->pages * BLOCK_BYTES;
        stats->dirty_bytes = cached->dirty.count * BLOCK_BYTES;
    }
    fs_unlock(fs);
    return regular ? tiers_locate(fs, inode, stats->tier_bytes) : -ENODATA;
}
