/* Each kind of wrong row is named, and repaired as docs/fsck.md says. */
#include "findings.h"

/* /dir/sub/deep, /dir/one (blocks 0-3), /two (blocks 0-1 and 5) and /link. */
enum {
    DIR = 2,
    SUB,
    DEEP,
    ONE,
    TWO,
    LINK
};

static void create_tree(struct fixture *f)
{
    fixture_create(f, 8 * MIB, 0);
    fixture_make(f->store, STORE_ROOT, "dir", S_IFDIR | 0755);
    fixture_make(f->store, DIR, "sub", S_IFDIR | 0755);
    fixture_make(f->store, SUB, "deep", S_IFREG | 0644);
    fixture_make(f->store, DIR, "one", S_IFREG | 0644);
    fixture_make(f->store, STORE_ROOT, "two", S_IFREG | 0644);
    assert_int_equal(fixture_make(f->store, STORE_ROOT, "link", S_IFLNK | 0777), LINK);
    assert_ok(fixture_fill(f->store, ONE, 0, 4, false));
    assert_ok(fixture_fill(f->store, TWO, 0, 2, false));
    assert_ok(fixture_fill(f->store, TWO, 5, 1, false));
    store_lock(f->store);
    assert_ok(store_xattr_set(f->store, TWO, "user.a", "b", 1));
    store_unlock(f->store);
    fixture_close(f);
}

static void damage_and_repair(struct fixture *f, const char *sql, unsigned kinds, const char *words)
{
    create_tree(f);
    fixture_sql(f, sql);
    findings_repair(f, kinds, words);
}

static uint64_t lost(struct fixture *f, const char *name)
{
    return fixture_find(f->store, fixture_find(f->store, STORE_ROOT, "lost+found"), name);
}

static struct extent extent_of(struct fixture *f, uint64_t ino, uint64_t block)
{
    struct extent_map map = {0};
    struct extent extent = {0};
    store_lock(f->store);
    assert_ok(store_extent_load(f->store, ino, &map));
    store_unlock(f->store);
    extent_map_find(&map, block, &extent);
    extent_map_clear(&map);
    return extent;
}

static void assert_tree_whole(struct fixture *f)
{
    assert_int_equal(fixture_find(f->store, STORE_ROOT, "dir"), DIR);
    assert_int_equal(fixture_find(f->store, DIR, "sub"), SUB);
    assert_int_equal(fixture_find(f->store, DIR, "one"), ONE);
    assert_int_equal(fixture_find(f->store, STORE_ROOT, "two"), TWO);
    assert_int_equal(fixture_find(f->store, STORE_ROOT, "lost+found"), 0);
    assert_int_equal(fixture_inode(f->store, DIR).nlink, 3);
    assert_int_equal(fixture_inode(f->store, SUB).parent, DIR);
    assert_int_equal(fixture_inode(f->store, ONE).nlink, 1);
    assert_int_equal(fixture_inode(f->store, ONE).blocks, 4);
    assert_int_equal(fixture_inode(f->store, TWO).size, 6 * BLOCK_BYTES);
    assert_int_equal(fixture_inode(f->store, LINK).size, strlen("target"));
    struct store_usage usage = fixture_usage(f->store);
    assert_int_equal(usage.inodes, 7);
    assert_int_equal(usage.blocks - usage.blocks_free, 7);
    assert_true(fixture_make(f->store, STORE_ROOT, "new", S_IFREG) > LINK);
}

/* Overwrites one byte of an inode's record. */
#define POKE(ino, offset, byte)                                                \
    "UPDATE inode SET record = CAST(substr(record, 1, " #offset ") || x'" byte \
    "' || substr(record, " #offset " + 2) AS BLOB) WHERE ino = " #ino ";"

