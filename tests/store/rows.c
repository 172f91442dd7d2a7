/* Inodes, names, targets, extended attributes and models come back as they were stored. */
#include "base/random.h"
#include "fixture.h"

static int setup(void **state)
{
    static struct fixture f;
    fixture_create(&f, 256 * MIB, 0);
    *state = &f;
    return 0;
}

static int teardown(void **state)
{
    fixture_destroy(*state);
    return 0;
}

static void reopen(struct fixture *f)
{
    fixture_close(f);
    fixture_open(f);
}

static void inodes_keep_extreme_values(void **state)
{
    struct fixture *f = *state;
    uint64_t ino = fixture_make(f->store, STORE_ROOT, "file", S_IFREG);
    struct store_inode inode = {.ino = ino,
                                .mode = S_IFREG | 07777,
                                .uid = UINT32_MAX,
                                .gid = UINT32_MAX - 1,
                                .nlink = 1,
                                .rdev = UINT64_MAX,
                                .size = STORE_FILE_MAX,
                                .atime = {INT64_MIN, 0},
                                .mtime = {INT64_MAX, 999999999},
                                .ctime = {-1, 1}};
    struct store_inode too_large = inode;
    too_large.size++;
    store_lock(f->store);
    assert_ok(store_inode_put(f->store, &inode));
    assert_int_equal(store_inode_put(f->store, &too_large), -EINVAL);
    assert_int_equal(store_inode_get(f->store, ino + 1, &too_large), -ENOENT);
    store_unlock(f->store);
    assert_int_equal(store_inode_destroy(f->store, ino), -EBUSY);
    assert_ok(fixture_fill(f->store, ino, STORE_FILE_MAX / BLOCK_BYTES - 1, 1, false));
    inode.blocks = 1;
    reopen(f);
    struct store_inode loaded = fixture_inode(f->store, ino);
    assert_memory_equal(&loaded, &inode, sizeof(inode));
}

static void numbers_are_never_used_twice(void **state)
{
    struct fixture *f = *state;
    uint64_t ino = fixture_make(f->store, STORE_ROOT, "link", S_IFLNK);
    assert_ok(store_inode_destroy(f->store, fixture_unlink(f->store, STORE_ROOT, "link")));
    reopen(f);
    assert_true(fixture_make(f->store, STORE_ROOT, "link", S_IFLNK) > ino);
}

static void names_and_targets_are_any_bytes(void **state)
{
    struct fixture *f = *state;
    char longest[STORE_TARGET_MAX + 2] = "", target[STORE_TARGET_MAX + 1];
    memset(longest, 0xff, STORE_NAME_MAX);
    const char *names[] = {"1", "01", "1.0", "a", "A", "a ", "'; --", "\xc3\x28\n", "...", longest};
    for (size_t i = 0; i < ARRAY_COUNT(names); i++)
        fixture_make(f->store, STORE_ROOT, names[i], S_IFREG);
    reopen(f);
    for (size_t i = 0; i < ARRAY_COUNT(names); i++)
        assert_int_equal(fixture_find(f->store, STORE_ROOT, names[i]), 2 + i);

    struct store_inode link = {.mode = S_IFLNK, .size = STORE_TARGET_MAX};
    memset(longest, 0xfe, STORE_TARGET_MAX + 1);
    store_lock(f->store);
    assert_int_equal(store_entry_set(f->store, STORE_ROOT, longest, 2, S_IFREG), -ENAMETOOLONG);
    assert_int_equal(store_entry_set(f->store, STORE_ROOT, "a/b", 2, S_IFREG), -EINVAL);
    assert_int_equal(store_entry_remove(f->store, STORE_ROOT, "absent"), -ENOENT);
    assert_int_equal(store_inode_create(f->store, &link, longest), -ENAMETOOLONG);
    longest[STORE_TARGET_MAX] = 0;
    assert_ok(store_inode_create(f->store, &link, longest));
    assert_ok(store_inode_target(f->store, link.ino, target));
    assert_string_equal(target, longest);
    store_unlock(f->store);
}

struct listing {
    uint64_t cookie, ino;
    int room;
    uint8_t seen[4096];
};

