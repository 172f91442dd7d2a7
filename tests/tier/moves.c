/* Where data goes, and what makes it move. */
#include "device/memory.h"
#include "pair.h"

#include <stdlib.h>

static uint64_t slow_writes(const struct rig *rig)
{
    return rig->image.slow->counters.write_bytes;
}

static void new_data_fills_the_fast_tier_and_then_spills(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(pair_stats(rig).size[SIDE_FAST], PAIR_FAST * CHUNK);
    for (unsigned chunk = 0; chunk < PAIR_CHUNKS; chunk++)
        assert_int_equal(pair_side(rig, chunk), chunk < PAIR_FAST ? SIDE_FAST : SIDE_SLOW);
    struct fs_file_stats file;
    assert_int_equal(fs_file_stats(rig->fs, rig->ino, &file), 0);
    assert_int_equal(file.tier_bytes[SIDE_FAST], PAIR_FAST * CHUNK);
    assert_int_equal(file.tier_bytes[SIDE_SLOW], (PAIR_CHUNKS - PAIR_FAST) * CHUNK);
    rig_crash(rig);
    pair_assert_whole(rig);
}

static void a_transfer_may_span_chunks_on_both_tiers(void **state)
{
    struct rig *rig = *state;
    uint64_t from = (PAIR_FAST - 2) * CHUNK + 700;
    assert_int_equal(rig_write(rig, 'x', 3 * CHUNK, from), 3 * CHUNK);
    assert_int_equal(fs_sync(rig->fs), 0);
    rig_crash(rig);
    rig_assert_holds(rig, 'x', 3 * CHUNK, from);
    rig_assert_holds(rig, pair_value(PAIR_FAST - 2), 700, from - 700);
    rig_assert_holds(rig, pair_value(PAIR_FAST + 1), CHUNK - 700, from + 3 * CHUNK);
}

static void links_give_way_so_that_capacity_is_the_sum(void **state)
{
    struct rig *rig = *state;
    for (unsigned i = 0; i < 8; i++)
        pair_swap(rig, PAIR_FAST + i, i);
    struct tier_stats stats = pair_stats(rig);
    assert_int_equal(stats.linked, 8 * CHUNK);
    uint64_t rest = rig_free_blocks(rig) * BLOCK_BYTES;
    assert_int_equal(PAIR_CHUNKS * CHUNK + rest,
                     stats.size[SIDE_FAST] + stats.size[SIDE_SLOW] - 2 * CHUNK);
    assert_int_equal(rig_write(rig, 'z', rest, PAIR_CHUNKS * CHUNK), rest);
    assert_int_equal(rig_write(rig, 'z', 1, PAIR_CHUNKS * CHUNK + rest), -ENOSPC);
    assert_int_equal(fs_sync(rig->fs), 0);
    assert_int_equal(pair_stats(rig).linked, 2 * CHUNK);

    pair_swap(rig, 30, 12);
    pair_remount(rig);
    pair_assert_whole(rig);
    rig_assert_holds(rig, 'z', rest, PAIR_CHUNKS * CHUNK);
}

static void deleting_frees_both_tiers_for_new_data(void **state)
{
    struct rig *rig = *state;
    pair_swap(rig, 20, 0);
    assert_int_equal(rig_truncate(rig, 0), 0);
    assert_int_equal(fs_sync(rig->fs), 0);
    assert_int_equal(rig_write(rig, 'n', PAIR_FAST * CHUNK, 0), PAIR_FAST * CHUNK);
    assert_int_equal(fs_sync(rig->fs), 0);
    struct tier_stats stats = pair_stats(rig);
    assert_int_equal(stats.used[SIDE_FAST], PAIR_FAST * CHUNK);
    assert_int_equal(stats.used[SIDE_SLOW] + stats.linked, 0);
}

static void slots_freed_before_a_crash_are_found_again(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(rig_truncate(rig, CHUNK), 0);
    assert_int_equal(fs_commit(rig->fs), 0);
    rig_crash(rig);
    assert_int_equal(pair_stats(rig).used[SIDE_FAST], CHUNK);
    assert_int_equal(pair_stats(rig).used[SIDE_SLOW], 0);
}

