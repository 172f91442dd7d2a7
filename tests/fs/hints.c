/* Hints, with no background threads: a test fetches, and keeps the clock, itself. */
#include "base/clock.h"
#include "fs/hint.h"
#include "fs/stats.h"
#include "rig.h"

#include <string.h>

#define CACHE_BYTES (8 * MIB)
#define FILE_BYTES (16 * MIB)
#define ROW 128
#define PROMISE (5 * NS_PER_S)

/* A cold cache. The open file, "file", durably holds FILE_BYTES of 'a'. */
static struct rig *rig_with(enum policy_kind policy)
{
    struct fs_config config = image_config;
    config.cache_size = CACHE_BYTES;
    config.policy = policy;
    struct rig *rig = rig_create(&(struct format_options){.size = 40 * MIB}, 512, &config);
    rig_open(rig, "file");
    assert_int_equal(rig_write(rig, 'a', FILE_BYTES, 0), FILE_BYTES);
    assert_int_equal(fs_sync(rig->fs), 0);
    rig_crash(rig);
    assert_int_equal(fs_advise(rig->fs, rig->file, 0, 0, POSIX_FADV_RANDOM), 0);
    return rig;
}

static int setup(void **state)
{
    *state = rig_with(POLICY_ADAPTIVE);
    return 0;
}

#define hint_test(test) cmocka_unit_test_setup_teardown(test, setup, rig_teardown)

static void give(struct rig *rig, enum hint_verb verb, uint64_t offset, uint64_t length)
{
    assert_int_equal(fs_hint(rig->fs, rig->ino, &(struct hint){verb, offset, length}), 0);
}

static struct fs_hint_progress progress(struct rig *rig)
{
    struct fs_hint_progress now;
    fs_hint_progress(rig->fs, rig->file, &now);
    return now;
}

static struct cache_stats cached(struct rig *rig)
{
    struct fs_stats stats;
    fs_stats(rig->fs, &stats);
    return stats.cache;
}

static uint64_t fetched(struct rig *rig)
{
    return rig->image.device->counters.read_bytes;
}

static uint64_t written(struct rig *rig)
{
    return rig->image.device->counters.write_bytes;
}

/* Reads a range in pieces, and returns what that took from the device. */
static uint64_t cost_of(struct rig *rig, uint64_t from, uint64_t length, uint64_t piece)
{
    uint64_t before = fetched(rig);
    for (uint64_t at = from; at < from + length; at += piece)
        rig_assert_holds(rig, 'a', piece, at);
    return fetched(rig) - before;
}

static void values_are_read_as_people_type_them(void **state)
{
    (void)state;
    static const char spaced[] = "  Will_Write\t1.5M 64k\r\n";
    struct hint hint;
    assert_int_equal(hint_parse_value(spaced, sizeof(spaced), &hint), 0);
    assert_true(hint.verb == HINT_WILL_WRITE && hint.offset == 1536 * KIB);
    assert_int_equal(hint.length, 64 * KIB);
    assert_int_equal(hint_parse_value("archive", 7, &hint), 0);
    assert_true(hint.verb == HINT_ARCHIVE && hint.offset == 0 && hint.length == 0);

    static const char *const wrong[] = {"",
                                        " ",
                                        "retir",
                                        "retired",
                                        "retire 1",
                                        "retire -1 2",
                                        "retire 1 2x",
                                        "retire 1 2 3",
                                        "retire 0 8E",
                                        "retire 5 0"};
    for (size_t i = 0; i < ARRAY_COUNT(wrong); i++)
        assert_int_equal(hint_parse_value(wrong[i], strlen(wrong[i]), &hint), -EINVAL);
    assert_int_equal(hint_parse_value("retire\0 1 2", 11, &hint), -EINVAL);
}

static void a_range_is_brought_up_later_and_once(void **state)
{
    struct rig *rig = *state;
    for (enum hint_verb verb = HINT_WILL_READ; verb <= HINT_WILL_USE; verb++) {
        uint64_t before = fetched(rig), from = verb * 2 * MIB;
        give(rig, verb, from, MIB);
        give(rig, verb, from, MIB);
        assert_int_equal(fetched(rig), before);
        assert_int_equal(progress(rig).pending, 2 * MIB);
        fs_prefetch(rig->fs);
        assert_int_equal(progress(rig).pending, 0);
        assert_int_equal(fetched(rig) - before, MIB);
        assert_int_equal(cost_of(rig, from, MIB, 64 * KIB), 0);
    }
}

