/* Warm restart. Without background threads, a test says when the list is read back. */
#include "fs/hint.h"
#include "fs/hot_store.h"
#include "fs/internal.h"
#include "lane.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FILE_BYTES (8 * MIB)
#define ROW UINT64_C(128)
#define ROWS 2000
#define PAGES_FROM (6 * MIB)
#define PAGES_BYTES (200 * KIB)

static void start(struct rig *rig)
{
    assert_int_equal(fs_start(rig->image.device, &rig->config, &rig->fs, NULL), 0);
}

static void restart(struct rig *rig)
{
    assert_int_equal(fs_stop(rig->fs), 0);
    start(rig);
}

static struct fs_stats stats_of(struct rig *rig)
{
    struct fs_stats stats;
    fs_stats(rig->fs, &stats);
    return stats;
}

/* Rows near each other and far apart, and some pages. Returns the device reads that it took. */
static uint64_t read_hot_set(struct rig *rig, char value)
{
    rig_open(rig, "file");
    uint64_t before = rig->image.device->counters.reads;
    for (uint64_t i = 0; i < ROWS; i++)
        rig_assert_holds(rig, value, ROW, i * 7919 % (PAGES_FROM / ROW) * ROW);
    rig_assert_holds(rig, value, PAGES_BYTES, PAGES_FROM);
    uint64_t reads = rig->image.device->counters.reads - before;
    fs_close(rig->fs, rig->file);
    return reads;
}

static int setup(void **state)
{
    struct fs_config config = image_config;
    config.cache_size = 4 * MIB;
    config.policy = POLICY_ADAPTIVE;
    config.warm = true;
    struct rig *rig = *state = rig_create(&(struct format_options){.size = 16 * MIB}, 512, &config);
    rig_open(rig, "file");
    assert_int_equal(rig_write(rig, 'a', FILE_BYTES, 0), FILE_BYTES);
    assert_int_equal(fs_sync(rig->fs), 0);
    rig_crash(rig);
    fs_close(rig->fs, rig->file);
    assert_true(read_hot_set(rig, 'a') > ROWS);
    return 0;
}

#define warm_test(test) cmocka_unit_test_setup_teardown(test, setup, rig_teardown)

static void what_was_cached_is_cached_again(void **state)
{
    struct rig *rig = *state;
    uint64_t free_blocks = rig_free_blocks(rig);
    restart(rig);
    struct fs_stats stats = stats_of(rig);
    assert_true(stats.warm.running && stats.warm.done_bytes == 0);
    assert_int_equal(stats.warm.total_bytes, ROWS * ROW + PAGES_BYTES);
    fs_prefetch(rig->fs);
    stats = stats_of(rig);
    assert_true(!stats.warm.running && stats.warm.done_bytes == stats.warm.total_bytes);
    assert_int_equal(stats.cache.fine_items, ROWS);
    assert_int_equal(stats.reads.bytes + stats.reads.fine_misses + stats.reads.page_misses, 0);
    assert_int_equal(read_hot_set(rig, 'a'), 0);
    assert_int_equal(rig_free_blocks(rig), free_blocks);
}

static void a_stop_before_the_end_keeps_the_list(void **state)
{
    struct rig *rig = *state;
    restart(rig);
    rig_open(rig, "other");
    assert_int_equal(rig_write(rig, 'b', 2 * MIB, 0), 2 * MIB);
    restart(rig);
    fs_prefetch(rig->fs);
    assert_int_equal(read_hot_set(rig, 'a'), 0);
}

static void an_empty_cache_replaces_the_list(void **state)
{
    struct rig *rig = *state;
    restart(rig);
    fs_prefetch(rig->fs);
    assert_int_equal(fs_unlink(rig->fs, FS_ROOT, "file"), 0);
    restart(rig);
    assert_int_equal(stats_of(rig).warm.total_bytes, 0);
}

static void the_latest_of_very_many_files_are_listed(void **state)
{
    struct rig *rig = *state;
    for (unsigned i = 0; i < 300; i++) {
        char name[16];
        snprintf(name, sizeof(name), "%u", i);
        rig_open(rig, name);
        assert_int_equal(rig_write(rig, 'b', BLOCK_BYTES, 0), BLOCK_BYTES);
        assert_int_equal(fs_advise(rig->fs, rig->file, 0, 0, POSIX_FADV_WILLNEED), 0);
        fs_prefetch(rig->fs);
        fs_close(rig->fs, rig->file);
    }
    restart(rig);
    fs_prefetch(rig->fs);
    assert_int_equal(stats_of(rig).cache.pages, 256);
    assert_int_equal(stats_of(rig).cache.fine_items, 0);
}

