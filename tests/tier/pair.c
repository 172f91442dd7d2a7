#include "pair.h"

struct rig *pair_create(struct tier_config tier)
{
    struct fs_config config = image_config;
    config.tier = tier;
    struct rig *rig = rig_create(&image_tiered, 512, &config);
    rig_open(rig, "file");
    for (unsigned chunk = 0; chunk < PAIR_CHUNKS; chunk++) {
        assert_int_equal(rig_write(rig, pair_value(chunk), CHUNK, chunk * CHUNK), CHUNK);
        assert_int_equal(fs_sync(rig->fs), 0);
    }
    return rig;
}

int pair_setup(void **state)
{
    *state = pair_create((struct tier_config){.placement = PLACEMENT_OFF});
    return 0;
}

struct tier_stats pair_stats(struct rig *rig)
{
    struct fs_stats stats;
    fs_stats(rig->fs, &stats);
    return stats.tier;
}

enum side pair_side(struct rig *rig, unsigned chunk)
{
    struct extent extent;
    uint64_t block = chunk * CHUNK / BLOCK_BYTES, bytes[SIDES] = {0};
    assert_true(extent_map_find(&rig->file->inode->content->extents, block, &extent));
    tier_locate(rig->fs->tier, (struct region){extent.physical + block - extent.logical, 1}, bytes);
    assert_int_equal(bytes[SIDE_FAST] + bytes[SIDE_SLOW], BLOCK_BYTES);
    return bytes[SIDE_FAST] ? SIDE_FAST : SIDE_SLOW;
}

void pair_hint(struct rig *rig, unsigned chunk, unsigned count, bool archive)
{
    assert_int_equal(
        tiers_hint(rig->fs, rig->file->inode, chunk * CHUNK, (chunk + count) * CHUNK, archive), 0);
}

void pair_step(struct rig *rig)
{
    static uint64_t clock;
    tier_step(rig->fs->tier, clock += TIER_EPOCH_DEFAULT);
}

void pair_settle(struct rig *rig)
{
    for (unsigned steps = 0; tiers_pending(rig->fs) > 0; steps++) {
        assert_true(steps < 100);
        pair_step(rig);
    }
}

void pair_swap(struct rig *rig, unsigned chunk, unsigned victim)
{
    pair_hint(rig, victim, 1, true);
    pair_hint(rig, chunk, 1, false);
    pair_settle(rig);
    assert_int_equal(pair_side(rig, chunk), SIDE_FAST);
    assert_int_equal(pair_side(rig, victim), SIDE_SLOW);
}

void pair_assert_chunk(struct rig *rig, unsigned chunk, char value)
{
    assert_int_equal(fs_advise(rig->fs, rig->file, chunk * CHUNK, CHUNK, POSIX_FADV_DONTNEED), 0);
    rig_assert_holds(rig, value, CHUNK, chunk * CHUNK);
}

void pair_assert_whole(struct rig *rig)
{
    for (unsigned chunk = 0; chunk < PAIR_CHUNKS; chunk++)
        pair_assert_chunk(rig, chunk, pair_value(chunk));
}

void pair_remount(struct rig *rig)
{
    assert_int_equal(fs_stop(rig->fs), 0);
    assert_int_equal(fs_start(rig->image.device, &rig->config, &rig->fs, NULL), 0);
    rig_open(rig, "file");
}