static void a_wanted_range_gets_into_a_full_cache_and_stays(void **state)
{
    (void)state;
    for (enum policy_kind policy = POLICY_LRU; policy < POLICY_KINDS; policy++) {
        struct rig *rig = rig_with(policy);
        cost_of(rig, 0, CACHE_BYTES, policy % 2 ? 1024 : 64 * KIB);
        give(rig, HINT_WILL_READ, 12 * MIB, 4 * MIB);
        fs_prefetch(rig->fs);
        cost_of(rig, 0, CACHE_BYTES, 64 * KIB);
        assert_int_equal(cost_of(rig, 12 * MIB, 4 * MIB, 64 * KIB), 0);
        assert_int_equal(cached(rig).wanted_pages, 0);
        rig_destroy(rig, 0);
    }
}

static void a_wanted_range_that_is_never_used_gives_way(void **state)
{
    struct rig *rig = *state;
    give(rig, HINT_WILL_READ, 12 * MIB, 0);
    fs_prefetch(rig->fs);
    assert_int_equal(cached(rig).wanted_pages, 4 * MIB / BLOCK_BYTES);
    for (int pass = 0; pass < 4; pass++)
        cost_of(rig, 0, 12 * MIB, 64 * KIB);
    assert_int_equal(cached(rig).wanted_pages, 0);
}

static void of_a_range_larger_than_the_cache_the_start_is_brought_up(void **state)
{
    struct rig *rig = *state;
    uint64_t before = fetched(rig), room = progress(rig).room;
    assert_in_range(room, CACHE_BYTES / 2, CACHE_BYTES);
    give(rig, HINT_WILL_READ, 0, UINT64_MAX);
    fs_prefetch(rig->fs);
    assert_int_equal(fetched(rig) - before, room);
    assert_int_equal(cost_of(rig, 0, room, BLOCK_BYTES), 0);
}

static void hints_wait_up_to_a_limit_and_go_with_their_file(void **state)
{
    struct rig *rig = *state;
    for (unsigned i = 0; i < FS_HINTS_MAX; i++)
        give(rig, HINT_WILL_READ, 0, 1);
    assert_int_equal(fs_hint(rig->fs, rig->ino, &(struct hint){HINT_WILL_READ, 0, 1}), -EAGAIN);
    uint64_t free_blocks = rig_free_blocks(rig);
    assert_int_equal(fs_unlink(rig->fs, FS_ROOT, "file"), 0);
    fs_close(rig->fs, rig->file);
    assert_int_equal(rig_free_blocks(rig) - free_blocks, FILE_BYTES / BLOCK_BYTES);
    struct fs_stats stats;
    fs_stats(rig->fs, &stats);
    assert_int_equal(stats.prefetch_bytes, 0);
}

static void a_failed_prefetch_is_counted_and_caches_nothing(void **state)
{
    struct rig *rig = *state;
    give(rig, HINT_WILL_READ, 0, 64 * KIB);
    fault_fail(rig->image.device, &(struct fault_rule){.ops = FAULT_READ});
    fs_prefetch(rig->fs);
    fault_fail(rig->image.device, NULL);
    assert_true(progress(rig).failures == 1 && progress(rig).pending == 0);
    assert_int_equal(cost_of(rig, 0, 64 * KIB, 64 * KIB), 64 * KIB);
}

/* Of two halves of a nearly full cache, the one that was used last is archived. */
static void archive_and_press(enum policy_kind policy, uint64_t piece, uint64_t length)
{
    struct rig *rig = rig_with(policy);
    uint64_t half = 2 * MIB + MIB / 2;
    cost_of(rig, 0, half, piece);
    cost_of(rig, FILE_BYTES - half, half, piece);
    struct cache_stats before = cached(rig);
    give(rig, HINT_ARCHIVE, FILE_BYTES - half, length);
    struct cache_stats after = cached(rig);
    assert_true(after.pages == before.pages && after.fine_items == before.fine_items);
    assert_int_equal(cost_of(rig, FILE_BYTES - piece, piece, piece), 0);

    cost_of(rig, 4 * MIB, 3 * MIB, piece);
    assert_int_equal(cost_of(rig, 0, half, piece), 0);
    assert_int_equal(cost_of(rig, FILE_BYTES - piece, piece, piece), 0);
    assert_true(cost_of(rig, FILE_BYTES - half, half, piece) > 0);
    rig_destroy(rig, 0);
}

