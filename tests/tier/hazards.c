/* Moves that meet reads, writes and failing devices. */
#include "pair.h"

#include <pthread.h>

struct meddler {
    struct rig *rig;
    unsigned chunk;
    bool punches, done;
};

/* Changes the chunk after the move has read it, and before it has written the copy. */
static bool meddle(void *context, const struct fault_event *event)
{
    struct meddler *meddler = context;
    struct rig *rig = meddler->rig;
    if (meddler->done || event->op != FAULT_WRITE || event->length != CHUNK)
        return true;
    meddler->done = true;
    if (meddler->punches)
        assert_int_equal(fs_fallocate(rig->fs, rig->file, RIG_PUNCH, meddler->chunk * CHUNK, CHUNK),
                         0);
    else
        assert_int_equal(rig_write(rig, 'w', CHUNK, meddler->chunk * CHUNK), CHUNK);
    assert_int_equal(fs_sync(rig->fs), 0);
    return true;
}

static void a_write_during_a_move_is_kept_and_the_move_is_made_again(void **state)
{
    struct rig *rig = *state;
    struct meddler up = {rig, .chunk = 20}, down = {rig, .chunk = 1};
    fault_watch(rig->image.device, meddle, &up);
    pair_swap(rig, 20, 0);
    fault_watch(rig->image.slow, meddle, &down);
    pair_hint(rig, 1, 1, true);
    pair_hint(rig, 21, 1, false);
    pair_settle(rig);
    assert_int_equal(pair_side(rig, 21), SIDE_FAST);
    assert_true(up.done && down.done);
    assert_int_equal(pair_stats(rig).copied, 6 * CHUNK);
    rig_crash(rig);
    pair_assert_chunk(rig, 20, 'w');
    pair_assert_chunk(rig, 1, 'w');
}

static void a_chunk_emptied_during_its_move_gives_up_both_slots(void **state)
{
    struct rig *rig = *state;
    struct meddler meddler = {rig, .chunk = 20, .punches = true};
    fault_watch(rig->image.device, meddle, &meddler);
    pair_hint(rig, 20, 1, false);
    pair_settle(rig);
    fault_watch(rig->image.device, NULL, NULL);
    struct tier_stats stats = pair_stats(rig);
    assert_true(meddler.done);
    assert_int_equal(stats.used[SIDE_FAST] + stats.used[SIDE_SLOW], (PAIR_CHUNKS - 1) * CHUNK);
    assert_int_equal(stats.linked, 0);
}

static void *read_first_chunk(void *context)
{
    struct rig *rig = context;
    char byte = 0;
    return fs_pread(rig->fs, rig->file, &byte, 1, 0) == 1 && byte == pair_value(0) ? rig : NULL;
}

static void a_slot_is_not_reused_under_a_read(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(fs_advise(rig->fs, rig->file, 0, 0, POSIX_FADV_DONTNEED), 0);
    fault_hold_read(rig->image.device, 0, 0);
    pthread_t reader;
    assert_int_equal(pthread_create(&reader, NULL, read_first_chunk, rig), 0);
    assert_true(fault_await_read(rig->image.device));
    pair_hint(rig, 0, 1, true);
    pair_hint(rig, 20, 1, false);
    for (int i = 0; i < 5; i++)
        pair_step(rig);
    enum side victim = pair_side(rig, 0), wanted = pair_side(rig, 20);
    fault_release_read(rig->image.device);
    void *read;
    pthread_join(reader, &read);
    assert_non_null(read);
    assert_int_equal(victim, SIDE_SLOW);
    assert_int_equal(wanted, SIDE_SLOW);
    pair_settle(rig);
    assert_int_equal(pair_side(rig, 20), SIDE_FAST);
}

static void a_copy_that_fails_leaves_the_data_where_it_was(void **state)
{
    struct rig *rig = *state;
    struct device *devices[] = {rig->image.slow, rig->image.device};
    for (unsigned i = 0; i < 4; i++) {
        fault_fail(devices[i / 2],
                   &(struct fault_rule){.ops = i % 2 ? FAULT_READ : FAULT_WRITE,
                                        .start = i / 2 ? 4 * MIB - PAIR_FAST * CHUNK : 0});
        pair_hint(rig, 20 + i, 1, false);
        pair_settle(rig);
        fault_fail(devices[i / 2], NULL);
        assert_int_equal(pair_side(rig, 20 + i), SIDE_SLOW);
        pair_assert_whole(rig);
        pair_hint(rig, 20 + i, 1, false);
        pair_settle(rig);
        assert_int_equal(pair_side(rig, 20 + i), SIDE_FAST);
    }
    rig_crash(rig);
    pair_assert_whole(rig);
}

static void a_failed_flush_of_a_copy_stops_all_writing(void **state)
{
    struct rig *rig = *state;
    fault_fail(rig->image.slow, &(struct fault_rule){.ops = FAULT_FLUSH, .count = 1});
    pair_hint(rig, 20, 1, false);
    pair_settle(rig);
    assert_int_equal(pair_stats(rig).demoted, 0);
    assert_int_equal(rig_write(rig, 'w', 1, 0), -EROFS);
    pair_assert_whole(rig);
    rig_crash(rig);
    pair_assert_whole(rig);
}

static void a_broken_slow_device_fails_only_what_lies_on_it(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(fs_advise(rig->fs, rig->file, 0, 0, POSIX_FADV_DONTNEED), 0);
    fault_fail(rig->image.slow, &(struct fault_rule){.ops = FAULT_READ | FAULT_WRITE});
    char byte;
    assert_int_equal(fs_pread(rig->fs, rig->file, &byte, 1, 30 * CHUNK), -EIO);
    pair_assert_chunk(rig, 3, pair_value(3));
    assert_int_equal(rig_write(rig, 'w', CHUNK, 30 * CHUNK), CHUNK);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), -EIO);
    rig_crash(rig);
    pair_assert_whole(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        pair_test(a_write_during_a_move_is_kept_and_the_move_is_made_again),
        pair_test(a_chunk_emptied_during_its_move_gives_up_both_slots),
        pair_test(a_slot_is_not_reused_under_a_read),
        pair_test(a_copy_that_fails_leaves_the_data_where_it_was),
        pair_test(a_failed_flush_of_a_copy_stops_all_writing),
        pair_test(a_broken_slow_device_fails_only_what_lies_on_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
