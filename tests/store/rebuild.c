/* Damage below the rows: superblocks, the log, and the database's pages. */
#include "findings.h"
#include "store/vfs.h"

#define FILES 600
#define INODES_PER_PAGE 45
#define EXTENTS_PER_PAGE 350

/* Root pages, which follow the order of the schema. */
enum {
    PAGE_INODE = 3,
    PAGE_ENTRY = 5,
    PAGE_ENTRY_ORDER = 6,
    PAGE_EXTENT = 7
};

static void create_files(struct fixture *f)
{
    fixture_create(f, 16 * MIB, 0);
    for (uint64_t i = 0; i < FILES; i++) {
        uint64_t ino = fixture_make(f->store, STORE_ROOT, fixture_name(i).text, S_IFREG);
        assert_ok(fixture_fill(f->store, ino, 0, 1, false));
    }
    fixture_close(f);
}

/* Counts the files that kept both name and data. */
static uint64_t count_whole(struct fixture *f)
{
    uint64_t whole = 0;
    for (uint64_t i = 0; i < FILES; i++) {
        uint64_t ino = fixture_find(f->store, STORE_ROOT, fixture_name(i).text);
        assert_true(ino == 0 || ino == i + 2);
        whole += ino && fixture_inode(f->store, ino).blocks == 1;
    }
    return whole;
}

static struct fixture copy_of(const struct fixture *f)
{
    struct fixture copy = {.super = f->super};
    assert_ok(memory_device_clone(f->memory, 0, &copy.memory));
    assert_ok(fault_create(copy.memory, &copy.device));
    return copy;
}

static void either_superblock_restores_the_other(void **state)
{
    (void)state;
    struct fixture f;
    create_files(&f);
    fixture_flip(&f, 3);
    findings_repair(&f, KIND(SUPERBLOCK), "first superblock");
    fixture_close(&f);
    fixture_flip(&f, SUPERBLOCK_SPARE * BLOCK_BYTES + 4000);
    findings_repair(&f, KIND(SUPERBLOCK), "spare superblock");
    assert_int_equal(count_whole(&f), FILES);
    fixture_destroy(&f);
}

static void a_leftover_spare_does_not_claim_another_filesystem(void **state)
{
    (void)state;
    struct fixture f;
    create_files(&f);
    fixture_flip(&f, 0);
    fixture_flip(&f, f.super.log.start * BLOCK_BYTES);
    struct check_result result;
    struct error error;
    uint64_t writes = f.device->counters.writes;
    assert_int_equal(
        check_device(f.device, &(struct check_options){.mode = CHECK_REPAIR}, &result, &error),
        -EMEDIUMTYPE);
    assert_contains(error.text, "overwritten");
    assert_int_equal(f.device->counters.writes, writes);
    fixture_destroy(&f);
}

static void a_damaged_log_gives_its_earlier_commits(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 64 * MIB, 0);
    for (uint64_t i = 0; i < 8; i++) {
        fixture_make(f.store, STORE_ROOT, fixture_name(i).text, S_IFREG);
        assert_ok(store_commit(f.store));
    }
    fixture_crash(&f, 1);
    struct fixture copy = copy_of(&f);
    fixture_flip(&f, f.super.log.start * BLOCK_BYTES + 12 * WAL_FRAME_BYTES + 500);
    findings_repair(&f, KIND(LOG), "log frame 13");
    assert_int_equal(fixture_usage(f.store).inodes, 3);
    fixture_destroy(&f);

    fixture_flip(&copy, copy.super.log.start * BLOCK_BYTES + 20);
    findings_repair(&copy, KIND(LOG), "header");
    assert_int_equal(fixture_usage(copy.store).inodes, 1);
    fixture_destroy(&copy);
}

static void any_one_page_costs_only_its_rows(void **state)
{
    (void)state;
    struct fixture f;
    create_files(&f);
    uint64_t pages = fixture_sql(&f, "PRAGMA page_count"), harmless = 0;
    for (uint64_t page = 1; page <= pages; page++) {
        struct fixture copy = copy_of(&f);
        char words[64];
        snprintf(words, sizeof(words), "page %d has a wrong checksum", (int)page);
        fixture_flip(&copy, fixture_page_offset(&f, page) + page * 131 % BLOCK_BYTES);
        findings_repair(&copy, KIND(PAGE), words);
        uint64_t whole = count_whole(&copy);
        struct store_usage usage = fixture_usage(copy.store);
        harmless += whole == FILES;
        /* A lost inode's data is in lost+found; that of a lost extent is free. */
        if (usage.blocks - usage.blocks_free == FILES)
            assert_true(whole >= FILES - INODES_PER_PAGE || page == PAGE_INODE);
        else
            assert_true(whole >= FILES - EXTENTS_PER_PAGE || page == PAGE_EXTENT);
        if (page == 1 || page == PAGE_ENTRY || page == PAGE_ENTRY_ORDER)
            assert_int_equal(whole, FILES);
        fixture_destroy(&copy);
    }
    assert_true(harmless > pages / 2);
    fixture_destroy(&f);
}