static void archived_items_stay_until_room_is_needed_and_then_go_first(void **state)
{
    (void)state;
    for (enum policy_kind policy = POLICY_LRU; policy < POLICY_KINDS; policy++)
        archive_and_press(policy, policy % 2 ? 64 * KIB : 1024, 0);
    archive_and_press(POLICY_ADAPTIVE, 64 * KIB, GIB);
}

static void a_few_items_of_a_huge_file_are_archived_at_once(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(rig_truncate(rig, 8 * TIB), 0);
    cost_of(rig, 0, 2 * MIB, 1024);
    cost_of(rig, 2 * MIB, 3 * MIB, 1024);
    give(rig, HINT_ARCHIVE, 2 * MIB, 0);
    cost_of(rig, 8 * MIB, 3 * MIB, 64 * KIB);
    assert_int_equal(cost_of(rig, 0, 2 * MIB, 1024), 0);
}

static void what_is_retired_in_time_is_never_written(void **state)
{
    struct rig *rig = *state;
    uint64_t now = clock_ns();
    fs_write_behind(rig->fs, now - 4 * NS_PER_S);
    uint64_t before = written(rig);
    give(rig, HINT_WILL_WRITE, FILE_BYTES, 4 * MIB);
    assert_int_equal(rig_write(rig, 'b', 4 * MIB, FILE_BYTES), 4 * MIB);
    give(rig, HINT_ARCHIVE, FILE_BYTES, 4 * MIB);
    fs_write_behind(rig->fs, clock_ns());
    assert_int_equal(cached(rig).kept_pages, 4 * MIB / BLOCK_BYTES);
    rig_assert_holds(rig, 'b', 4 * MIB, FILE_BYTES);
    give(rig, HINT_RETIRE, FILE_BYTES, 0);
    assert_int_equal(cached(rig).dirty_pages + cached(rig).kept_pages, 0);
    assert_int_equal(fs_sync(rig->fs), 0);
    assert_true(written(rig) - before < 64 * KIB);
    rig_crash(rig);
    rig_assert_holds(rig, 0, 4 * MIB, FILE_BYTES);
}

static void kept_data_is_durable_within_five_seconds(void **state)
{
    struct rig *rig = *state;
    uint64_t start = clock_ns();
    give(rig, HINT_WILL_WRITE, FILE_BYTES, MIB);
    assert_int_equal(rig_write(rig, 'b', MIB, FILE_BYTES), MIB);
    /* The worst moment for the first sync is the last at which it spares the file. */
    uint64_t due = fs_write_behind(rig->fs, start + 2900 * NS_PER_MS);
    assert_int_equal(cached(rig).kept_pages, MIB / BLOCK_BYTES);
    assert_true(due <= clock_ns() + PROMISE - NS_PER_S);
    fs_write_behind(rig->fs, due);
    rig_crash(rig);
    rig_assert_holds(rig, 'b', MIB, FILE_BYTES);
}

static void fsync_spares_nothing(void **state)
{
    struct rig *rig = *state;
    give(rig, HINT_WILL_USE, 0, 0);
    assert_int_equal(rig_write(rig, 'b', MIB, 100), MIB);
    assert_int_equal(fs_fsync(rig->fs, rig->file, true), 0);
    rig_crash(rig);
    rig_assert_holds(rig, 'b', MIB, 100);
}

static void a_size_never_covers_what_is_still_kept(void **state)
{
    struct rig *rig = *state;
    give(rig, HINT_WILL_WRITE, FILE_BYTES, 12 * MIB);
    assert_int_equal(rig_write(rig, 'b', 12 * MIB, FILE_BYTES), 12 * MIB);
    assert_int_equal(fs_commit(rig->fs), 0);
    rig_crash(rig);
    assert_in_range(rig_size(rig), FILE_BYTES + 4 * MIB, FILE_BYTES + 8 * MIB);
    rig_assert_holds(rig, 'b', rig_size(rig) - FILE_BYTES, FILE_BYTES);
}

static void archived_files_are_written_first(void **state)
{
    struct rig *rig = *state;
    static const char *const names[] = {"older", "archived", "newer"};
    uint64_t inodes[3];
    for (unsigned i = 0; i < 3; i++) {
        rig_open(rig, names[i]);
        inodes[i] = rig->ino;
        give(rig, HINT_WILL_WRITE, 0, 0);
        assert_int_equal(rig_write(rig, 'b', 2 * MIB + MIB / 4, 0), 2 * MIB + MIB / 4);
        if (i == 1)
            give(rig, HINT_ARCHIVE, 0, 0);
    }
    for (unsigned i = 0; i < 3; i++) {
        struct fs_file_stats stats;
        assert_int_equal(fs_file_stats(rig->fs, inodes[i], &stats), 0);
        assert_int_equal(stats.dirty_bytes < 2 * MIB, i == 1);
    }
}

