/* Seeded random operations on a few files, held against shadow copies, on one thread. */
#include "lane.h"

#define FILES 3
#define STEPS 6000

static void assert_step(const struct lane *lane, int result, unsigned step)
{
    if (result != 0)
        fail_msg("step %u: %s", step, lane->error.text);
}

static void run(const struct fs_config *config, uint32_t sector, uint64_t span, uint64_t seed)
{
    struct format_options format = {.size = 4 * MIB + FILES * span};
    struct rig *rig = rig_create(&format, sector, config);
    uint64_t free_blocks = rig_free_blocks(rig);
    struct lane lanes[FILES];
    for (unsigned i = 0; i < FILES; i++) {
        lanes[i] = (struct lane){.tag = i, .span = span, .random = {hash_pair(seed, i)}};
        lane_open(&lanes[i], rig);
    }
    unsigned steps = image_effort(STEPS);
    for (unsigned step = 0; step < steps; step++)
        assert_step(&lanes[step % FILES], lane_step(&lanes[step % FILES]), step);

    assert_int_equal(fs_sync(rig->fs), 0);
    rig_crash(rig);
    for (struct lane *lane = lanes; lane < lanes + FILES; lane++) {
        lane_open(lane, rig);
        assert_step(lane, lane_compare(lane), steps);
        assert_int_equal(rig_truncate(rig, 0), 0);
        lane_free(lane);
    }
    assert_int_equal(rig_free_blocks(rig), free_blocks);
    rig_destroy(rig, 0);
}

static void files_match_their_shadows_under_every_policy(void **state)
{
    (void)state;
    struct fs_config config = image_config;
    for (config.policy = POLICY_LRU; config.policy <= POLICY_GMM; config.policy++)
        run(&config, 512, MIB, config.policy);
}

static void files_match_their_shadows_on_large_sectors(void **state)
{
    (void)state;
    run(&image_config, BLOCK_BYTES, 256 * KIB, 10);
}

/* A long truncation invalidates by a new key, and a write-back takes several batches. */
static void large_files_match_their_shadows(void **state)
{
    (void)state;
    struct fs_config config = image_config;
    config.cache_size = 64 * MIB;
    run(&config, 512, 10 * MIB, 11);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(files_match_their_shadows_under_every_policy),
        cmocka_unit_test(files_match_their_shadows_on_large_sectors),
        cmocka_unit_test(large_files_match_their_shadows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
