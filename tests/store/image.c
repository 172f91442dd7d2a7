/* Formatting, and which images are opened or refused. */
#include "findings.h"
#include "store/wal.h"

static void rewrite_superblocks(struct fixture *f, const struct superblock *super)
{
    assert_ok(superblock_write(f->device, super, SUPERBLOCK_PRIMARY));
    assert_ok(superblock_write(f->device, super, SUPERBLOCK_SPARE));
    assert_ok(device_flush(f->device));
}

static struct device *copy_bytes(struct fixture *f, uint64_t size, uint32_t sector)
{
    struct device *device;
    size_t length = min_u64(size, f->memory->size);
    void *bytes = malloc(length + 1);
    assert_ok(memory_device_create(size, sector, &device));
    assert_ok(memory_device_peek(f->memory, bytes, length, 0));
    assert_ok(memory_device_poke(device, bytes, length, 0));
    free(bytes);
    return device;
}

static void a_new_image_is_empty(void **state)
{
    (void)state;
    static const uint64_t sizes[] = {FORMAT_IMAGE_MIN, 16 * MIB + 512, GIB, 100 * GIB};
    for (size_t i = 0; i < ARRAY_COUNT(sizes); i++) {
        struct fixture f;
        fixture_create(&f, sizes[i], 0);
        struct store_inode root = fixture_inode(f.store, STORE_ROOT);
        assert_int_equal(root.mode, S_IFDIR | 0755);
        assert_int_equal(root.uid, 12);
        assert_int_equal(root.gid, 34);
        struct store_usage usage = fixture_usage(f.store);
        assert_int_equal(usage.inodes, 1);
        assert_int_equal(usage.blocks_free, usage.blocks);
        assert_true(usage.inodes_free >= sizes[i] / (16 * KIB));
        assert_true(usage.blocks * BLOCK_BYTES > sizes[i] / 100 * 95 - 3 * MIB / 2);
        assert_true(f.device->counters.write_bytes < 256 * KIB);
        fixture_destroy(&f);
    }
}

static void plans_out_of_range_are_refused(void **state)
{
    (void)state;
    static const struct {
        struct format_options options;
        const char *words;
    } cases[] = {
        {{.size = FORMAT_IMAGE_MIN - 1}, "too small"},
        {{.size = SUPERBLOCK_IMAGE_MAX + 1}, "too large"},
        {{.size = GIB, .meta_size = SUPERBLOCK_DATABASE_MIN - 1}, "metadata size"},
        {{.size = 100 * TIB, .meta_size = SUPERBLOCK_DATABASE_MAX + 1}, "metadata size"},
        {{.size = GIB, .meta_size = GIB}, "no room for data"},
        {{.size = GIB, .label = "0123456789012345678901234567890123456789012345678901234567890123"},
         "label"},
    };
    struct superblock super;
    struct error error;
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        assert_int_equal(format_plan(&cases[i].options, &super, &error), -EINVAL);
        assert_contains(error.text, cases[i].words);
    }
    uint8_t block[BLOCK_BYTES];
    assert_ok(format_plan(&(struct format_options){.size = SUPERBLOCK_IMAGE_MAX, .label = "big"},
                          &super, NULL));
    superblock_encode(&super, block);
    assert_ok(superblock_decode(block, &super, NULL));
    assert_string_equal(super.label, "big");
}

static void foreign_and_truncated_images_are_named(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 4 * MIB, 0);
    fixture_close(&f);
    static const uint64_t sizes[] = {0, 512, BLOCK_BYTES, MIB, 4 * MIB - 512};
    for (size_t i = 0; i < ARRAY_COUNT(sizes); i++) {
        struct device *device = copy_bytes(&f, sizes[i], 512);
        fixture_refused(device, i ? -ENODATA : -EMEDIUMTYPE, i ? "truncated" : "not a grainfs");
        device_close(device);
    }
    fixture_flip(&f, 1);
    fixture_flip(&f, SUPERBLOCK_SPARE * BLOCK_BYTES + 1);
    fixture_refused(f.device, -EMEDIUMTYPE, "not a grainfs image");
    fixture_destroy(&f);
}