static void assert_retired(struct rig *rig, uint64_t from, uint64_t length)
{
    rig_assert_holds(rig, 'a', ROW, from - ROW);
    rig_assert_holds(rig, 0, ROW, from);
    rig_assert_holds(rig, 0, length, from);
    rig_assert_holds(rig, 'a', ROW, from + length);
    assert_int_equal(rig_size(rig), FILE_BYTES);
}

static void exactly_the_retired_bytes_read_as_zeros(void **state)
{
    struct rig *rig = *state;
    const uint64_t from = 5000, length = 10 * MIB + 77;
    cost_of(rig, from - ROW, 2 * ROW, ROW);
    cost_of(rig, 12 * MIB, MIB, 64 * KIB);
    give(rig, HINT_WILL_READ, 0, MIB);
    assert_int_equal(rig_write(rig, 'b', 10000, MIB), 10000);
    give(rig, HINT_RETIRE, from, length);
    give(rig, HINT_RETIRE, FILE_BYTES, 0);
    give(rig, HINT_RETIRE, UINT64_MAX, UINT64_MAX);
    fs_prefetch(rig->fs);
    assert_retired(rig, from, length);
    assert_int_equal(fs_fsync(rig->fs, rig->file, true), 0);
    rig_crash(rig);
    assert_retired(rig, from, length);
}

static void retiring_leaves_the_files_other_pages_cached(void **state)
{
    struct rig *rig = *state;
    cost_of(rig, 12 * MIB, MIB, 64 * KIB);
    give(rig, HINT_RETIRE, 0, 12 * MIB);
    assert_int_equal(cost_of(rig, 12 * MIB, MIB, 64 * KIB), 0);
}

/* Another file takes the freed blocks meanwhile. */
static void a_power_cut_leaves_retired_bytes_old_or_zero(void **state)
{
    bool cut = true;
    for (uint64_t nth = 1; cut; nth++) {
        rig_setup(state);
        struct rig *rig = *state;
        struct fs_file *file = rig->file;
        uint64_t ino = rig->ino;
        rig_open(rig, "other");
        fault_cut_at(rig->image.device, nth);
        fs_hint(rig->fs, ino, &(struct hint){HINT_RETIRE, 100, RIG_FILE_BYTES - 200});
        bool synced = true;
        for (int pass = 0; pass < 2; pass++) {
            rig_write(rig, 'x', RIG_FILE_BYTES, pass * RIG_FILE_BYTES);
            synced &= fs_fsync(rig->fs, rig->file, true) == 0 && fs_fsync(rig->fs, file, true) == 0;
        }
        cut = fault_is_cut(rig->image.device);
        assert_int_equal(fault_restore(rig->image.device, nth), 0);
        rig_crash(rig);
        char bytes[RIG_FILE_BYTES];
        assert_int_equal(fs_pread(rig->fs, rig->file, bytes, sizeof(bytes), 0), sizeof(bytes));
        for (size_t at = 0; at < sizeof(bytes); at++) {
            bool retired = at >= 100 && at < RIG_FILE_BYTES - 100;
            assert_true(bytes[at] == 'a' ? !retired || !synced : retired && bytes[at] == 0);
        }
        rig_destroy(rig, 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_are_read_as_people_type_them),
        hint_test(a_range_is_brought_up_later_and_once),
        cmocka_unit_test(a_wanted_range_gets_into_a_full_cache_and_stays),
        hint_test(a_wanted_range_that_is_never_used_gives_way),
        hint_test(of_a_range_larger_than_the_cache_the_start_is_brought_up),
        hint_test(hints_wait_up_to_a_limit_and_go_with_their_file),
        hint_test(a_failed_prefetch_is_counted_and_caches_nothing),
        cmocka_unit_test(archived_items_stay_until_room_is_needed_and_then_go_first),
        hint_test(a_few_items_of_a_huge_file_are_archived_at_once),
        hint_test(what_is_retired_in_time_is_never_written),
        hint_test(kept_data_is_durable_within_five_seconds),
        hint_test(fsync_spares_nothing),
        hint_test(a_size_never_covers_what_is_still_kept),
        hint_test(archived_files_are_written_first),
        hint_test(exactly_the_retired_bytes_read_as_zeros),
        hint_test(retiring_leaves_the_files_other_pages_cached),
        cmocka_unit_test(a_power_cut_leaves_retired_bytes_old_or_zero),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
