/* Through fs/: how many files the default holds, and that no work grows with their number. */
#include "base/hash.h"
#include "fixture.h"
#include "fs/fs.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sqlite3.h>

#define SAMPLES 100

static sqlite3 *connection;

static int note_connection(sqlite3 *opened, const char **message, const void *routines)
{
    (void)message;
    (void)routines;
    connection = opened;
    return SQLITE_OK;
}

/* What SQLite's statements have done since the last call. */
static uint64_t take_count(int counter)
{
    uint64_t total = 0;
    for (sqlite3_stmt *each = NULL; (each = sqlite3_next_stmt(connection, each));)
        total += (uint64_t)sqlite3_stmt_status(each, counter, true);
    return total;
}

static struct device *create_image(uint64_t size)
{
    struct device *device;
    assert_ok(memory_device_create(size, 512, &device));
    assert_ok(format_device(device, &(struct format_options){0}, NULL));
    return device;
}

static struct fs *start(struct device *device)
{
    struct fs *fs;
    struct fs_config config = {.cache_size = 4 * MIB, .fine_max = 2048, .policy = POLICY_LRU};
    assert_ok(sqlite3_auto_extension((void (*)(void))note_connection));
    assert_ok(fs_start(device, &config, &fs, NULL));
    return fs;
}

struct hex {
    char text[STORE_NAME_MAX + 1];
};

/* Like the names in a store of hashes, which come in no order and so fill pages worst. */
static struct hex hex_name(uint64_t number, int length)
{
    struct hex name;
    memset(name.text, 'f', sizeof(name.text));
    snprintf(name.text, sizeof(name.text), "%016" PRIx64, hash_mix(number + 1));
    name.text[16] = 'f';
    name.text[length] = 0;
    return name;
}

static uint64_t make(struct fs *fs, uint64_t dir, const char *name, mode_t mode)
{
    struct fs_entry entry;
    assert_ok(fs_make(fs, dir, name, &(struct fs_node){.mode = mode}, &entry));
    return entry.stat.st_ino;
}

/* Writes a byte to every other block. */
static void write_blocks(struct fs *fs, uint64_t ino, uint64_t first, uint64_t count)
{
    struct fs_file *file;
    assert_ok(fs_open(fs, ino, O_WRONLY, &file));
    for (uint64_t i = first; i < first + count; i++)
        assert_int_equal(fs_pwrite(fs, file, "x", 1, 2 * i * BLOCK_BYTES), 1);
    fs_close(fs, file);
}

static void the_default_holds_a_file_per_16_kib(void **state)
{
    (void)state;
    static const struct {
        uint64_t size, dirs;
        int name_length;
    } cases[] = {
        {FORMAT_IMAGE_MIN, 1, 64}, {16 * MIB, 20, 64}, {256 * MIB, 1, 64}, {512 * MIB, 256, 64}};
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        struct device *device = create_image(cases[i].size);
        struct fs *fs = start(device);
        uint64_t dirs[256];
        for (uint64_t dir = 0; dir < cases[i].dirs; dir++)
            dirs[dir] = make(fs, FS_ROOT, fixture_name(dir).text, S_IFDIR);
        for (uint64_t file = 0; file < cases[i].size / (16 * KIB); file++) {
            uint64_t ino = make(fs, dirs[file % cases[i].dirs],
                                hex_name(file, cases[i].name_length).text, S_IFREG);
            write_blocks(fs, ino, 0, 1);
            fs_forget(fs, ino, 1);
        }
        assert_ok(fs_stop(fs));
        fixture_assert_clean(device);
        device_close(device);
    }
}

static bool take_ten(void *context, const char *name, const struct stat *stat, bool referenced,
                     uint64_t cookie)
{
    (void)name;
    (void)stat;
    (void)referenced;
    (void)cookie;
    return ++*(int *)context < 10;
}