static void written_pages_are_hot_only_if_reads_pick_from_them(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(fs_unlink(rig->fs, FS_ROOT, "file"), 0);
    static const struct {
        const char *name;
        uint64_t size, stride;
    } files[] = {{"scanned", 16 * KIB, 1}, {"rows", ROW, 37}, {"pages", BLOCK_BYTES, 37}};
    for (size_t i = 0; i < ARRAY_COUNT(files); i++) {
        rig_open(rig, files[i].name);
        assert_int_equal(rig_write(rig, 'b', 512 * KIB, 0), 512 * KIB);
        assert_int_equal(fs_sync(rig->fs), 0);
        for (uint64_t read = 0; read < 32; read++)
            rig_assert_holds(rig, 'b', files[i].size,
                             read * files[i].stride * 16 * KIB % (512 * KIB));
    }
    for (int mounts = 0; mounts < 2; mounts++) {
        restart(rig);
        fs_prefetch(rig->fs);
        assert_int_equal(stats_of(rig).cache.pages * BLOCK_BYTES, MIB);
    }
}

static void archived_items_are_left_out(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(fs_hint(rig->fs, rig->ino, &(struct hint){HINT_ARCHIVE, 0, PAGES_FROM}), 0);
    restart(rig);
    assert_int_equal(stats_of(rig).warm.total_bytes, PAGES_BYTES);
}

static void a_stale_list_brings_the_bytes_of_today(void **state)
{
    struct rig *rig = *state;
    restart(rig);
    rig_open(rig, "file");
    assert_int_equal(rig_write(rig, 'b', FILE_BYTES, 0), FILE_BYTES);
    assert_int_equal(rig_truncate(rig, PAGES_FROM + 5000), 0);
    assert_int_equal(fs_sync(rig->fs), 0);
    assert_int_equal(fs_advise(rig->fs, rig->file, 0, 0, POSIX_FADV_DONTNEED), 0);
    fs_prefetch(rig->fs);
    assert_int_equal(stats_of(rig).cache.pages, 2);
    assert_int_equal(rig_truncate(rig, FILE_BYTES), 0);
    rig_assert_holds(rig, 'b', ROW, 7919 * ROW);
    rig_assert_holds(rig, 'b', 5000, PAGES_FROM);
    rig_assert_holds(rig, 0, PAGES_BYTES, PAGES_FROM + 5000);
}

/* Stands for another thread, which writes once the list's first reads have their bytes. */
static bool write_meanwhile(void *context, const struct fault_event *event)
{
    struct rig *rig = context;
    if (event->op == FAULT_READ && event->length == PAGES_BYTES - HOT_RANGE_MAX) {
        fault_watch(rig->image.device, NULL, NULL);
        assert_int_equal(rig_write(rig, 'b', BLOCK_BYTES, PAGES_FROM), BLOCK_BYTES);
        assert_int_equal(
            fs_hint(rig->fs, rig->ino, &(struct hint){HINT_RETIRE, PAGES_FROM + 5000, 9}), 0);
    }
    return true;
}

static void a_change_during_the_reading_back_is_not_undone(void **state)
{
    struct rig *rig = *state;
    restart(rig);
    rig_open(rig, "file");
    fault_watch(rig->image.device, write_meanwhile, rig);
    fs_prefetch(rig->fs);
    assert_int_equal(fs_sync(rig->fs), 0);
    rig_assert_holds(rig, 'b', BLOCK_BYTES, PAGES_FROM);
    rig_assert_holds(rig, 0, 9, PAGES_FROM + 5000);
}

static void a_deleted_file_is_passed_over_and_its_space_is_free(void **state)
{
    struct rig *rig = *state;
    restart(rig);
    uint64_t free_blocks = rig_free_blocks(rig);
    assert_int_equal(fs_unlink(rig->fs, FS_ROOT, "file"), 0);
    fs_prefetch(rig->fs);
    struct fs_stats stats = stats_of(rig);
    assert_true(!stats.warm.running && stats.cache.fine_items == 0);
    assert_int_equal(rig_free_blocks(rig) - free_blocks, FILE_BYTES / BLOCK_BYTES);
}

static void a_list_that_was_overwritten_is_ignored(void **state)
{
    struct rig *rig = *state;
    restart(rig);
    rig_open(rig, "other");
    uint64_t rest = rig_free_blocks(rig) * BLOCK_BYTES;
    assert_int_equal(rig_write(rig, 4, rest, 0), rest);
    assert_int_equal(fs_sync(rig->fs), 0);
    rig_crash(rig);
    assert_false(stats_of(rig).warm.running);

    /* A full image has no room for a list, and stops cleanly all the same. */
    read_hot_set(rig, 'a');
    restart(rig);
    assert_false(stats_of(rig).warm.running);
    rig_open(rig, "other");
    rig_assert_holds(rig, 4, rest, 0);
}

