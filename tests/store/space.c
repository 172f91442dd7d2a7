/* Where blocks go, and what happens when blocks or metadata room run out. */
#include "base/random.h"
#include "fixture.h"

#include <pthread.h>

static struct extent allocate(struct store *store, uint64_t goal, uint32_t count)
{
    struct extent extent = {0};
    assert_ok(store_reserve(store, count, 0));
    assert_ok(store_allocate(store, goal, count, &extent));
    store_unreserve(store, count - extent.count, 0);
    return extent;
}

static void assert_run(struct extent extent, uint64_t physical, uint32_t count)
{
    assert_int_equal(extent.physical, physical);
    assert_int_equal(extent.count, count);
}

static void the_goal_comes_first_then_a_whole_fit(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 16 * MIB, 0);
    uint64_t base = allocate(f.store, 0, (uint32_t)fixture_usage(f.store).blocks).physical;
    static const uint32_t gaps[][2] = {{10, 2}, {20, 8}, {40, 3}, {60, 6}, {80, 5}};
    for (size_t i = 0; i < ARRAY_COUNT(gaps); i++)
        store_deallocate(f.store,
                         &(struct extent){.physical = base + gaps[i][0], .count = gaps[i][1]});
    assert_int_equal(store_reserve(f.store, 25, 0), -ENOSPC);
    assert_run(allocate(f.store, base + 41, 4), base + 41, 2);
    assert_run(allocate(f.store, base + 41, 4), base + 20, 4);
    assert_run(allocate(f.store, 0, 5), base + 60, 5);
    assert_run(allocate(f.store, 0, 2), base + 80, 2);
    assert_run(allocate(f.store, 0, 9), base + 24, 4);
    fixture_destroy(&f);
}

static void freed_blocks_wait_for_their_commit(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 16 * MIB, 0);
    uint64_t ino = fixture_make(f.store, STORE_ROOT, "all", S_IFREG);
    assert_ok(fixture_fill(f.store, ino, 0, (uint32_t)fixture_usage(f.store).blocks, false));
    fixture_punch(f.store, ino, 10, 15);
    assert_int_equal(fixture_usage(f.store).blocks_free, 5);
    assert_int_equal(fixture_usage(f.store).blocks_awaiting, 5);
    assert_int_equal(store_reserve(f.store, 1, 0), -ENOSPC);
    assert_ok(store_commit(f.store));
    assert_ok(fixture_fill(f.store, ino, 10, 5, false));
    assert_int_equal(fixture_usage(f.store).blocks_free, 0);
    fixture_close(&f);
    assert_int_equal(fixture_sql(&f, "SELECT count(*) FROM extent"), 1);
    fixture_destroy(&f);
}

static bool make_with_data(struct store *store, uint64_t dir, uint64_t number)
{
    uint64_t ino = fixture_make(store, dir, fixture_name(hash_mix(number)).text, S_IFREG);
    return ino && fixture_fill(store, ino, 0, 1, false) == 0;
}

static void delete_if_there(struct store *store, uint64_t dir, uint64_t number)
{
    struct name name = fixture_name(hash_mix(number));
    if (fixture_find(store, dir, name.text))
        assert_ok(store_inode_destroy(store, fixture_unlink(store, dir, name.text)));
}

static void a_full_database_still_deletes(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 64 * MIB, 2 * MIB);
    for (int round = 0; round < 2; round++) {
        uint64_t count = 0;
        while (make_with_data(f.store, STORE_ROOT, count))
            count++;
        assert_true(count > 5000);
        while (fixture_make(f.store, STORE_ROOT, fixture_name(hash_mix(++count)).text, S_IFREG))
            continue;
        assert_int_equal(store_reserve(f.store, 1, STORE_META_EXTENT), -ENOSPC);
        delete_if_there(f.store, STORE_ROOT, 7);
        assert_true(make_with_data(f.store, STORE_ROOT, 7));
        /* Every other one first: that frees no page, and adds the most free runs. */
        for (uint64_t first = 0; first < 2; first++)
            for (uint64_t i = first; i <= count; i += 2)
                delete_if_there(f.store, STORE_ROOT, i);
        assert_ok(store_commit(f.store));
        assert_int_equal(fixture_usage(f.store).inodes, 1);
    }
    fixture_destroy(&f);
}