/* One of each kind of operation, on an old file and a new one. */
static void operate(struct fs *fs, uint64_t number, uint64_t fragmented)
{
    struct fs_entry entry;
    struct hex name = hex_name(number, 20);
    char bytes[STORE_TARGET_MAX + 1];
    assert_ok(fs_lookup(fs, FS_ROOT, name.text, &entry));
    assert_true(fs_listxattr(fs, entry.stat.st_ino, false, bytes, sizeof(bytes)) > 0);
    assert_int_equal(fs_getxattr(fs, entry.stat.st_ino, "user.a", bytes, sizeof(bytes)), 1);
    assert_ok(fs_setxattr(fs, entry.stat.st_ino, "user.a", "c", 1, 0));
    assert_ok(fs_list(fs, FS_ROOT, 3 + number, false, take_ten, &(int){0}));
    uint64_t ino = make(fs, FS_ROOT, "new", S_IFREG);
    write_blocks(fs, ino, 0, 1);
    assert_ok(fs_rename(fs, FS_ROOT, "new", FS_ROOT, name.text, 0));
    fs_forget(fs, entry.stat.st_ino, 1);
    fs_forget(fs, ino, 1);

    struct fs_node link = {.mode = S_IFLNK, .target = "t"};
    assert_ok(fs_make(fs, FS_ROOT, "link", &link, &entry));
    assert_ok(fs_readlink(fs, entry.stat.st_ino, bytes));
    assert_ok(fs_unlink(fs, FS_ROOT, "link"));
    fs_forget(fs, entry.stat.st_ino, 1);

    struct fs_file *file;
    assert_ok(fs_open(fs, fragmented, O_WRONLY, &file));
    assert_ok(fs_fallocate(fs, file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                           2 * number * BLOCK_BYTES, BLOCK_BYTES));
    fs_close(fs, file);
    write_blocks(fs, fragmented, number, 1);
    assert_ok(fs_sync(fs));
}

struct cost {
    uint64_t start_steps, start_bytes, operation_steps;
};

/* With `count` files in one directory, and as many extents in one file. */
static struct cost cost_at(uint64_t count)
{
    struct device *device = create_image(GIB);
    struct fs *fs = start(device);
    for (uint64_t i = 0; i < count; i++) {
        uint64_t ino = make(fs, FS_ROOT, hex_name(i, 20).text, S_IFREG);
        assert_ok(fs_setxattr(fs, ino, "user.a", "b", 1, 0));
        write_blocks(fs, ino, 0, 1);
        fs_forget(fs, ino, 1);
    }
    assert_ok(fs_stop(fs));

    uint64_t bytes = device->counters.read_bytes;
    fs = start(device);
    struct cost cost = {.start_steps = take_count(SQLITE_STMTSTATUS_VM_STEP),
                        .start_bytes = device->counters.read_bytes - bytes};
    uint64_t fragmented = make(fs, FS_ROOT, "fragmented", S_IFREG);
    write_blocks(fs, fragmented, 0, count);
    assert_ok(fs_sync(fs));
    take_count(SQLITE_STMTSTATUS_VM_STEP);
    take_count(SQLITE_STMTSTATUS_FULLSCAN_STEP);
    for (uint64_t i = 0; i < SAMPLES; i++)
        operate(fs, i * (count / SAMPLES), fragmented);
    cost.operation_steps = take_count(SQLITE_STMTSTATUS_VM_STEP);
    assert_int_equal(take_count(SQLITE_STMTSTATUS_FULLSCAN_STEP), 0);
    assert_int_equal(take_count(SQLITE_STMTSTATUS_SORT), 0);
    assert_int_equal(take_count(SQLITE_STMTSTATUS_AUTOINDEX), 0);
    assert_ok(fs_stop(fs));
    device_close(device);
    return cost;
}

static void ten_times_the_size_takes_the_same_steps(void **state)
{
    (void)state;
    struct cost small = cost_at(1000), large = cost_at(10000);
    assert_true(small.start_steps > 0 && small.operation_steps > 0);
    assert_int_equal(large.start_steps, small.start_steps);
    assert_in_range(large.start_bytes, 1, 64 * KIB);
    assert_in_range(large.operation_steps, 1, small.operation_steps * 21 / 20);
}

/* More pages than SQLite's cache holds, and fewer than the copies under it. */
static void a_large_directory_is_not_read_back(void **state)
{
    (void)state;
    struct device *device = create_image(2 * GIB);
    struct fs *fs = start(device);
    uint64_t reads = device->counters.reads;
    for (uint64_t i = 0; i < 15000; i++)
        fs_forget(fs, make(fs, FS_ROOT, hex_name(i, STORE_NAME_MAX).text, S_IFREG), 1);
    for (uint64_t i = 0; i < 15000; i++)
        assert_ok(fs_unlink(fs, FS_ROOT, hex_name(i, STORE_NAME_MAX).text));
    assert_ok(fs_stop(fs));
    assert_in_range(device->counters.reads - reads, 0, 50);
    fixture_assert_clean(device);
    device_close(device);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_default_holds_a_file_per_16_kib),
        cmocka_unit_test(ten_times_the_size_takes_the_same_steps),
        cmocka_unit_test(a_large_directory_is_not_read_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