static void what_can_be_derived_comes_back(void **state)
{
    (void)state;
    static const struct {
        const char *sql;
        unsigned kinds;
        const char *words;
    } cases[] = {
        {POKE(5, 12, "09"), KIND(LINK_COUNT), "inode 5 (/dir/one) has link count 9, not 1"},
        {POKE(2, 12, "02"), KIND(LINK_COUNT), "(/dir) has link count 2, not 3"},
        {POKE(1, 12, "00"), KIND(LINK_COUNT), "root directory has link count 0"},
        {POKE(5, 12, "00") "UPDATE inode SET linked = 0 WHERE ino = 5", KIND(LINK_COUNT),
         "0, not 1"},
        {"UPDATE inode SET linked = 0 WHERE ino = 5", KIND(LINK_COUNT), "listed as unlinked"},
        {POKE(5, 32, "01"), KIND(BLOCK_COUNT), "block count 1, not 4"},
        {POKE(3, 40, "01"), KIND(PARENT), "(/dir/sub) has parent 1, not 2"},
        {POKE(7, 24, "01"), KIND(SIZE), "size 1, not 6"},
        {POKE(6, 25, "50"), KIND(PAST_END), "(/two) has size 20480, but data up to byte 24576"},
        {"UPDATE entry SET type = 4 WHERE ino = 6", KIND(ENTRY_TYPE), "'two'"},
        {"UPDATE entry SET cookie = 3 WHERE dir = 1", KIND(COOKIE), "'link'"},
        {"UPDATE entry SET cookie = 'x' WHERE ino = 5", KIND(COOKIE), "'one'"},
        {"UPDATE counter SET next_ino = 8, inodes = 3", KIND(COUNTERS), "inodes is 3, not 7"},
        {"UPDATE counter SET next_ino = 5, inodes = 4", KIND(COUNTERS), "number is 5, not 8"},
        {"UPDATE counter SET next_cookie = 4", KIND(COUNTERS), "next cookie"},
        {"UPDATE counter SET extents = 0", KIND(COUNTERS), "extents is 0, not 3"},
        {"DELETE FROM counter", KIND(COUNTERS), "missing"},
        {"DELETE FROM free", KIND(FREE_SPACE), "neither in use nor free"},
        {"UPDATE free SET start = start - 2", KIND(FREE_SPACE), "in use but listed as free: 2"},
        {"INSERT INTO free VALUES(5, 1)", KIND(FREE_SPACE), "out of range"},
        {"INSERT INTO free SELECT 1500, start FROM free; UPDATE free SET start = 1500 "
         "WHERE stop > 1500",
         KIND(FREE_SPACE), "touch"},
        {"INSERT INTO entry VALUES(1, x'61', 4, 99, 8)", KIND(ENTRY), "inode that is missing"},
        {"INSERT INTO entry VALUES(99, x'61', 4, 5, 8)", KIND(ENTRY), "directory that is missing"},
        {"INSERT INTO entry VALUES(6, x'61', 4, 5, 8)", KIND(ENTRY), "no directory"},
        {"INSERT INTO entry VALUES(2, x'61', 3, 1, 4)", KIND(ENTRY), "names the root"},
        {"INSERT INTO entry VALUES(1, x'61', 4, 3, 4)", KIND(ENTRY),
         "(/a) is a directory's second"},
        {"INSERT INTO entry VALUES(3, x'61', 4, 2, 4)", KIND(ENTRY), "second name"},
        {"INSERT INTO entry VALUES(1, x'612f62', 4, 5, 8), (1, x'2e2e', 4, 5, 8), (1, x'', 4, 5, "
         "8),"
         "(1, x'6100', 4, 5, 8), (1, 'text', 4, 5, 8), (1, zeroblob(300), 4, 5, 8)",
         KIND(ENTRY), "not a valid name"},
        {"INSERT INTO extent VALUES(5, 9, 3, 1, 0)", KIND(EXTENT) | KIND(COUNTERS), "out of range"},
        {"INSERT INTO extent VALUES(5, 2, 1500, 1, 0)", KIND(EXTENT) | KIND(COUNTERS), "overlaps"},
        {"INSERT INTO extent VALUES(2, 0, 1500, 1, 0)", KIND(EXTENT) | KIND(COUNTERS), "regular"},
        {"INSERT INTO xattr VALUES(9, 99, x'61', x'')", KIND(VALUE), "inode is missing"},
        {"INSERT INTO xattr VALUES(9, 5, x'61', 7)", KIND(VALUE), "value is invalid"},
        {"INSERT INTO xattr SELECT 9, ino, name, value FROM xattr", KIND(VALUE), "same name"},
        {"INSERT INTO model VALUES(x'61', 7), (7, x'')", KIND(VALUE), "saved model"},
        {"INSERT INTO symlink VALUES(5, x'61')", KIND(VALUE), "no symbolic link"},
        {"DELETE FROM inode WHERE ino = 1", KIND(INODE) | KIND(COUNTERS),
         "root directory is missing"},
        {"CREATE TABLE extra(a)", KIND(STRUCTURE), "schema"},
    };
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        struct fixture f;
        damage_and_repair(&f, cases[i].sql, cases[i].kinds, cases[i].words);
        assert_tree_whole(&f);
        fixture_destroy(&f);
    }
}

static void what_a_crash_leaves_is_clean(void **state)
{
    (void)state;
    struct fixture f;
    create_tree(&f);
    fixture_open(&f);
    assert_ok(fixture_fill(f.store, ONE, 100, 5, true));
    fixture_unlink(f.store, STORE_ROOT, "two");
    assert_ok(store_commit(f.store));
    fixture_crash(&f, 1);
    struct findings found = findings_of(f.device, CHECK_REPAIR);
    assert_int_equal(found.result.findings, 0);
    assert_false(found.wrote);
    assert_true(found.result.log_to_replay);
    assert_int_equal(found.result.unlinked, 1);
    assert_int_equal(found.result.inodes, 7);
    assert_int_equal(found.result.blocks_used, 12);
    fixture_destroy(&f);
}

