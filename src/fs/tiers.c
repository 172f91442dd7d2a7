#include "fs/tiers.h"

static void hold_writes(void *context, bool hold)
{
    if (hold)
        gate_enter(context);
    else
        gate_leave(context);
}

int tiers_open(struct fs *fs, struct error *error)
{
    if (!fs->config.slow)
        return 0;
    struct device *devices[SIDES] = {[SIDE_FAST] = fs->device, [SIDE_SLOW] = fs->config.slow};
    int result = tier_open(fs->store, devices, &fs->config.tier,
                           (struct tier_writers){hold_writes, fs}, &fs->tier, error);
    if (result == 0)
        fs->device = tier_device(fs->tier);
    return result;
}

/* Finds the next blocks that a range of a file has on the device, and moves `*first` past them. */
static bool next_blocks(struct fs *fs, const struct inode *inode, uint64_t *first, uint64_t end,
                        struct region *blocks)
{
    *blocks = (struct region){0};
    struct extent extent;
    fs_lock(fs);
    /* Extents that touch are joined, so that a chunk is judged by all that the file has in it. */
    while (*first < end && extent_map_find(&inode->content->extents, *first, &extent) &&
           extent.logical < end) {
        uint64_t from = max_u64(*first, extent.logical);
        uint64_t physical = extent.physical + (from - extent.logical);
        if (blocks->count && physical != region_end(*blocks))
            break;
        *first = min_u64(end, extent.logical + extent.count);
        *blocks = (struct region){physical - blocks->count, blocks->count + (*first - from)};
    }
    fs_unlock(fs);
    return blocks->count > 0;
}

int tiers_hint(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to, bool archive)
{
    int result = fs->tier ? inode_load_content(fs, inode) : 0;
    if (!fs->tier || result != 0 || from >= to)
        return result;
    uint64_t first = from / BLOCK_BYTES, end = (to - 1) / BLOCK_BYTES + 1;
    for (struct region blocks; next_blocks(fs, inode, &first, end, &blocks);)
        (archive ? tier_archive : tier_want)(fs->tier, blocks);
    return 0;
}

uint64_t tiers_pending(struct fs *fs)
{
    struct tier_stats stats = {0};
    if (fs->tier)
        tier_stats(fs->tier, &stats);
    return stats.pending;
}

int tiers_locate(struct fs *fs, struct inode *inode, uint64_t bytes[SIDES])
{
    fs_lock(fs);
    bytes[SIDE_FAST] = fs->tier ? 0 : inode->attr.blocks * BLOCK_BYTES;
    bytes[SIDE_SLOW] = 0;
    fs_unlock(fs);
    int result = fs->tier ? inode_load_content(fs, inode) : 0;
    uint64_t first = 0;
    for (struct region blocks;
         fs->tier && result == 0 && next_blocks(fs, inode, &first, UINT64_MAX, &blocks);)
        tier_locate(fs->tier, blocks, bytes);
    return result;
}