static bool take_entry(void *context, const struct store_entry *entry)
{
    struct listing *listing = context;
    assert_true(entry->cookie > max_u64(listing->cookie, 2));
    assert_int_equal(entry->type, S_IFREG);
    listing->cookie = entry->cookie;
    listing->ino = entry->ino;
    listing->seen[entry->ino]++;
    return --listing->room > 0;
}

static void list_some(struct store *store, struct listing *listing, int room)
{
    listing->room = room;
    store_lock(store);
    assert_ok(store_entry_list(store, STORE_ROOT, listing->cookie, take_entry, listing));
    store_unlock(store);
}

static void a_listing_survives_changes(void **state)
{
    struct fixture *f = *state;
    enum {
        STEADY = 1000
    };
    struct random random = {1};
    struct listing listing = {0};
    uint64_t made = 0;
    for (; made < 2 * STEADY; made++)
        fixture_make(f->store, STORE_ROOT, fixture_name(hash_mix(made)).text, S_IFREG);
    while (listing.room == 0) {
        list_some(f->store, &listing, 7);
        struct name name = fixture_name(hash_mix(2 * random_below(&random, STEADY) + 1));
        if (fixture_find(f->store, STORE_ROOT, name.text))
            fixture_unlink(f->store, STORE_ROOT, name.text);
        fixture_make(f->store, STORE_ROOT, fixture_name(hash_mix(made++)).text, S_IFREG);
        if (made % 100 == 0)
            reopen(f);
    }
    for (uint64_t i = 0; i < made; i++)
        assert_in_range(listing.seen[2 + i], i < 2 * STEADY && i % 2 == 0, 1);
}

static void a_replaced_name_keeps_its_place(void **state)
{
    struct fixture *f = *state;
    uint64_t old = fixture_make(f->store, STORE_ROOT, "a", S_IFREG);
    uint64_t new = fixture_make(f->store, STORE_ROOT, "b", S_IFREG);
    struct listing before = {0}, after = {0};
    list_some(f->store, &before, 1);
    store_lock(f->store);
    assert_ok(store_entry_set(f->store, STORE_ROOT, "a", new, S_IFREG));
    assert_ok(store_entry_set(f->store, STORE_ROOT, "b", old, S_IFREG));
    store_unlock(f->store);
    list_some(f->store, &after, 1);
    assert_int_equal(after.cookie, before.cookie);
    assert_int_equal(after.ino, new);
    after.cookie = UINT64_MAX;
    list_some(f->store, &after, 1);
    assert_int_equal(after.room, 1);
}

static bool count_name(void *context, const char *name)
{
    *(size_t *)context += strlen(name) + 1;
    return true;
}

static void xattrs_hold_empty_and_large_values(void **state)
{
    struct fixture *f = *state;
    static uint8_t value[STORE_XATTR_MAX + 1], loaded[STORE_XATTR_MAX];
    for (size_t i = 0; i < sizeof(value); i++)
        value[i] = (uint8_t)hash_mix(i);
    uint64_t ino = fixture_make(f->store, STORE_ROOT, "file", S_IFREG);
    store_lock(f->store);
    assert_ok(store_xattr_set(f->store, ino, "user.empty", NULL, 0));
    assert_ok(store_xattr_set(f->store, ino, "user.large", "old", 3));
    assert_ok(store_xattr_set(f->store, ino, "user.large", value, STORE_XATTR_MAX));
    assert_int_equal(store_xattr_set(f->store, ino, "user.large", value, sizeof(value)), -E2BIG);
    store_unlock(f->store);
    reopen(f);
    size_t listed = 0;
    store_lock(f->store);
    assert_int_equal(store_xattr_get(f->store, ino, "user.empty", loaded, 1), 0);
    assert_int_equal(store_xattr_get(f->store, ino, "user.large", NULL, 0), STORE_XATTR_MAX);
    assert_int_equal(store_xattr_get(f->store, ino, "user.large", loaded, 9), -ERANGE);
    assert_int_equal(store_xattr_get(f->store, ino, "user.large", loaded, sizeof(loaded)),
                     STORE_XATTR_MAX);
    assert_memory_equal(loaded, value, sizeof(loaded));
    assert_ok(store_xattr_list(f->store, ino, count_name, &listed));
    assert_int_equal(listed, sizeof("user.empty") + sizeof("user.large"));
    assert_ok(store_xattr_remove(f->store, ino, "user.empty"));
    assert_int_equal(store_xattr_remove(f->store, ino, "user.empty"), -ENODATA);
    store_unlock(f->store);

    /* More than one hold's worth; the checker would find any that outlived the inode. */
    for (uint64_t i = 0; i < 40; i++) {
        store_lock(f->store);
        assert_ok(store_xattr_set(f->store, ino, fixture_name(i).text, value, i));
        store_unlock(f->store);
    }
    assert_ok(store_inode_destroy(f->store, fixture_unlink(f->store, STORE_ROOT, "file")));
}