static void a_clean_link_makes_a_demotion_free_and_a_write_ends_that(void **state)
{
    struct rig *rig = *state;
    pair_swap(rig, 20, 0);
    uint64_t written = slow_writes(rig);
    pair_swap(rig, 21, 20);
    assert_int_equal(slow_writes(rig), written);

    assert_int_equal(rig_write(rig, 'w', CHUNK, 21 * CHUNK), CHUNK);
    assert_int_equal(fs_sync(rig->fs), 0);
    pair_swap(rig, 22, 21);
    assert_int_equal(slow_writes(rig), written + CHUNK);
    rig_crash(rig);
    pair_assert_chunk(rig, 20, pair_value(20));
    pair_assert_chunk(rig, 21, 'w');
}

static void only_clean_links_outlast_an_unmount_and_none_a_crash(void **state)
{
    struct rig *rig = *state;
    pair_swap(rig, 20, 0);
    pair_swap(rig, 21, 1);
    pair_swap(rig, 22, 2);
    assert_int_equal(rig_write(rig, 'w', CHUNK, 20 * CHUNK), CHUNK);
    pair_remount(rig);
    assert_int_equal(pair_stats(rig).linked, 2 * CHUNK);

    assert_int_equal(rig_write(rig, 'x', CHUNK, 21 * CHUNK), CHUNK);
    assert_int_equal(fs_sync(rig->fs), 0);
    rig_crash(rig);
    assert_int_equal(pair_stats(rig).linked, 0);
    pair_remount(rig);
    assert_int_equal(pair_stats(rig).linked, 0);
    pair_swap(rig, 0, 20);
    pair_swap(rig, 1, 21);
    pair_assert_chunk(rig, 20, 'w');
    pair_assert_chunk(rig, 21, 'x');
}

static void archiving_moves_nothing_until_room_is_needed(void **state)
{
    struct rig *rig = *state;
    pair_hint(rig, 5, 3, true);
    for (int i = 0; i < 5; i++)
        pair_step(rig);
    assert_int_equal(pair_stats(rig).demoted, 0);
    pair_hint(rig, 30, 3, false);
    pair_settle(rig);
    for (unsigned chunk = 0; chunk < PAIR_FAST; chunk++)
        assert_int_equal(pair_side(rig, chunk), chunk >= 5 && chunk < 8 ? SIDE_SLOW : SIDE_FAST);
}

static void wanting_more_than_fits_ends_without_thrashing(void **state)
{
    struct rig *rig = *state;
    pair_hint(rig, 10, PAIR_CHUNKS - 10, false);
    pair_settle(rig);
    for (unsigned chunk = 0; chunk < PAIR_CHUNKS; chunk++)
        assert_int_equal(pair_side(rig, chunk),
                         chunk >= 10 && chunk < 10 + PAIR_FAST ? SIDE_FAST : SIDE_SLOW);
    assert_int_equal(pair_stats(rig).copied, 20 * CHUNK);
}

static void read_chunks(struct rig *rig, unsigned first, unsigned count)
{
    for (unsigned i = 0; i < 3 * count; i++) {
        uint64_t offset = (first + i % count) * CHUNK;
        assert_int_equal(fs_advise(rig->fs, rig->file, 0, 0, POSIX_FADV_DONTNEED), 0);
        rig_assert_holds(rig, pair_value(first + i % count), BLOCK_BYTES, offset + BLOCK_BYTES);
    }
}

static void chunks_in_use_come_up_unless_placement_is_off(void **state)
{
    (void)state;
    for (enum placement_kind kind = 0; kind <= PLACEMENT_OFF; kind++) {
        struct rig *rig = pair_create((struct tier_config){.placement = kind});
        for (int epoch = 0; epoch < 40; epoch++) {
            read_chunks(rig, 2, 3);
            read_chunks(rig, 25, 6);
            pair_step(rig);
        }
        for (unsigned i = 0; i < 6; i++) {
            assert_int_equal(pair_side(rig, 2 + i / 2), SIDE_FAST);
            assert_int_equal(pair_side(rig, 25 + i), kind == PLACEMENT_OFF ? SIDE_SLOW : SIDE_FAST);
        }
        pair_assert_whole(rig);
        rig_destroy(rig, 0);
    }
}