static void a_smaller_cache_takes_what_fits_and_displaces_nothing(void **state)
{
    struct rig *rig = *state;
    rig->config.cache_size = MIB;
    restart(rig);
    rig_open(rig, "file");
    assert_int_equal(fs_advise(rig->fs, rig->file, 0, 0, POSIX_FADV_RANDOM), 0);
    rig_assert_holds(rig, 'a', 400 * KIB, 7 * MIB);
    fs_prefetch(rig->fs);
    assert_true(stats_of(rig).cache.fine_items > 0);
    uint64_t before = rig->image.device->counters.reads;
    rig_assert_holds(rig, 'a', 400 * KIB, 7 * MIB);
    assert_int_equal(rig->image.device->counters.reads, before);
}

/* Stops with a list of the test's own, and with `row` for the model's value if that is not NULL. */
static void restart_with(struct rig *rig, const struct hot_list *list, const uint64_t *row)
{
    assert_int_equal(hot_store_put(rig->fs, list), 0);
    store_lock(rig->fs->store);
    assert_true(!row ||
                store_model_put(rig->fs->store, HOT_STORE_MODEL, row, 6 * sizeof(*row)) == 0);
    store_unlock(rig->fs->store);
    rig->fs->config.warm = false;
    restart(rig);
}

static void any_bytes_are_a_harmless_list(void **state)
{
    struct rig *rig = *state;
    struct random random = {1};
    struct hot_list good, bad;
    assert_int_equal(hot_list_make(rig->fs->cache, &good), 0);
    for (unsigned round = image_effort(40); round > 0; round--) {
        bad = (struct hot_list){device_buffer(2 * good.size), good.size, random_next(&random)};
        memcpy(bad.bytes, good.bytes, align_up(good.size, BLOCK_BYTES));
        for (int i = 0; i < 3; i++)
            bad.bytes[random_below(&random, round % 2 ? 12 : good.size)] =
                (uint8_t)random_next(&random);
        uint64_t row[] = {1, good.size, 1, 1, random_next(&random) >> round, round % 3};
        restart_with(rig, &bad, round % 4 ? NULL : row);
        free(bad.bytes);
        fs_prefetch(rig->fs);
        assert_false(stats_of(rig).warm.running || stats_of(rig).read_only);
        read_hot_set(rig, 'a');
    }
    free(good.bytes);
}

static void a_list_of_more_items_than_are_sorted_at_once_is_whole(void **state)
{
    (void)state;
    struct cache *cache;
    struct cache_file file;
    struct cache_config config = {.budget = 256 * MIB, .fine_max = 2048, .without_data = true};
    assert_int_equal(cache_create(&config, &cache, NULL), 0);
    assert_int_equal(cache_file_open(cache, &file, 7), 0);
    uint64_t count = 1100000, sum = 0;
    for (uint64_t i = 0; i < count; i++) {
        uint64_t offset = i * 7919 % count * 16 * ROW;
        cache_restore(cache, &file, CACHE_KIND_FINE, offset, NULL, 16);
        sum += hash_mix(offset);
    }
    struct hot_list list;
    assert_int_equal(hot_list_make(cache, &list), 0);
    assert_true(list.size < 3 * count);
    for (struct hot_cursor cursor = {0}; hot_list_next(&list, &cursor); count--)
        sum -= hash_mix(cursor.range.offset);
    assert_true(count == 0 && sum == 0);
    free(list.bytes);
    cache_destroy(cache);
}

static void files_match_their_shadows_while_the_list_is_read_back(void **state)
{
    (void)state;
    struct fs_config config = image_config;
    config.warm = config.background = true;
    struct rig *rig = rig_create(&(struct format_options){.size = 8 * MIB}, 512, &config);
    struct lane lane = {.span = MIB, .random = {7}};
    for (unsigned round = image_effort(60); round > 0; round--) {
        lane_open(&lane, rig);
        for (int step = 0; step < 40; step++)
            if (lane_step(&lane) != 0)
                fail_msg("%s", lane.error.text);
        if (lane_compare(&lane) != 0)
            fail_msg("%s", lane.error.text);
        restart(rig);
    }
    lane_free(&lane);
    rig_destroy(rig, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        warm_test(what_was_cached_is_cached_again),
        warm_test(a_stop_before_the_end_keeps_the_list),
        warm_test(an_empty_cache_replaces_the_list),
        warm_test(the_latest_of_very_many_files_are_listed),
        warm_test(written_pages_are_hot_only_if_reads_pick_from_them),
        warm_test(archived_items_are_left_out),
        warm_test(a_stale_list_brings_the_bytes_of_today),
        warm_test(a_change_during_the_reading_back_is_not_undone),
        warm_test(a_deleted_file_is_passed_over_and_its_space_is_free),
        warm_test(a_list_that_was_overwritten_is_ignored),
        warm_test(a_smaller_cache_takes_what_fits_and_displaces_nothing),
        warm_test(any_bytes_are_a_harmless_list),
        cmocka_unit_test(a_list_of_more_items_than_are_sorted_at_once_is_whole),
        cmocka_unit_test(files_match_their_shadows_while_the_list_is_read_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