static void the_nameless_go_to_lost_and_found(void **state)
{
    (void)state;
    struct fixture f;
    damage_and_repair(&f, "DELETE FROM entry WHERE ino IN (3, 6)", KIND(LOST) | KIND(LINK_COUNT),
                      "directory 3 has no name");
    uint64_t home = fixture_find(f.store, STORE_ROOT, "lost+found");
    assert_int_equal(fixture_inode(f.store, home).mode, S_IFDIR | 0700);
    assert_int_equal(lost(&f, "#3"), SUB);
    assert_int_equal(lost(&f, "#6"), TWO);
    assert_int_equal(fixture_inode(f.store, SUB).parent, home);
    assert_int_equal(fixture_find(f.store, SUB, "deep"), DEEP);

    uint64_t in_the_way = fixture_make(f.store, home, "#5", S_IFREG);
    fixture_close(&f);
    fixture_sql(&f, "DELETE FROM entry WHERE ino = 5");
    findings_repair(&f, KIND(LOST), "inode 5 has no name");
    assert_int_equal(lost(&f, "#5"), in_the_way);
    assert_int_equal(lost(&f, "#5.1"), ONE);
    fixture_destroy(&f);
}

static void a_file_called_lost_and_found_stays(void **state)
{
    (void)state;
    struct fixture f;
    damage_and_repair(&f,
                      "UPDATE entry SET name = CAST('lost+found' AS BLOB) WHERE ino = 6;"
                      "DELETE FROM entry WHERE ino = 5",
                      KIND(LOST), "inode 5");
    assert_int_equal(fixture_find(f.store, STORE_ROOT, "lost+found"), TWO);
    uint64_t home = fixture_find(f.store, STORE_ROOT, "lost+found.1");
    assert_int_equal(fixture_find(f.store, home, "#5"), ONE);
    fixture_destroy(&f);
}

static void numbers_at_their_limit_are_not_passed(void **state)
{
    (void)state;
    static const char *const counters[] = {"UPDATE counter SET next_ino = (1 << 61) - 40",
                                           "UPDATE counter SET next_cookie = (1 << 61) - 40"};
    struct fixture f;
    for (size_t i = 0; i < ARRAY_COUNT(counters); i++) {
        create_tree(&f);
        fixture_sql(&f, counters[i]);
        fixture_open(&f);
        uint64_t made = 0;
        while (fixture_make(f.store, STORE_ROOT, fixture_name(made).text, S_IFREG))
            made++;
        assert_in_range(made, 1, 40);
        fixture_destroy(&f);
    }

    /* The repair itself needs an inode number and two cookies. */
    damage_and_repair(&f,
                      "UPDATE inode SET ino = (1 << 61) - 1 WHERE ino = 4;"
                      "UPDATE entry SET cookie = (1 << 61) - 1 WHERE ino = 6",
                      KIND(ENTRY) | KIND(COUNTERS) | KIND(LOST), "has no name");
    assert_int_equal(lost(&f, "#2305843009213693951"), (UINT64_C(1) << 61) - 1);
    assert_int_equal(fixture_find(f.store, STORE_ROOT, "two"), TWO);
    fixture_destroy(&f);
}

static void a_file_with_a_parent_is_not_taken_for_a_directory(void **state)
{
    (void)state;
    struct fixture f;
    struct store_inode inode;
    create_tree(&f);
    fixture_sql(&f, POKE(5, 40, "02") POKE(3, 40, "00"));
    fixture_open(&f);
    store_lock(f.store);
    assert_int_equal(store_inode_get(f.store, ONE, &inode), -EUCLEAN);
    assert_int_equal(store_inode_get(f.store, SUB, &inode), -EUCLEAN);
    store_unlock(f.store);
    fixture_close(&f);
    findings_repair(&f, KIND(PARENT), "(/dir/one) has parent 2, not 0");
    assert_tree_whole(&f);
    fixture_destroy(&f);
}

static void a_cycle_is_cut(void **state)
{
    (void)state;
    struct fixture f;
    damage_and_repair(&f, "UPDATE entry SET dir = 3 WHERE ino = 2", KIND(CYCLE) | KIND(LINK_COUNT),
                      "directory 2 lies inside itself");
    assert_int_equal(lost(&f, "#2"), DIR);
    assert_int_equal(fixture_find(f.store, DIR, "sub"), SUB);
    assert_int_equal(fixture_find(f.store, SUB, "dir"), 0);
    fixture_destroy(&f);
}

