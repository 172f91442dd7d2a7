/* The extent map, the set of runs, the extent table and the allocator, each against a model. */
#include "base/random.h"
#include "fixture.h"
#include "store/runs.h"

#define BLOCKS 6000

struct model {
    uint64_t physical[BLOCKS]; /* 0 in a hole */
    bool unwritten[BLOCKS];
};

static void model_set(struct model *model, struct extent extent)
{
    for (uint64_t i = 0; i < extent.count; i++) {
        model->physical[extent.logical + i] = extent.physical ? extent.physical + i : 0;
        model->unwritten[extent.logical + i] = extent.unwritten;
    }
}

/* The map must hold exactly the model's longest runs. Returns the blocks in them. */
static uint64_t assert_same(const struct extent_map *map, const struct model *model)
{
    struct extent found, before;
    uint64_t total = 0, last = UINT64_MAX;
    for (uint64_t at = 0, end; at < BLOCKS; at = end) {
        end = at + 1;
        if (!model->physical[at])
            continue;
        while (end < BLOCKS && model->physical[end] == model->physical[at] + (end - at) &&
               model->unwritten[end] == model->unwritten[at])
            end++;
        assert_true(extent_map_find(map, end - 1, &found));
        assert_int_equal(found.logical, at);
        assert_int_equal(found.count, end - at);
        assert_int_equal(found.physical, model->physical[at]);
        assert_int_equal(found.unwritten, model->unwritten[at]);
        assert_int_equal(extent_map_find_before(map, at, &before) ? before.logical : UINT64_MAX,
                         last);
        assert_true(extent_map_find_before(map, at + 1, &before));
        assert_int_equal(before.logical, at);
        last = at;
        total += end - at;
    }
    assert_int_equal(extent_map_find_before(map, UINT64_MAX, &before) ? before.logical : UINT64_MAX,
                     last);
    return total;
}

static struct extent random_range(struct random *random)
{
    uint64_t first = random_below(random, BLOCKS);
    uint64_t count = 1 + random_below(random, random_below(random, 400) ? 5 : BLOCKS / 2);
    return (struct extent){.logical = first, .count = (uint32_t)min_u64(count, BLOCKS - first)};
}

static void map_follows_a_model(void **state)
{
    (void)state;
    static struct model model;
    struct extent_map map = {0};
    struct random random = {1};
    for (int step = 0; step < 60000; step++) {
        struct extent extent = random_range(&random);
        if (random_below(&random, 4) == 0) {
            assert_ok(extent_map_remove(&map, extent.logical, extent.logical + extent.count));
        } else {
            extent.physical = extent.logical + 100 * (1 + random_below(&random, 3));
            extent.unwritten = random_below(&random, 2);
            assert_ok(extent_map_set(&map, extent));
        }
        model_set(&model, extent);
        if (step < 200 || step % 100 == 0)
            assert_same(&map, &model);
    }
    assert_ok(extent_map_remove(&map, 0, UINT64_MAX));
    assert_null(map.leaves);
}

static void assert_first_fit(const struct runs *runs, const bool *set, uint64_t block,
                             uint64_t count)
{
    struct region expected = {0}, found = {0};
    for (uint64_t at = 0, end; at < BLOCKS && !expected.count; at = end + 1) {
        for (end = at; end < BLOCKS && set[end];)
            end++;
        if (end > block && end - at >= count)
            expected = (struct region){at, end - at};
    }
    assert_int_equal(runs_find(runs, block, count, &found), expected.count > 0);
    assert_memory_equal(&found, &expected, sizeof(found));
}

