/* What callers see when the device fails but the power stays on. */
#include "fs/rig.h"

static uint64_t data_start(const struct rig *rig)
{
    return region_end(rig->image.super.database[0]) * BLOCK_BYTES;
}

static void fail_data(struct rig *rig, unsigned ops)
{
    fault_fail(rig->image.device, &(struct fault_rule){.ops = ops, .start = data_start(rig)});
}

static void mend(struct rig *rig)
{
    fault_fail(rig->image.device, NULL);
}

/* Has the background's write-back of a block of 'b' fail, and mends the device. */
static void lose_block(struct rig *rig, uint64_t offset)
{
    assert_int_equal(rig_write(rig, 'b', BLOCK_BYTES, offset), BLOCK_BYTES);
    fail_data(rig, FAULT_WRITE);
    fs_write_behind(rig->fs, 0);
    mend(rig);
}

static void a_read_error_reaches_the_reader_and_is_not_cached(void **state)
{
    struct rig *rig = *state;
    char buffer[RIG_FILE_BYTES];
    fail_data(rig, FAULT_READ);
    assert_int_equal(fs_pread(rig->fs, rig->file, buffer, 128, 9000), -EIO);
    assert_int_equal(fs_pread(rig->fs, rig->file, buffer, RIG_FILE_BYTES, 0), -EIO);
    assert_int_equal(fs_copy(rig->fs, rig->file, 0, rig->file, RIG_FILE_BYTES, 100), -EIO);
    mend(rig);
    rig_assert_holds(rig, 'a', 128, 9000);
    rig_assert_holds(rig, 'a', RIG_FILE_BYTES, 0);
}

static void a_metadata_read_error_reaches_the_caller_and_passes(void **state)
{
    struct rig *rig = *state;
    struct fs_entry entry;
    struct fs_node link = {.mode = S_IFLNK | 0777, .target = "target"};
    assert_int_equal(fs_make(rig->fs, FS_ROOT, "link", &link, &entry), 0);
    assert_int_equal(fs_sync(rig->fs), 0);
    /* The second start has no log to replay, and so reads only what it needs. */
    rig_crash(rig);
    rig_crash(rig);
    char target[4096];
    assert_int_equal(fs_lookup(rig->fs, FS_ROOT, "link", &entry), 0);
    fault_fail(rig->image.device, &(struct fault_rule){.ops = FAULT_READ});
    assert_int_equal(fs_readlink(rig->fs, entry.stat.st_ino, target), -EIO);
    mend(rig);
    assert_true(fs_readlink(rig->fs, entry.stat.st_ino, target) >= 0);
    assert_string_equal(target, "target");
    assert_int_equal(rig_make(rig, "welcome"), 0);
}

static void a_small_write_never_turns_an_unreadable_block_into_zeros(void **state)
{
    struct rig *rig = *state;
    fail_data(rig, FAULT_READ);
    assert_int_equal(rig_write(rig, 'b', 10, 100), 10);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), -EIO);
    rig_crash(rig);
    rig_assert_holds(rig, 'a', RIG_FILE_BYTES, 0);
}

static void a_failed_write_back_reaches_the_next_fsync_of_each_open_file(void **state)
{
    struct rig *rig = *state;
    struct fs_file *other = NULL;
    assert_int_equal(fs_open(rig->fs, rig->ino, O_RDWR, &other), 0);
    lose_block(rig, 0);
    rig_assert_holds(rig, 'a', RIG_FILE_BYTES, 0);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), -EIO);
    assert_int_equal(fs_fsync(rig->fs, other, true), -EIO);

    assert_int_equal(rig_write(rig, 'c', BLOCK_BYTES, 0), BLOCK_BYTES);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), 0);
    rig_crash(rig);
    rig_assert_holds(rig, 'c', BLOCK_BYTES, 0);
}

static void a_failed_write_back_outlasts_closing_and_forgetting(void **state)
{
    struct rig *rig = *state;
    lose_block(rig, 0);
    fs_close(rig->fs, rig->file);
    assert_int_equal(fs_sync(rig->fs), -EIO);
    rig_open(rig, "file");
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), -EIO);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), 0);
    rig_crash(rig);
}

