/* What a commit costs, and what survives power cuts, device errors and damage to the log. */
#include "fixture.h"
#include "store/db.h"

static void make_and_commit(struct store *store, uint64_t from, uint64_t to)
{
    for (uint64_t i = from; i < to; i++) {
        assert_true(fixture_make(store, STORE_ROOT, fixture_name(i).text, S_IFREG));
        assert_ok(store_commit(store));
    }
}

static void write_data(struct fixture *f)
{
    _Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES] = {1};
    assert_ok(device_write(f->device, block, BLOCK_BYTES, f->device->size - BLOCK_BYTES));
}

static uint64_t flushes_of_commit(struct fixture *f)
{
    uint64_t before = f->device->counters.flushes;
    assert_ok(store_commit(f->store));
    return f->device->counters.flushes - before;
}

static void commits_take_few_flushes(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 256 * MIB, 0);
    assert_ok(store_commit(f.store));
    assert_int_equal(flushes_of_commit(&f), 0);
    fixture_make(f.store, STORE_ROOT, "first in the log", S_IFREG);
    uint64_t writes = f.device->counters.writes;
    assert_int_equal(flushes_of_commit(&f), 1);
    assert_int_equal(f.device->counters.writes, writes + 1);
    write_data(&f);
    assert_int_equal(flushes_of_commit(&f), 1);
    write_data(&f);
    fixture_make(f.store, STORE_ROOT, "with data", S_IFREG);
    assert_int_equal(flushes_of_commit(&f), 2);
    assert_int_equal(flushes_of_commit(&f), 0);
    fixture_destroy(&f);
}

/* The run is long enough to pass through checkpoints, and recovery is cut short too. */
static void every_cut_keeps_what_was_committed(void **state)
{
    (void)state;
    for (uint64_t cut = 1; cut <= 240; cut++) {
        struct fixture f;
        fixture_create(&f, 4 * MIB, 0);
        fault_cut_at(f.device, 1 + cut / 2);
        uint64_t done = 0;
        for (;; done++) {
            uint64_t ino = fixture_make(f.store, STORE_ROOT, fixture_name(done).text, S_IFREG);
            assert_ok(fixture_fill(f.store, ino, 0, 2, false));
            if (store_commit(f.store) < 0)
                break;
        }
        fixture_crash(&f, cut);
        fixture_assert_clean(f.device);
        fault_cut_at(f.device, 1 + cut % 8);
        if (store_open(f.device, &f.store, NULL) == 0)
            store_close(f.store);
        assert_ok(fault_restore(f.device, cut));
        fault_cut_at(f.device, 0);
        fixture_open(&f);
        for (uint64_t i = 0; i < done; i++)
            assert_true(fixture_find(f.store, STORE_ROOT, fixture_name(i).text));
        done += fixture_find(f.store, STORE_ROOT, fixture_name(done).text) != 0;
        struct store_usage usage = fixture_usage(f.store);
        assert_int_equal(usage.inodes, done + 1);
        assert_int_equal(usage.blocks - usage.blocks_free, 2 * done);
        fixture_destroy(&f);
    }
}

static void a_read_only_device_shows_the_log(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 16 * MIB, 0);
    make_and_commit(f.store, 0, 3);
    uint64_t unlinked = fixture_unlink(f.store, STORE_ROOT, fixture_name(0).text);
    assert_ok(store_commit(f.store));
    fixture_crash(&f, 1);

    struct device *device;
    struct store *store;
    assert_ok(memory_device_clone(f.memory, DEVICE_READ_ONLY, &device));
    assert_ok(store_open(device, &store, NULL));
    assert_true(fixture_find(store, STORE_ROOT, fixture_name(2).text));
    assert_int_equal(fixture_inode(store, unlinked).nlink, 0);
    assert_int_equal(store_reserve(store, 1, 0), -EROFS);
    store_lock(store);
    assert_int_equal(store_check_room(store, 0), -EROFS);
    assert_int_equal(store_entry_remove(store, STORE_ROOT, fixture_name(2).text), -EROFS);
    store_unlock(store);
    assert_false(store_failed(store));
    assert_ok(store_close(store));
    device_close(device);
    fixture_destroy(&f);
}

static void a_crash_leaks_nothing(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 64 * MIB, 0);
    uint64_t ino = fixture_make(f.store, STORE_ROOT, "open", S_IFREG);
    for (uint64_t i = 0; i < 200; i++)
        assert_ok(fixture_fill(f.store, ino, 2 * i, 1, false));
    store_lock(f.store);
    assert_ok(store_xattr_set(f.store, ino, "user.a", "b", 1));
    store_unlock(f.store);
    fixture_unlink(f.store, STORE_ROOT, "open");
    struct extent never_added;
    assert_ok(store_reserve(f.store, 100, 0));
    assert_ok(store_allocate(f.store, 0, 100, &never_added));
    assert_ok(store_commit(f.store));
    fixture_crash(&f, 1);
    fixture_open(&f);
    struct store_usage usage = fixture_usage(f.store);
    assert_int_equal(usage.blocks_free, usage.blocks);
    assert_int_equal(usage.blocks_awaiting, 0);
    assert_int_equal(usage.inodes, 1);
    assert_true(fixture_make(f.store, STORE_ROOT, "new", S_IFREG) > ino);
    fixture_destroy(&f);
}