static int put_model(struct store *store, const char *name, uint8_t fill, size_t size)
{
    static uint8_t value[STORE_MODEL_MAX + 1];
    memset(value, fill, size);
    store_lock(store);
    int status = store_model_put(store, name, value, size);
    store_unlock(store);
    return status;
}

static void assert_model(struct store *store, const char *name, uint8_t fill, size_t expected)
{
    void *bytes;
    size_t size;
    store_lock(store);
    assert_ok(store_model_get(store, name, &bytes, &size));
    assert_int_equal(store_model_get(store, "absent", &bytes, &size), -ENOENT);
    store_unlock(store);
    assert_int_equal(size, expected);
    for (size_t i = 0; i < size; i++)
        assert_int_equal(((uint8_t *)bytes)[i], fill);
    free(bytes);
}

static void models_keep_to_their_share(void **state)
{
    struct fixture *f = *state;
    assert_int_equal(put_model(f->store, "large", 1, STORE_MODEL_MAX + 1), -E2BIG);
    assert_ok(put_model(f->store, "empty", 0, 0));
    assert_ok(put_model(f->store, "small", 2, 64 * KIB));
    for (uint8_t fill = 3; fill <= 9; fill++)
        assert_ok(put_model(f->store, "large", fill, STORE_MODEL_MAX));
    assert_int_equal(put_model(f->store, "small", 1, STORE_MODEL_MAX), -ENOSPC);
    assert_ok(put_model(f->store, "rest", 1, 176 * KIB));
    assert_int_equal(put_model(f->store, "more", 1, 0), -ENOSPC);
    reopen(f);
    assert_model(f->store, "empty", 0, 0);
    assert_model(f->store, "small", 2, 64 * KIB);
    assert_model(f->store, "large", 9, STORE_MODEL_MAX);
    assert_true(fixture_usage(f->store).inodes_free >= f->device->size / (16 * KIB));
}

static void a_full_database_replaces_a_model_but_takes_no_new_one(void **state)
{
    (void)state;
    struct fixture f;
    fixture_create(&f, FORMAT_IMAGE_MIN, 0);
    assert_ok(put_model(f.store, "old", 1, 64 * KIB));
    uint64_t made = 0;
    while (fixture_make(f.store, STORE_ROOT, fixture_name(made).text, S_IFREG))
        made++;
    assert_true(made >= FORMAT_IMAGE_MIN / (16 * KIB));
    assert_int_equal(put_model(f.store, "new", 2, 100), -ENOSPC);
    assert_ok(put_model(f.store, "old", 3, 64 * KIB));
    assert_model(f.store, "old", 3, 64 * KIB);
    fixture_destroy(&f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(inodes_keep_extreme_values, setup, teardown),
        cmocka_unit_test_setup_teardown(numbers_are_never_used_twice, setup, teardown),
        cmocka_unit_test_setup_teardown(names_and_targets_are_any_bytes, setup, teardown),
        cmocka_unit_test_setup_teardown(a_listing_survives_changes, setup, teardown),
        cmocka_unit_test_setup_teardown(a_replaced_name_keeps_its_place, setup, teardown),
        cmocka_unit_test_setup_teardown(xattrs_hold_empty_and_large_values, setup, teardown),
        cmocka_unit_test_setup_teardown(models_keep_to_their_share, setup, teardown),
        cmocka_unit_test(a_full_database_replaces_a_model_but_takes_no_new_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