static void a_failed_write_back_reaches_the_unmount(void **state)
{
    assert_int_equal(rig_setup(state), 0);
    lose_block(*state, 0);
    rig_destroy(*state, -EIO);
}

static void a_failed_append_shows_no_old_bytes_and_keeps_no_space(void **state)
{
    struct rig *rig = *state;
    uint64_t free_blocks = rig_free_blocks(rig);
    lose_block(rig, RIG_FILE_BYTES);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), -EIO);
    assert_int_equal(rig_free_blocks(rig), free_blocks);
    rig_crash(rig);
    rig_assert_holds(rig, 0, BLOCK_BYTES, RIG_FILE_BYTES);
}

static void assert_commit_fails_for_good(struct rig *rig, const struct fault_rule *rule)
{
    struct fs_entry entry;
    assert_int_equal(rig_make(rig, "doomed"), 0);
    fault_fail(rig->image.device, rule);
    assert_int_equal(fs_commit(rig->fs), -EIO);
    mend(rig);
    uint64_t writes = rig->image.device->counters.writes;

    assert_int_equal(rig_make(rig, "refused"), -EROFS);
    assert_int_equal(fs_unlink(rig->fs, FS_ROOT, "file"), -EROFS);
    assert_int_equal(rig_write(rig, 'b', BLOCK_BYTES, 0), -EROFS);
    assert_int_equal(rig_write(rig, 'b', BLOCK_BYTES, RIG_FILE_BYTES), -EROFS);
    assert_int_equal(rig_truncate(rig, 0), -EROFS);
    assert_int_equal(fs_fallocate(rig->fs, rig->file, RIG_PUNCH, 0, BLOCK_BYTES), -EROFS);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), -EIO);
    assert_int_equal(fs_sync(rig->fs), -EIO);
    rig_assert_holds(rig, 'a', RIG_FILE_BYTES, 0);
    assert_int_equal(rig->image.device->counters.writes, writes);

    rig_crash(rig);
    assert_int_equal(fs_lookup(rig->fs, FS_ROOT, "refused", &entry), -ENOENT);
    rig_assert_holds(rig, 'a', RIG_FILE_BYTES, 0);
    assert_int_equal(rig_make(rig, "welcome"), 0);
}

static void a_failed_commit_write_turns_it_read_only(void **state)
{
    assert_commit_fails_for_good(*state, &(struct fault_rule){.ops = FAULT_WRITE});
}

static void a_failed_commit_flush_turns_it_read_only(void **state)
{
    assert_commit_fails_for_good(*state, &(struct fault_rule){.ops = FAULT_FLUSH, .count = 1});
}

static void a_failed_flush_of_data_alone_turns_it_read_only(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(rig_write(rig, 'b', BLOCK_BYTES, 0), BLOCK_BYTES);
    fault_fail(rig->image.device, &(struct fault_rule){.ops = FAULT_FLUSH, .count = 1});
    assert_int_equal(fs_fsync(rig->fs, rig->file, true), -EIO);
    assert_int_equal(fs_fsync(rig->fs, rig->file, true), -EIO);
    assert_int_equal(rig_write(rig, 'b', BLOCK_BYTES, 0), -EROFS);
    rig_crash(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(a_read_error_reaches_the_reader_and_is_not_cached),
        rig_test(a_metadata_read_error_reaches_the_caller_and_passes),
        rig_test(a_small_write_never_turns_an_unreadable_block_into_zeros),
        rig_test(a_failed_write_back_reaches_the_next_fsync_of_each_open_file),
        rig_test(a_failed_write_back_outlasts_closing_and_forgetting),
        cmocka_unit_test(a_failed_write_back_reaches_the_unmount),
        rig_test(a_failed_append_shows_no_old_bytes_and_keeps_no_space),
        rig_test(a_failed_commit_write_turns_it_read_only),
        rig_test(a_failed_commit_flush_turns_it_read_only),
        rig_test(a_failed_flush_of_data_alone_turns_it_read_only),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