static void features_decide_who_may_open(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 4 * MIB, 0);
    fixture_close(&f);
    struct superblock super = f.super;
    super.version++;
    assert_ok(superblock_write(f.device, &super, SUPERBLOCK_PRIMARY));
    fixture_refused(f.device, -ENOTSUP, "newer format (version 2");

    super = f.super;
    super.incompatible = 4;
    rewrite_superblocks(&f, &super);
    fixture_refused(f.device, -ENOTSUP, "upgrade grainfs");

    super = f.super;
    super.read_only = 1;
    rewrite_superblocks(&f, &super);
    fixture_refused(f.device, -EROFS, "-o ro");
    struct device *reader;
    assert_ok(memory_device_clone(f.memory, DEVICE_READ_ONLY, &reader));
    assert_ok(store_open(reader, &f.store, NULL));
    fixture_close(&f);
    device_close(reader);

    super = f.super;
    super.compatible = 1;
    rewrite_superblocks(&f, &super);
    fixture_open(&f);
    fixture_destroy(&f);
}

static void a_feature_keeps_its_tables(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 4 * MIB, 0);
    fixture_close(&f);
    fixture_sql(&f, "CREATE TABLE x_model(name UNIQUE, bytes); INSERT INTO x_model VALUES(1, 7)");
    fixture_refused(f.device, -EUCLEAN, "schema");

    f.super.compatible = 1;
    rewrite_superblocks(&f, &f.super);
    fixture_open(&f);
    assert_true(fixture_make(f.store, STORE_ROOT, "file", S_IFREG));
    fixture_close(&f);
    fixture_assert_clean(f.device);
    assert_int_equal(fixture_sql(&f, "SELECT bytes FROM x_model"), 7);

    fixture_sql(&f, "UPDATE counter SET inodes = 1");
    assert_int_equal(findings_of(f.device, CHECK_ONLY).kinds, KIND(COUNTERS));
    struct check_result result;
    struct error error;
    uint64_t writes = f.device->counters.writes;
    assert_int_equal(
        check_device(f.device, &(struct check_options){.mode = CHECK_REPAIR}, &result, &error),
        -ENOTSUP);
    assert_contains(error.text, "upgrade grainfs to repair");
    assert_int_equal(f.device->counters.writes, writes);

    fixture_sql(&f, "CREATE UNIQUE INDEX x_on_ours ON inode(linked, ino)");
    fixture_refused(f.device, -EUCLEAN, "schema");
    fixture_destroy(&f);
}

static void the_spare_stands_in(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 4 * MIB, 0);
    fixture_close(&f);
    fault_fail(f.device, &(struct fault_rule){.ops = FAULT_READ, .end = BLOCK_BYTES});
    fixture_open(&f);
    fixture_close(&f);
    fault_fail(f.device, NULL);
    fixture_flip(&f, 130);
    fixture_open(&f);
    fixture_close(&f);
    fixture_flip(&f, SUPERBLOCK_SPARE * BLOCK_BYTES + 3000);
    fixture_refused(f.device, -EUCLEAN, "superblock and its spare are damaged");

    struct superblock super = f.super;
    super.database[0].start--;
    rewrite_superblocks(&f, &super);
    fixture_refused(f.device, -EUCLEAN, "impossible layout");
    fixture_destroy(&f);
}

static void a_damaged_database_is_named(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 4 * MIB, 0);
    fixture_close(&f);
    fixture_flip(&f, fixture_page_offset(&f, 2) + 1000);
    fixture_refused(f.device, -EUCLEAN, "database page 2 has a wrong checksum; run fsck.grainfs");
    fixture_flip(&f, fixture_page_offset(&f, 2) + 1000);
    fixture_sql(&f, "DROP INDEX xattr_name");
    fixture_refused(f.device, -EUCLEAN, "schema");
    fixture_destroy(&f);
}

