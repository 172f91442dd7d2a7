/* When changes become durable. The tests keep the clock, and call the background's step. */
#include "base/clock.h"
#include "device/memory.h"
#include "fs/rig.h"

#include <stdio.h>

#define PROMISE (5 * NS_PER_S)
#define TEARS 200
#define START (1000 * NS_PER_S)

/* Does as the background thread would from `now` until `end`. */
static void pass_time(struct rig *rig, uint64_t now, uint64_t end)
{
    while (now < end) {
        uint64_t due = fs_write_behind(rig->fs, now);
        assert_true(due > now);
        now = due;
    }
}

static void change_everything(struct rig *rig)
{
    assert_int_equal(rig_write(rig, 'b', 10, 100), 10);
    assert_int_equal(rig_write(rig, 'c', 5000, RIG_FILE_BYTES), 5000);
    assert_int_equal(rig_make(rig, "new"), 0);
}

static void unsynced_changes_are_durable_within_five_seconds(void **state)
{
    struct rig *rig = *state;
    /* The worst moment is just after a step. */
    fs_write_behind(rig->fs, START);
    change_everything(rig);
    pass_time(rig, START + 1, START + PROMISE);
    rig_crash(rig);
    struct fs_entry entry;
    assert_int_equal(fs_lookup(rig->fs, FS_ROOT, "new", &entry), 0);
    rig_assert_holds(rig, 'b', 10, 100);
    rig_assert_holds(rig, 'c', 5000, RIG_FILE_BYTES);
}

static void changes_wait_to_be_grouped(void **state)
{
    struct rig *rig = *state;
    fs_write_behind(rig->fs, START);
    change_everything(rig);
    pass_time(rig, START + 1, START + NS_PER_S);
    rig_crash(rig);
    assert_int_equal(rig_size(rig), RIG_FILE_BYTES);
    rig_assert_holds(rig, 'a', RIG_FILE_BYTES, 0);
}

static void steady_writing_does_not_put_off_the_commit(void **state)
{
    struct rig *rig = *state;
    fs_write_behind(rig->fs, START);
    change_everything(rig);
    rig_open(rig, "busy");
    for (uint64_t now = START; now < START + PROMISE; now += 100 * NS_PER_MS) {
        assert_int_equal(rig_write(rig, 'd', 128 * KIB, 0), 128 * KIB);
        fs_write_behind(rig->fs, now);
    }
    rig_crash(rig);
    rig_assert_holds(rig, 'c', 5000, RIG_FILE_BYTES);
}

static void an_idle_filesystem_leaves_the_device_alone(void **state)
{
    struct rig *rig = *state;
    const struct device_counters *counters = &rig->image.device->counters;
    change_everything(rig);
    fs_write_behind(rig->fs, START);
    uint64_t operations = counters->writes + counters->flushes;
    pass_time(rig, START + 1, START + 10 * PROMISE);
    assert_int_equal(counters->writes + counters->flushes, operations);
}

/* Stands for another thread that writes while the file's pages are with the device. */
static bool write_meanwhile(void *context, const struct fault_event *event)
{
    struct rig *rig = context;
    if (event->op == FAULT_WRITE) {
        fault_watch(rig->image.device, NULL, NULL);
        assert_int_equal(rig_write(rig, 'c', BLOCK_BYTES, BLOCK_BYTES), BLOCK_BYTES);
    }
    return true;
}

static void fsync_keeps_a_raised_size_while_another_thread_writes(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(rig_write(rig, 'b', BLOCK_BYTES, 0), BLOCK_BYTES);
    assert_int_equal(rig_truncate(rig, GIB), 0);
    fault_watch(rig->image.device, write_meanwhile, rig);
    assert_int_equal(fs_fsync(rig->fs, rig->file, true), 0);
    rig_crash(rig);
    assert_int_equal(rig_size(rig), GIB);
}

static void a_file_that_is_rewritten_is_written_back_when_closed(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(rig_truncate(rig, 0), 0);
    assert_int_equal(rig_write(rig, 'b', 5000, 0), 5000);
    fs_close(rig->fs, rig->file);
    assert_int_equal(fs_commit(rig->fs), 0);
    rig_crash(rig);
    rig_assert_holds(rig, 'b', 5000, 0);
}

static void a_sync_takes_more_files_and_pages_than_one_batch(void **state)
{
    (void)state;
    enum {
        FILES = 600
    };
    struct fs_config config = image_config;
    config.cache_size = 128 * MIB;
    struct rig *rig =
        rig_create(&(struct format_options){.size = 32 * MIB, .meta_size = 10 * MIB}, 512, &config);
    for (int pass = 0; pass < 2; pass++) {
        for (unsigned i = 0; i < FILES; i++) {
            char name[16];
            snprintf(name, sizeof(name), "%u", i);
            size_t length = i == FILES / 2 ? 9 * MIB + 1 : i + 1;
            rig_open(rig, name);
            if (pass == 0)
                assert_int_equal(rig_write(rig, (char)(1 + i % 100), length, 0), length);
            rig_assert_holds(rig, (char)(1 + i % 100), length, 0);
            fs_close(rig->fs, rig->file);
        }
        assert_int_equal(fs_sync(rig->fs), 0);
        rig_crash(rig);
    }
    rig_destroy(rig, 0);
}

static bool check_many_cuts(void *context, const struct fault_event *event)
{
    const struct image *image = context;
    for (uint64_t seed = 0; seed < TEARS && event->op == FAULT_FLUSH; seed++) {
        struct device *copy = NULL;
        struct error error;
        assert_int_equal(memory_device_clone(image->memory, 0, &copy), 0);
        assert_int_equal(fault_settle(image->device, seed, copy), 0);
        if (image_check(copy, &error) != 0)
            fail_msg("%s", error.text);
        device_close(copy);
    }
    return true;
}

/* Few of the ways to tear the write that empties the log can pass for damage to its commits. */
static void a_checkpoint_may_be_torn_anywhere(void **state)
{
    assert_int_equal(rig_setup(state), 0);
    struct rig *rig = *state;
    /* The log's first frame is then a page of inodes, with bytes in several sectors. */
    for (char name[] = "a"; name[0] <= 'z'; name[0]++)
        assert_int_equal(rig_make(rig, name), 0);
    assert_int_equal(fs_commit(rig->fs), 0);
    rig_crash(rig);
    for (uint64_t commit = 1; commit <= 3; commit++) {
        assert_int_equal(rig_truncate(rig, commit * MIB), 0);
        assert_int_equal(fs_sync(rig->fs), 0);
    }
    fault_watch(rig->image.device, check_many_cuts, &rig->image);
    rig_destroy(rig, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(unsynced_changes_are_durable_within_five_seconds),
        rig_test(changes_wait_to_be_grouped),
        rig_test(steady_writing_does_not_put_off_the_commit),
        rig_test(an_idle_filesystem_leaves_the_device_alone),
        rig_test(fsync_keeps_a_raised_size_while_another_thread_writes),
        rig_test(a_file_that_is_rewritten_is_written_back_when_closed),
        cmocka_unit_test(a_sync_takes_more_files_and_pages_than_one_batch),
        cmocka_unit_test(a_checkpoint_may_be_torn_anywhere),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