static void a_page_in_the_wrong_place_is_caught(void **state)
{
    (void)state;
    struct fixture f;
    uint8_t page[BLOCK_BYTES];
    create_files(&f);
    assert_ok(memory_device_peek(f.memory, page, sizeof(page), fixture_page_offset(&f, 6)));
    assert_ok(memory_device_poke(f.memory, page, sizeof(page), fixture_page_offset(&f, 5)));
    fixture_open(&f);
    uint64_t ino;
    store_lock(f.store);
    assert_int_equal(store_entry_find(f.store, STORE_ROOT, "a", &ino), -EUCLEAN);
    store_unlock(f.store);
    fixture_close(&f);
    findings_repair(&f, KIND(PAGE), "page 5");
    fixture_close(&f);

    /* With a right checksum, it takes SQLite to notice. This also moves the regions once more. */
    fixture_sql(&f, "SELECT 1");
    assert_int_equal(f.super.database_count, 2);
    assert_ok(memory_device_peek(f.memory, page, sizeof(page), fixture_page_offset(&f, 5)));
    vfs_stamp_page(&f.super, page, 6);
    assert_ok(memory_device_poke(f.memory, page, sizeof(page), fixture_page_offset(&f, 6)));
    findings_repair(&f, KIND(STRUCTURE), "SQLite says");
    assert_int_equal(count_whole(&f), FILES);
    fixture_destroy(&f);
}

static void a_rebuild_keeps_the_commits_in_the_log(void **state)
{
    (void)state;
    struct fixture f;
    create_files(&f);
    fixture_open(&f);
    uint64_t ino = fixture_make(f.store, STORE_ROOT, "late", S_IFREG);
    assert_ok(store_commit(f.store));
    fixture_crash(&f, 1);
    fixture_flip(&f, fixture_page_offset(&f, PAGE_ENTRY) + 9);
    findings_repair(&f, KIND(STRUCTURE), "page 5 has a wrong checksum");
    assert_int_equal(fixture_find(f.store, STORE_ROOT, "late"), ino);
    assert_int_equal(count_whole(&f), FILES);
    fixture_destroy(&f);
}

static void a_rebuild_survives_a_power_cut(void **state)
{
    (void)state;
    struct fixture f;
    create_files(&f);
    fixture_flip(&f, fixture_page_offset(&f, PAGE_ENTRY) + 9);
    int status = -EIO;
    for (uint64_t cut = 3; status < 0; cut++) {
        struct fixture copy = copy_of(&f);
        struct check_result result;
        fault_cut_at(copy.device, cut / 3);
        status =
            check_device(copy.device, &(struct check_options){.mode = CHECK_REPAIR}, &result, NULL);
        assert_ok(fault_restore(copy.device, cut));
        fault_cut_at(copy.device, 0);
        findings_of(copy.device, CHECK_REPAIR);
        fixture_open(&copy);
        assert_int_equal(count_whole(&copy), FILES);
        fixture_destroy(&copy);
    }
    fixture_destroy(&f);
}

static void a_full_database_is_rebuilt_in_place(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 16 * MIB, 2 * MIB);
    uint64_t count = 0;
    while (fixture_make(f.store, STORE_ROOT, fixture_name(count).text, S_IFREG))
        count++;
    fixture_close(&f);
    fixture_flip(&f, fixture_page_offset(&f, PAGE_ENTRY) + 9);
    findings_repair(&f, KIND(PAGE), "page 5");
    assert_int_equal(fixture_usage(f.store).inodes, count + 1);
    assert_true(fixture_find(f.store, STORE_ROOT, fixture_name(count - 1).text));
    fixture_destroy(&f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(either_superblock_restores_the_other),
        cmocka_unit_test(a_leftover_spare_does_not_claim_another_filesystem),
        cmocka_unit_test(a_damaged_log_gives_its_earlier_commits),
        cmocka_unit_test(any_one_page_costs_only_its_rows),
        cmocka_unit_test(a_page_in_the_wrong_place_is_caught),
        cmocka_unit_test(a_rebuild_keeps_the_commits_in_the_log),
        cmocka_unit_test(a_rebuild_survives_a_power_cut),
        cmocka_unit_test(a_full_database_is_rebuilt_in_place),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