static void a_copy_works_on_other_sectors(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 4 * MIB, 0);
    uint64_t ino = fixture_make(f.store, STORE_ROOT, "in the log", S_IFREG);
    assert_ok(store_commit(f.store));
    struct device *device = copy_bytes(&f, 5 * MIB, 4096);
    struct store *store;
    assert_ok(store_open(device, &store, NULL));
    assert_int_equal(fixture_find(store, STORE_ROOT, "in the log"), ino);
    assert_true(fixture_make(store, STORE_ROOT, "more", S_IFREG));
    assert_ok(store_close(store));
    fixture_assert_clean(device);
    device_close(device);
    fixture_destroy(&f);
}

/* However formatting ends, the device holds the old filesystem, none, or an empty one. */
static void an_old_log_never_replays_into_a_new_image(void **state)
{
    (void)state;
    int status = -EIO;
    for (uint64_t cut = 4; status < 0; cut++) {
        struct fixture f;
        fixture_create(&f, 4 * MIB, 0);
        fixture_make(f.store, STORE_ROOT, "old", S_IFREG);
        assert_ok(store_commit(f.store));
        fixture_crash(&f, 1);
        fault_cut_at(f.device, cut / 4);
        status = format_device(f.device, &(struct format_options){.uid = 99}, NULL);
        assert_ok(fault_restore(f.device, cut));
        fault_cut_at(f.device, 0);
        int opened = store_open(f.device, &f.store, NULL);
        assert_true(opened == 0 || (opened == -EMEDIUMTYPE && status < 0));
        if (opened == 0) {
            bool old = fixture_inode(f.store, STORE_ROOT).uid != 99;
            assert_int_equal(fixture_find(f.store, STORE_ROOT, "old") != 0, old);
            assert_false(old && status == 0);
            fixture_close(&f);
        }
        fixture_destroy(&f);
    }
}

/* Growth needs no feature: the log moves, and the database and free space each gain a run. */
static void an_image_can_grow_within_the_format(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, 64 * MIB, 0);
    fixture_close(&f);
    assert_ok(format_device(f.device, &(struct format_options){.size = 4 * MIB}, NULL));
    fixture_open(&f);
    uint64_t count = 0;
    while (fixture_make(f.store, STORE_ROOT, fixture_name(count).text, S_IFREG))
        count++;
    fixture_close(&f);
    fixture_sql(&f, "SELECT 1");

    struct superblock super = f.super;
    uint64_t end = super.blocks;
    for (; super.database_count < SUPERBLOCK_REGIONS; end += 10)
        super.database[super.database_count++] = (struct region){end, 8};
    super.log = (struct region){end, 1000};
    super.blocks = f.device->size / BLOCK_BYTES;
    uint8_t header[WAL_HEADER_BYTES];
    assert_ok(memory_device_peek(f.memory, header, sizeof(header), SUPERBLOCK_END * BLOCK_BYTES));
    assert_ok(memory_device_poke(f.memory, header, sizeof(header), end * BLOCK_BYTES));
    rewrite_superblocks(&f, &super);
    findings_repair(&f, KIND(FREE_SPACE), "neither in use nor free");

    uint64_t before = count;
    uint64_t ino = fixture_find(f.store, STORE_ROOT, fixture_name(0).text);
    assert_true(fixture_usage(f.store).blocks > 55 * MIB / BLOCK_BYTES);
    assert_ok(fixture_fill(f.store, ino, 0, (uint32_t)fixture_usage(f.store).blocks, false));
    while (fixture_make(f.store, STORE_ROOT, fixture_name(count).text, S_IFREG))
        count++;
    assert_true(count > 5 * before);
    fixture_close(&f);
    fixture_open(&f);
    assert_int_equal(fixture_usage(f.store).inodes, count + 1);
    fixture_destroy(&f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_new_image_is_empty),
        cmocka_unit_test(plans_out_of_range_are_refused),
        cmocka_unit_test(foreign_and_truncated_images_are_named),
        cmocka_unit_test(features_decide_who_may_open),
        cmocka_unit_test(a_feature_keeps_its_tables),
        cmocka_unit_test(the_spare_stands_in),
        cmocka_unit_test(a_damaged_database_is_named),
        cmocka_unit_test(a_copy_works_on_other_sectors),
        cmocka_unit_test(an_old_log_never_replays_into_a_new_image),
        cmocka_unit_test(an_image_can_grow_within_the_format),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