static void runs_follow_a_model(void **state)
{
    (void)state;
    static bool set[BLOCKS];
    struct runs runs = {0}, moved = {0};
    struct random random = {2};
    uint64_t total = 0;
    for (int step = 0; step < 20000; step++) {
        struct extent range = random_range(&random);
        struct region region = {range.logical, range.count};
        uint64_t present = 0;
        for (uint64_t i = region.start; i < region_end(region); i++)
            present += set[i];
        if (present == region.count)
            assert_ok(runs_remove(&runs, region));
        else
            assert_int_equal(runs_add(&runs, region), present ? -EEXIST : 0);
        if (present == 0 || present == region.count) {
            memset(&set[region.start], present == 0, region.count);
            total += present ? -region.count : region.count;
        }
        assert_int_equal(runs.blocks, total);
        assert_first_fit(&runs, set, random_below(&random, BLOCKS), 1 + random_below(&random, 20));
    }
    while (runs_move_first(&runs, &moved))
        continue;
    assert_int_equal(runs.blocks, 0);
    assert_int_equal(moved.blocks, total);
    assert_first_fit(&moved, set, 0, runs_longest(&moved));
    assert_first_fit(&moved, set, 0, runs_longest(&moved) + 1);
    runs_clear(&moved);
}

static void add_to_table(struct store *store, uint64_t ino, struct model *model,
                         struct extent range)
{
    uint32_t hole = 0;
    while (hole < range.count && !model->physical[range.logical + hole])
        hole++;
    uint64_t goal = range.logical ? model->physical[range.logical - 1] + 1 : 0;
    assert_ok(store_reserve(store, hole, 0));
    assert_ok(store_allocate(store, goal, hole, &range));
    store_unreserve(store, hole - range.count, 0);
    store_lock(store);
    assert_ok(store_extent_add(store, ino, &range));
    store_unlock(store);
    model_set(model, range);
}

static void mark_in_table(struct store *store, uint64_t ino, struct model *model,
                          struct extent range)
{
    uint32_t count = 1;
    range.physical = model->physical[range.logical];
    while (count < range.count && model->unwritten[range.logical + count] &&
           model->physical[range.logical + count] == range.physical + count)
        count++;
    range.count = count;
    store_lock(store);
    assert_ok(store_extent_mark_written(store, ino, range.logical, count));
    store_unlock(store);
    model_set(model, range);
}

static void remove_from_table(struct store *store, uint64_t ino, struct model *model,
                              struct extent range)
{
    uint64_t expected = 0, total = 0, freed;
    for (uint64_t i = 0; i < range.count; i++)
        expected += model->physical[range.logical + i] != 0;
    for (uint64_t end = range.logical + range.count; end != range.logical; total += freed) {
        store_lock(store);
        assert_ok(store_extent_remove(store, ino, range.logical, &end, &freed));
        store_unlock(store);
    }
    assert_int_equal(total, expected);
    model_set(model, range);
}

static void table_follows_a_model(void **state)
{
    (void)state;
    static struct model model;
    struct fixture f;
    struct random random = {3};
    fixture_create(&f, 256 * MIB, 0);
    uint64_t ino = fixture_make(f.store, STORE_ROOT, "file", S_IFREG);
    for (int step = 1; step <= 30000; step++) {
        struct extent range = random_range(&random);
        if (!model.physical[range.logical]) {
            range.unwritten = random_below(&random, 2);
            add_to_table(f.store, ino, &model, range);
        } else if (model.unwritten[range.logical] && random_below(&random, 4)) {
            mark_in_table(f.store, ino, &model, range);
        } else {
            remove_from_table(f.store, ino, &model, range);
        }
        if (step % 500 != 0)
            continue;
        if (step % 2000 == 0) {
            fixture_close(&f);
            fixture_open(&f);
        }
        struct extent_map map = {0};
        assert_ok(store_commit(f.store));
        struct store_usage usage = fixture_usage(f.store);
        struct store_inode inode = fixture_inode(f.store, ino);
        inode.size = BLOCKS * BLOCK_BYTES;
        inode.blocks = usage.blocks - usage.blocks_free;
        store_lock(f.store);
        assert_ok(store_inode_put(f.store, &inode));
        assert_ok(store_extent_load(f.store, ino, &map));
        store_unlock(f.store);
        assert_int_equal(inode.blocks, assert_same(&map, &model));
        extent_map_clear(&map);
    }
    fixture_destroy(&f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(map_follows_a_model),
        cmocka_unit_test(runs_follow_a_model),
        cmocka_unit_test(table_follows_a_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