static void a_database_full_of_extents_still_deletes(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, GIB, 2 * MIB);
    uint64_t ino = fixture_make(f.store, STORE_ROOT, "sparse", S_IFREG), count = 0;
    while (fixture_fill(f.store, ino, 2 * count, 1, false) == 0)
        count++;
    assert_true(count > 30000 && fixture_usage(f.store).blocks_free > 0);
    for (uint64_t i = 0; i < count; i += 2)
        fixture_punch(f.store, ino, 2 * i, 2 * i + 1);
    assert_ok(store_inode_destroy(f.store, fixture_unlink(f.store, STORE_ROOT, "sparse")));
    assert_int_equal(fixture_usage(f.store).blocks_free, fixture_usage(f.store).blocks);
    fixture_destroy(&f);
}

static void endless_punching_is_refused_in_time(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, GIB, SUPERBLOCK_DATABASE_MIN);
    uint64_t ino = fixture_make(f.store, STORE_ROOT, "file", S_IFREG);
    assert_ok(fixture_fill(f.store, ino, 0, 200000, false));
    int status = 0;
    for (uint64_t block = 1; status == 0; block += 2) {
        uint64_t end = block + 1, freed;
        assert_true(block < 200000);
        store_lock(f.store);
        status = store_extent_remove(f.store, ino, block, &end, &freed);
        store_unlock(f.store);
    }
    assert_int_equal(status, -ENOSPC);
    assert_ok(store_inode_destroy(f.store, fixture_unlink(f.store, STORE_ROOT, "file")));
    fixture_destroy(&f);
}

static void reserved_room_is_kept_for_its_owner(void **state)
{
    (void)state;
    enum {
        PROMISES = 30
    };
    struct fixture f;
    fixture_create(&f, 64 * MIB, MIB);
    assert_ok(store_reserve(f.store, PROMISES, PROMISES * STORE_META_EXTENT));
    uint64_t count = 0;
    while (fixture_make(f.store, STORE_ROOT, fixture_name(count).text, S_IFREG))
        count++;
    store_unreserve(f.store, PROMISES, PROMISES * STORE_META_EXTENT);
    for (uint64_t i = 0; i < PROMISES; i++)
        assert_ok(fixture_fill(f.store, 2 + i, 0, 1, false));
    fixture_destroy(&f);
}

struct worker {
    pthread_t thread;
    struct store *store;
    uint64_t dir;
};

static void *churn(void *context)
{
    struct worker *worker = context;
    for (uint64_t i = 0; i < 1500; i++) {
        assert_true(make_with_data(worker->store, worker->dir, i));
        if (i % 3 == 0)
            delete_if_there(worker->store, worker->dir, i / 3);
        if (i % 100 == 0)
            assert_ok(store_commit(worker->store));
    }
    return NULL;
}

static void threads_share_a_store(void **state)
{
    (void)state;
    struct fixture f;
    struct worker workers[4];
    fixture_create(&f, 256 * MIB, 0);
    for (size_t i = 0; i < ARRAY_COUNT(workers); i++) {
        workers[i].store = f.store;
        workers[i].dir = fixture_make(f.store, STORE_ROOT, fixture_name(i).text, S_IFDIR);
        assert_ok(pthread_create(&workers[i].thread, NULL, churn, &workers[i]));
    }
    for (size_t i = 0; i < ARRAY_COUNT(workers); i++)
        pthread_join(workers[i].thread, NULL);
    struct store_usage usage = fixture_usage(f.store);
    assert_int_equal(usage.blocks - usage.blocks_free, 1000 * ARRAY_COUNT(workers));
    fixture_destroy(&f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_goal_comes_first_then_a_whole_fit),
        cmocka_unit_test(freed_blocks_wait_for_their_commit),
        cmocka_unit_test(a_full_database_still_deletes),
        cmocka_unit_test(a_database_full_of_extents_still_deletes),
        cmocka_unit_test(endless_punching_is_refused_in_time),
        cmocka_unit_test(reserved_room_is_kept_for_its_owner),
        cmocka_unit_test(threads_share_a_store),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
