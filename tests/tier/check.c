/* What fsck finds and repairs in the chunks of a pair. The file's chunk `n` is the image's n + 1.
 */
#include "store/check.h"
#include "device/memory.h"
#include "pair.h"
#include "store/chunks.h"

#include <string.h>

/* Stops the filesystem, and lets `spoil` change the first row of chunks. */
static void spoil_row(struct rig *rig, void (*spoil)(struct chunk *chunks))
{
    assert_int_equal(fs_stop(rig->fs), 0);
    struct store *store;
    struct chunk_map map;
    assert_int_equal(store_open_pair(rig->image.device, rig->image.slow, &store, NULL), 0);
    assert_int_equal(store_chunks_load(store, &map, NULL), 0);
    spoil(map.chunks + 1);
    store_lock(store);
    assert_int_equal(store_chunks_put(store, 0, map.chunks, false), 0);
    store_unlock(store);
    chunk_map_destroy(&map);
    assert_int_equal(store_close(store), 0);
}

static struct check_result check(struct rig *rig, enum check_mode mode)
{
    struct check_result result;
    struct check_options options = {.mode = mode, .slow = rig->image.slow};
    assert_int_equal(check_device(rig->image.device, &options, &result, NULL), 0);
    return result;
}

static void assert_found(struct rig *rig, const char *words)
{
    struct error error;
    assert_int_equal(image_check_pair(rig->image.device, rig->image.slow, &error), -EUCLEAN);
    if (!strstr(error.text, words))
        fail_msg("%s", error.text);
}

static void start(struct rig *rig)
{
    assert_int_equal(fs_start(rig->image.device, &rig->config, &rig->fs, NULL), 0);
    rig_open(rig, "file");
}

/* Only -y may repair it, since the chunk's bytes are lost. */
static void assert_repaired_to(struct rig *rig, unsigned damaged, char value)
{
    assert_false(check(rig, CHECK_SAFE).repaired);
    assert_true(check(rig, CHECK_REPAIR).repaired);
    assert_int_equal(check(rig, CHECK_ONLY).findings, 0);
    start(rig);
    pair_assert_chunk(rig, damaged, value);
    assert_int_equal(rig_write(rig, pair_value(damaged), CHUNK, damaged * CHUNK), CHUNK);
    assert_int_equal(fs_sync(rig->fs), 0);
    pair_assert_whole(rig);
}

static void share(struct chunk *chunks)
{
    chunks[25] = chunks[24];
}

static void a_shared_slot_is_refused_and_then_copied(void **state)
{
    struct rig *rig = *state;
    spoil_row(rig, share);
    struct error error;
    assert_int_equal(fs_start(rig->image.device, &rig->config, &rig->fs, &error), -EUCLEAN);
    assert_non_null(strstr(error.text, "run fsck.grainfs"));
    assert_found(rig, "without a slot of its own");
    assert_repaired_to(rig, 25, pair_value(24));
}

static void point_at_metadata(struct chunk *chunks)
{
    chunks[3].slot[SIDE_FAST] = 2;
}

static void a_slot_inside_the_metadata_is_refused_and_then_zeroed(void **state)
{
    struct rig *rig = *state;
    spoil_row(rig, point_at_metadata);
    assert_int_equal(fs_start(rig->image.device, &rig->config, &rig->fs, NULL), -EUCLEAN);
    assert_repaired_to(rig, 3, 0);
}

static void lose(struct chunk *chunks)
{
    chunks[30] = (struct chunk){0};
}

static void data_without_a_slot_gives_an_error_and_never_other_bytes(void **state)
{
    struct rig *rig = *state;
    spoil_row(rig, lose);
    assert_found(rig, "without a slot of its own");
    start(rig);
    char byte;
    assert_int_equal(fs_pread(rig->fs, rig->file, &byte, 1, 30 * CHUNK), -EIO);
    assert_int_equal(fs_stop(rig->fs), 0);
    assert_repaired_to(rig, 30, 0);
}

static void link_to_a_primary(struct chunk *chunks)
{
    chunks[0].slot[SIDE_SLOW] = chunks[20].slot[SIDE_SLOW];
    chunks[1].slot[SIDE_SLOW] = UINT32_MAX;
}

static void a_wrong_link_is_dropped_without_a_word(void **state)
{
    struct rig *rig = *state;
    spoil_row(rig, link_to_a_primary);
    assert_int_equal(check(rig, CHECK_ONLY).findings, 0);
    start(rig);
    assert_int_equal(pair_stats(rig).linked, 0);
    pair_swap(rig, 30, 0);
    pair_swap(rig, 31, 1);
    pair_assert_whole(rig);
}

static void one_damaged_copy_of_a_pairing_record_does_no_harm(void **state)
{
    struct rig *rig = *state;
    static const uint64_t blocks[][SIDES] = {{1, 0}, {14, 15}};
    for (size_t i = 0; i < ARRAY_COUNT(blocks); i++) {
        assert_int_equal(fs_stop(rig->fs), 0);
        memory_device_poke(rig->image.memory, "junk", 4, blocks[i][SIDE_FAST] * BLOCK_BYTES + 33);
        memory_device_poke(rig->image.slow_memory, "junk", 4,
                           blocks[i][SIDE_SLOW] * BLOCK_BYTES + 33);
        start(rig);
        pair_assert_whole(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        pair_test(a_shared_slot_is_refused_and_then_copied),
        pair_test(a_slot_inside_the_metadata_is_refused_and_then_zeroed),
        pair_test(data_without_a_slot_gives_an_error_and_never_other_bytes),
        pair_test(a_wrong_link_is_dropped_without_a_word),
        pair_test(one_damaged_copy_of_a_pairing_record_does_no_harm),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
