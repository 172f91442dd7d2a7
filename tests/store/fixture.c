#include "fixture.h"

#include "store/check.h"
#include "store/db.h"

#include <inttypes.h>

void fixture_create(struct fixture *fixture, uint64_t size, uint64_t meta_size)
{
    struct format_options options = {.meta_size = meta_size, .uid = 12, .gid = 34};
    struct superblock_damage damage;
    struct error error;
    assert_ok(memory_device_create(size, 512, &fixture->memory));
    assert_ok(fault_create(fixture->memory, &fixture->device));
    if (format_device(fixture->device, &options, &error) < 0)
        fail_msg("%s", error.text);
    assert_ok(superblock_read(fixture->device, &fixture->super, &damage, NULL));
    fixture_open(fixture);
}

void fixture_destroy(struct fixture *fixture)
{
    if (fixture->store) {
        fixture_close(fixture);
        fixture_assert_clean(fixture->device);
    }
    device_close(fixture->device);
}

void fixture_open(struct fixture *fixture)
{
    struct error error;
    if (store_open(fixture->device, &fixture->store, &error) < 0)
        fail_msg("%s", error.text);
}

void fixture_close(struct fixture *fixture)
{
    assert_ok(store_close(fixture->store));
    fixture->store = NULL;
}

void fixture_crash(struct fixture *fixture, uint64_t seed)
{
    if (!fault_is_cut(fixture->device))
        fault_cut_at(fixture->device, 1);
    store_close(fixture->store);
    fixture->store = NULL;
    assert_ok(fault_restore(fixture->device, seed));
    fault_cut_at(fixture->device, 0);
}

void fixture_refused(struct device *device, int code, const char *words)
{
    uint64_t writes = device->counters.writes;
    struct store *store;
    struct error error;
    assert_int_equal(store_open(device, &store, &error), code);
    assert_contains(error.text, words);
    assert_contains(error.text, device->name);
    assert_int_equal(device->counters.writes, writes);
}

static void reject_finding(void *context, const struct check_finding *finding)
{
    (void)context;
    fail_msg("%s: %s", finding->name, finding->text);
}

void fixture_assert_clean(struct device *device)
{
    struct check_options options = {.report = reject_finding};
    struct check_result result;
    assert_ok(check_device(device, &options, &result, NULL));
    assert_int_equal(result.findings, 0);
}

static int keep_number(void *context, int count, char **columns, char **names)
{
    (void)names;
    *(uint64_t *)context = count > 0 && columns[0] ? strtoull(columns[0], NULL, 10) : 0;
    return 0;
}

uint64_t fixture_sql(struct fixture *fixture, const char *sql)
{
    struct db db;
    struct superblock_damage damage;
    uint64_t number = 0;
    assert_ok(superblock_read(fixture->device, &fixture->super, &damage, NULL));
    assert_ok(db_init(&db, fixture->device, &fixture->super));
    assert_ok(db_find_log(&db));
    assert_ok(db_open(&db));
    if (sqlite3_exec(db.sqlite, sql, keep_number, &number, NULL) != SQLITE_OK)
        fail_msg("%s: %s", sql, sqlite3_errmsg(db.sqlite));
    assert_ok(db_checkpoint(&db));
    db_close(&db);
    return number;
}

uint64_t fixture_page_offset(const struct fixture *fixture, uint64_t page)
{
    return (fixture->super.database[0].start + page - 1) * BLOCK_BYTES;
}

void fixture_flip(struct fixture *fixture, uint64_t offset)
{
    uint8_t byte;
    assert_ok(memory_device_peek(fixture->memory, &byte, 1, offset));
    byte ^= 0x10;
    assert_ok(memory_device_poke(fixture->memory, &byte, 1, offset));
}

uint64_t fixture_make(struct store *store, uint64_t dir, const char *name, uint32_t mode)
{
    struct store_inode parent, inode = {.mode = mode, .nlink = 1};
    const char *target = S_ISLNK(mode) ? "target" : NULL;
    inode.size = target ? strlen(target) : 0;
    if (S_ISDIR(mode))
        inode = (struct store_inode){.mode = mode, .nlink = 2, .size = BLOCK_BYTES, .parent = dir};
    store_lock(store);
    if (store_check_room(store, 0) == 0) {
        assert_ok(store_inode_create(store, &inode, target));
        assert_ok(store_entry_set(store, dir, name, inode.ino, mode & S_IFMT));
        assert_ok(store_inode_get(store, dir, &parent));
        parent.nlink += S_ISDIR(mode);
        assert_ok(store_inode_put(store, &parent));
    }
    store_unlock(store);
    return inode.ino;
}

int fixture_fill(struct store *store, uint64_t ino, uint64_t first, uint32_t count, bool unwritten)
{
    while (count > 0) {
        int status = store_reserve(store, count, STORE_META_EXTENT);
        if (status < 0)
            return status;
        struct extent extent = {.logical = first, .unwritten = unwritten};
        struct store_inode inode;
        assert_ok(store_allocate(store, 0, count, &extent));
        first += extent.count;
        count -= extent.count;
        store_lock(store);
        assert_ok(store_extent_add(store, ino, &extent));
        assert_ok(store_inode_get(store, ino, &inode));
        inode.blocks += extent.count;
        inode.size = max_u64(inode.size, unwritten ? 0 : first * BLOCK_BYTES);
        assert_ok(store_inode_put(store, &inode));
        store_unlock(store);
        store_unreserve(store, count, STORE_META_EXTENT);
    }
    return 0;
}

void fixture_punch(struct store *store, uint64_t ino, uint64_t first, uint64_t end)
{
    while (end > first && !store_failed(store)) {
        struct store_inode inode;
        uint64_t freed;
        store_lock(store);
        assert_ok(store_extent_remove(store, ino, first, &end, &freed));
        assert_ok(store_inode_get(store, ino, &inode));
        inode.blocks -= freed;
        assert_ok(store_inode_put(store, &inode));
        store_unlock(store);
    }
}

uint64_t fixture_unlink(struct store *store, uint64_t dir, const char *name)
{
    struct store_inode inode;
    uint64_t ino;
    store_lock(store);
    assert_ok(store_entry_find(store, dir, name, &ino));
    assert_ok(store_entry_remove(store, dir, name));
    assert_ok(store_inode_get(store, ino, &inode));
    inode.nlink = 0;
    assert_ok(store_inode_put(store, &inode));
    store_unlock(store);
    return ino;
}

uint64_t fixture_find(struct store *store, uint64_t dir, const char *name)
{
    uint64_t ino = 0;
    store_lock(store);
    int status = store_entry_find(store, dir, name, &ino);
    store_unlock(store);
    assert_true(status == 0 || status == -ENOENT);
    return status == 0 ? ino : 0;
}

struct store_inode fixture_inode(struct store *store, uint64_t ino)
{
    struct store_inode inode;
    store_lock(store);
    assert_ok(store_inode_get(store, ino, &inode));
    store_unlock(store);
    return inode;
}

struct store_usage fixture_usage(struct store *store)
{
    struct store_usage usage;
    store_usage(store, &usage);
    return usage;
}

struct name fixture_name(uint64_t number)
{
    struct name name;
    snprintf(name.text, sizeof(name.text), "some-file-%020" PRIu64, number);
    return name;
}