static void copying_keeps_to_its_rate(void **state)
{
    (void)state;
    struct rig *rig = pair_create((struct tier_config){.placement = PLACEMENT_OFF, .rate = CHUNK});
    pair_hint(rig, 20, 10, false);
    uint64_t now = 1;
    for (; tiers_pending(rig->fs) > 0; now += 100 * NS_PER_MS) {
        assert_true(pair_stats(rig).copied <= (now / NS_PER_S + 2) * CHUNK);
        assert_true(now < 30 * NS_PER_S);
        tier_step(rig->fs->tier, now);
    }
    assert_int_equal(pair_stats(rig).copied, 20 * CHUNK);
    rig_destroy(rig, 0);
}

/* The clock is the test's own, so this holds on a machine of any speed. */
static void the_policy_rests_as_its_cap_demands(void **state)
{
    (void)state;
    struct rig *rig = pair_create(
        (struct tier_config){.placement = PLACEMENT_LSTM, .epoch_ns = 1, .cpu_percent = 5});
    uint64_t now = 1;
    while (pair_stats(rig).placement.epochs < 20) {
        read_chunks(rig, 25, 2);
        uint64_t spent = pair_stats(rig).policy_ns;
        tier_step(rig->fs->tier, now);
        uint64_t rest = (pair_stats(rig).policy_ns - spent) * 20;
        spent = pair_stats(rig).policy_ns;
        if (rest > 0)
            tier_step(rig->fs->tier, now + rest - 1);
        assert_int_equal(pair_stats(rig).policy_ns, spent);
        now += rest + 1;
    }
    assert_true(pair_stats(rig).policy_ns > 0);
    rig_destroy(rig, 0);
}

static void what_placement_learned_outlasts_an_unmount(void **state)
{
    (void)state;
    struct rig *rig = pair_create((struct tier_config){.placement = PLACEMENT_DECAY});
    for (int epoch = 0; epoch < 5; epoch++) {
        read_chunks(rig, 2, 3);
        pair_step(rig);
    }
    pair_remount(rig);
    assert_true(pair_stats(rig).placement.tracked_chunks >= 3);
    rig_destroy(rig, 0);
}

static void a_read_only_pair_is_read_and_never_moved(void **state)
{
    struct rig *rig = *state, reader = {.config = rig->config};
    struct device *image;
    assert_int_equal(memory_device_clone(rig->image.memory, DEVICE_READ_ONLY, &image), 0);
    assert_int_equal(
        memory_device_clone(rig->image.slow_memory, DEVICE_READ_ONLY, &reader.config.slow), 0);
    reader.config.background = true;
    assert_int_equal(fs_start(image, &reader.config, &reader.fs, NULL), 0);
    struct fs_entry entry;
    assert_int_equal(fs_lookup(reader.fs, FS_ROOT, "file", &entry), 0);
    assert_int_equal(fs_open(reader.fs, entry.stat.st_ino, O_RDONLY, &reader.file), 0);
    pair_hint(&reader, 20, 4, false);
    assert_int_equal(tiers_pending(reader.fs), 0);
    pair_assert_whole(&reader);
    assert_int_equal(fs_stop(reader.fs), 0);
    device_close(reader.config.slow);
    device_close(image);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        pair_test(new_data_fills_the_fast_tier_and_then_spills),
        pair_test(a_transfer_may_span_chunks_on_both_tiers),
        pair_test(links_give_way_so_that_capacity_is_the_sum),
        pair_test(deleting_frees_both_tiers_for_new_data),
        pair_test(slots_freed_before_a_crash_are_found_again),
        pair_test(a_clean_link_makes_a_demotion_free_and_a_write_ends_that),
        pair_test(only_clean_links_outlast_an_unmount_and_none_a_crash),
        pair_test(archiving_moves_nothing_until_room_is_needed),
        pair_test(wanting_more_than_fits_ends_without_thrashing),
        cmocka_unit_test(chunks_in_use_come_up_unless_placement_is_off),
        cmocka_unit_test(copying_keeps_to_its_rate),
        cmocka_unit_test(the_policy_rests_as_its_cap_demands),
        cmocka_unit_test(what_placement_learned_outlasts_an_unmount),
        pair_test(a_read_only_pair_is_read_and_never_moved),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