static void data_outlives_a_bad_inode(void **state)
{
    (void)state;
    struct fixture f;
    damage_and_repair(&f, POKE(5, 1, "f0") "UPDATE inode SET record = x'00' WHERE ino = 3",
                      KIND(INODE) | KIND(ENTRY) | KIND(LOST) | KIND(LINK_COUNT),
                      "inode 5 is missing, but has data");
    assert_int_equal(fixture_find(f.store, DIR, "one"), 0);
    assert_int_equal(lost(&f, "#4"), DEEP);
    assert_int_equal(lost(&f, "#5"), ONE);
    assert_int_equal(fixture_inode(f.store, ONE).size, 4 * BLOCK_BYTES);
    assert_int_equal(fixture_inode(f.store, ONE).mode, S_IFREG | 0600);
    assert_int_equal(extent_of(&f, ONE, 0).count, 4);
    fixture_destroy(&f);

    damage_and_repair(&f, "DELETE FROM symlink", KIND(INODE) | KIND(ENTRY), "valid target");
    assert_int_equal(fixture_find(f.store, STORE_ROOT, "link"), 0);
    fixture_destroy(&f);
}

static uint64_t first_word(struct fixture *f, uint64_t block)
{
    uint64_t word;
    assert_ok(memory_device_peek(f->memory, &word, sizeof(word), block * BLOCK_BYTES));
    return word;
}

static void shared_blocks_are_copied(void **state)
{
    (void)state;
    struct fixture f;
    create_tree(&f);
    uint64_t start = fixture_sql(&f, "SELECT physical FROM extent WHERE ino = 5");
    for (uint64_t block = start; block < start + 7; block++)
        assert_ok(memory_device_poke(f.memory, &block, sizeof(block), block * BLOCK_BYTES));
    fixture_sql(&f, "UPDATE extent SET physical = physical - 1 WHERE ino = 6 AND logical = 0");
    assert_contains(findings_of(f.device, CHECK_ONLY).text, "(/dir/one) share blocks");
    findings_repair(&f, KIND(SHARED) | KIND(FREE_SPACE), "0 to 8191 of inode 6 (/two) share");
    struct extent moved = extent_of(&f, TWO, 0);
    assert_int_equal(extent_of(&f, ONE, 0).physical, start);
    assert_int_equal(moved.count, 2);
    assert_int_equal(first_word(&f, moved.physical), start + 3);
    assert_int_equal(first_word(&f, moved.physical + 1), start + 4);
    assert_tree_whole(&f);
    fixture_destroy(&f);
}

static void shared_blocks_without_room_become_a_hole(void **state)
{
    (void)state;
    struct fixture f;
    create_tree(&f);
    fixture_open(&f);
    assert_ok(fixture_fill(f.store, DEEP, 0, (uint32_t)fixture_usage(f.store).blocks_free, false));
    fixture_close(&f);
    fixture_sql(&f, "INSERT INTO extent SELECT 6, 3, physical, 1, 0 FROM extent WHERE ino = 5");
    findings_repair(&f, KIND(SHARED) | KIND(COUNTERS) | KIND(BLOCK_COUNT), "(/two) share");
    assert_int_equal(extent_of(&f, TWO, 3).logical, 5);
    assert_int_equal(extent_of(&f, ONE, 0).count, 4);
    fixture_destroy(&f);
}

/* More pages change than the log holds. */
static void a_large_repair_commits_as_it_goes(void **state)
{
    (void)state;
    static const uint8_t value[3000];
    struct fixture f;
    fixture_create(&f, 64 * MIB, 32 * MIB);
    for (uint64_t i = 0; i < 3000; i++) {
        uint64_t ino = fixture_make(f.store, STORE_ROOT, fixture_name(i).text, S_IFREG);
        store_lock(f.store);
        assert_ok(store_xattr_set(f.store, ino, "user.a", value, sizeof(value)));
        store_unlock(f.store);
    }
    fixture_close(&f);
    fixture_sql(&f, "DELETE FROM inode WHERE ino > 2");
    findings_repair(&f, KIND(ENTRY) | KIND(VALUE) | KIND(COUNTERS), "missing");
    assert_int_equal(fixture_usage(f.store).inodes, 2);
    fixture_destroy(&f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_can_be_derived_comes_back),
        cmocka_unit_test(what_a_crash_leaves_is_clean),
        cmocka_unit_test(the_nameless_go_to_lost_and_found),
        cmocka_unit_test(a_file_called_lost_and_found_stays),
        cmocka_unit_test(numbers_at_their_limit_are_not_passed),
        cmocka_unit_test(a_file_with_a_parent_is_not_taken_for_a_directory),
        cmocka_unit_test(a_cycle_is_cut),
        cmocka_unit_test(data_outlives_a_bad_inode),
        cmocka_unit_test(shared_blocks_are_copied),
        cmocka_unit_test(shared_blocks_without_room_become_a_hole),
        cmocka_unit_test(a_large_repair_commits_as_it_goes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