static void a_failed_commit_is_final(void **state)
{
    (void)state;
    static const enum fault_op ops[] = {FAULT_WRITE, FAULT_FLUSH};
    for (size_t i = 0; i < ARRAY_COUNT(ops); i++) {
        struct fixture f;
        fixture_create(&f, 16 * MIB, 0);
        make_and_commit(f.store, 0, 1);
        fixture_make(f.store, STORE_ROOT, "unlucky", S_IFREG);
        fault_fail(f.device, &(struct fault_rule){.ops = ops[i], .count = 1});
        assert_int_equal(store_commit(f.store), -EIO);
        uint64_t writes = f.device->counters.writes;
        assert_true(store_failed(f.store));
        assert_true(fixture_find(f.store, STORE_ROOT, fixture_name(0).text));
        assert_int_equal(store_reserve(f.store, 1, 0), -EROFS);
        assert_int_equal(store_commit(f.store), -EIO);
        assert_int_equal(store_close(f.store), -EIO);
        assert_int_equal(f.device->counters.writes, writes);
        fixture_open(&f);
        assert_true(fixture_find(f.store, STORE_ROOT, fixture_name(0).text));
        fixture_destroy(&f);
    }
}

static void a_failed_look_up_keeps_the_transaction(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 16 * MIB, 0);
    fixture_close(&f);
    fixture_open(&f);
    uint64_t ino = fixture_make(f.store, STORE_ROOT, "kept", S_IFREG);
    fault_fail(f.device, &(struct fault_rule){.ops = FAULT_READ});
    store_lock(f.store);
    assert_int_equal(store_xattr_get(f.store, ino, "user.a", NULL, 0), -EIO);
    fault_fail(f.device, NULL);
    assert_int_equal(store_xattr_get(f.store, ino, "user.a", NULL, 0), -ENODATA);
    store_unlock(f.store);
    fixture_close(&f);
    fixture_open(&f);
    assert_int_equal(fixture_find(f.store, STORE_ROOT, "kept"), ino);
    fixture_destroy(&f);
}

static uint64_t frame_offset(const struct fixture *f, uint64_t frame)
{
    return f->super.log.start * BLOCK_BYTES + WAL_HEADER_BYTES + (frame - 1) * WAL_FRAME_BYTES;
}

static void damage_inside_the_log_is_named(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 64 * MIB, 0);
    make_and_commit(f.store, 0, 6);
    fixture_crash(&f, 1);
    /* Every field of a frame, and its page, in each frame of the first three commits. */
    static const uint64_t places[] = {1, 6, 9, 14, 17, 22, 100, 4119};
    for (uint64_t frame = 1; frame <= 15; frame++) {
        for (size_t i = 0; i < ARRAY_COUNT(places); i++) {
            fixture_flip(&f, frame_offset(&f, frame) + places[i]);
            fixture_refused(f.device, -EUCLEAN, "log frame");
            fixture_flip(&f, frame_offset(&f, frame) + places[i]);
        }
    }
    for (uint64_t at = frame_offset(&f, 1) - WAL_HEADER_BYTES; at < frame_offset(&f, 1); at++) {
        fixture_flip(&f, at);
        fixture_refused(f.device, -EUCLEAN, "log's header");
        fixture_flip(&f, at);
    }
    fixture_open(&f);
    assert_int_equal(fixture_usage(f.store).inodes, 7);
    fixture_destroy(&f);
}

static void a_damaged_frame_is_not_checkpointed(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 64 * MIB, 0);
    make_and_commit(f.store, 0, 1);
    struct db db;
    assert_ok(db_init(&db, f.device, &f.super));
    assert_ok(db_find_log(&db));
    assert_ok(db_open(&db));
    fixture_flip(&f, frame_offset(&f, 1) + 2000);
    assert_int_equal(db_checkpoint(&db), -EUCLEAN);
    db_close(&db);

    /* The store that wrote the frame still has its page, and does not read it back. */
    fixture_close(&f);
    fixture_open(&f);
    assert_true(fixture_find(f.store, STORE_ROOT, fixture_name(0).text));
    fixture_destroy(&f);
}

/* Each round changes several times as many pages as the cache or the log holds. */
static void large_work_commits_by_itself(void **state)
{
    (void)state;
    static uint8_t value[STORE_XATTR_MAX];
    struct fixture f;
    fixture_create(&f, 64 * MIB, 40 * MIB);
    for (int round = 0; round < 2; round++) {
        for (uint64_t i = 0; i < 480; i += STORE_HOLD_CHANGES) {
            store_lock(f.store);
            assert_ok(store_check_room(f.store, STORE_HOLD_CHANGES * sizeof(value)));
            for (uint64_t j = i; j < i + STORE_HOLD_CHANGES; j++)
                assert_ok(store_xattr_set(f.store, STORE_ROOT, fixture_name(j).text, value,
                                          sizeof(value) - (size_t)round));
            store_unlock(f.store);
        }
    }
    assert_false(store_failed(f.store));
    fixture_crash(&f, 1);
    fixture_open(&f);
    store_lock(f.store);
    assert_int_equal(store_xattr_get(f.store, STORE_ROOT, fixture_name(300).text, NULL, 0),
                     sizeof(value) - 1);
    store_unlock(f.store);
    fixture_destroy(&f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(commits_take_few_flushes),
        cmocka_unit_test(every_cut_keeps_what_was_committed),
        cmocka_unit_test(a_read_only_device_shows_the_log),
        cmocka_unit_test(a_crash_leaks_nothing),
        cmocka_unit_test(a_failed_commit_is_final),
        cmocka_unit_test(a_failed_look_up_keeps_the_transaction),
        cmocka_unit_test(damage_inside_the_log_is_named),
        cmocka_unit_test(a_damaged_frame_is_not_checkpointed),
        cmocka_unit_test(large_work_commits_by_itself),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
