/* Images whose data space or metadata is full. */
#include "rig.h"

#include <stdio.h>

#define HOLE (4 * BLOCK_BYTES)

struct name {
    char text[40];
};

static struct name numbered(unsigned number)
{
    struct name name;
    snprintf(name.text, sizeof(name.text), "a file with the number %06u", number);
    return name;
}

/* Appends 'f' to the open file until it is refused, and returns how much it took. */
static uint64_t fill_data(struct rig *rig)
{
    uint64_t start = rig_size(rig), end = start;
    ssize_t written;
    while ((written = rig_write(rig, 'f', 50000, end)) > 0)
        end += (uint64_t)written;
    assert_int_equal(written, -ENOSPC);
    assert_int_equal(rig_size(rig), end);
    assert_int_equal(rig_free_blocks(rig), 0);
    return end - start;
}

/* Makes files until it is refused, and returns how many. */
static unsigned fill_metadata(struct rig *rig)
{
    unsigned count = 0;
    int result;
    while ((result = rig_make(rig, numbered(count).text)) == 0)
        count++;
    assert_int_equal(result, -ENOSPC);
    return count;
}

static void every_write_that_a_full_image_took_is_kept(void **state)
{
    struct rig *rig = *state;
    uint64_t room = rig_free_blocks(rig) * BLOCK_BYTES;
    assert_int_equal(fill_data(rig), room);
    assert_int_equal(fs_fallocate(rig->fs, rig->file, 0, 0, rig_size(rig) + 1), -ENOSPC);
    assert_int_equal(rig_make(rig, "empty"), 0);
    assert_int_equal(rig_write(rig, 'b', RIG_FILE_BYTES, 0), RIG_FILE_BYTES);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), 0);
    rig_crash(rig);
    assert_int_equal(rig_size(rig), RIG_FILE_BYTES + room);
    rig_assert_holds(rig, 'b', RIG_FILE_BYTES, 0);
    rig_assert_holds(rig, 'f', room, RIG_FILE_BYTES);
}

static void preallocated_blocks_can_be_written_on_a_full_image(void **state)
{
    struct rig *rig = *state;
    uint64_t room = rig_free_blocks(rig) * BLOCK_BYTES;
    assert_int_equal(fs_fallocate(rig->fs, rig->file, FALLOC_FL_KEEP_SIZE, RIG_FILE_BYTES, room),
                     0);
    assert_int_equal(rig_free_blocks(rig), 0);
    assert_int_equal(fill_data(rig), room);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), 0);
}

static void freed_blocks_can_be_used_at_once(void **state)
{
    struct rig *rig = *state;
    struct fs_file *first = rig->file;
    uint64_t first_ino = rig->ino;
    rig_open(rig, "filler");
    fill_data(rig);

    assert_int_equal(fs_fallocate(rig->fs, first, RIG_PUNCH, HOLE, HOLE), 0);
    assert_int_equal(fill_data(rig), HOLE);

    struct stat shorter = {.st_size = RIG_FILE_BYTES - HOLE};
    assert_int_equal(fs_setattr(rig->fs, first_ino, FS_SET_SIZE, &shorter), 0);
    assert_int_equal(fs_fallocate(rig->fs, rig->file, 0, rig_size(rig), HOLE), 0);

    assert_int_equal(fs_unlink(rig->fs, FS_ROOT, "file"), 0);
    assert_int_equal(fill_data(rig), 0);
    fs_close(rig->fs, first);
    assert_int_equal(fill_data(rig), RIG_FILE_BYTES - 2 * HOLE);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), 0);
}

static void full_metadata_refuses_the_call_that_would_add_to_it(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(rig_write(rig, 'b', BLOCK_BYTES, MIB), BLOCK_BYTES);
    assert_true(fill_metadata(rig) >= FORMAT_IMAGE_MIN / (16 * KIB));

    struct fs_entry entry;
    struct fs_node directory = {.mode = S_IFDIR | 0755};
    assert_int_equal(fs_make(rig->fs, FS_ROOT, "new", &directory, &entry), -ENOSPC);
    assert_int_equal(fs_link(rig->fs, rig->ino, FS_ROOT, "new", &entry), -ENOSPC);
    assert_int_equal(fs_rename(rig->fs, FS_ROOT, "file", FS_ROOT, "new", 0), -ENOSPC);
    assert_int_equal(fs_setxattr(rig->fs, rig->ino, "user.new", "value", 5, 0), -ENOSPC);
    assert_int_equal(rig_write(rig, 'b', BLOCK_BYTES, 2 * MIB), -ENOSPC);
    assert_int_equal(fs_fallocate(rig->fs, rig->file, 0, 2 * MIB, BLOCK_BYTES), -ENOSPC);

    assert_int_equal(rig_write(rig, 'c', BLOCK_BYTES, 0), BLOCK_BYTES);
    assert_int_equal(fs_sync(rig->fs), 0);
    rig_crash(rig);
    rig_assert_holds(rig, 'b', BLOCK_BYTES, MIB);
    rig_assert_holds(rig, 'c', BLOCK_BYTES, 0);
}

static void deleting_makes_room_in_full_metadata(void **state)
{
    struct rig *rig = *state;
    unsigned count = fill_metadata(rig);
    assert_int_equal(fs_unlink(rig->fs, FS_ROOT, numbered(0).text), 0);
    assert_int_equal(rig_make(rig, numbered(0).text), 0);
    assert_int_equal(fs_rename(rig->fs, FS_ROOT, numbered(0).text, FS_ROOT, numbered(1).text, 0),
                     0);
    for (unsigned i = 1; i < count; i++)
        assert_int_equal(fs_unlink(rig->fs, FS_ROOT, numbered(i).text), 0);
    assert_true(fill_metadata(rig) >= count * 9 / 10);
}

/* The largest values take the most bytes wherever numbers have a variable length. */
static void attributes_can_change_in_full_metadata(void **state)
{
    (void)state;
    struct rig *rig = rig_create(&(struct format_options){.size = 16 * MIB, .meta_size = 3 * MIB},
                                 512, &image_config);
    for (unsigned i = fill_metadata(rig); i-- > 0;) {
        rig_open(rig, numbered(i).text);
        struct timespec late = {INT64_C(1) << 33, 999999999};
        struct stat stat = {.st_uid = UINT32_MAX - 1,
                            .st_gid = UINT32_MAX - 1,
                            .st_size = 15 * TIB,
                            .st_atim = late,
                            .st_mtim = late};
        unsigned fields = FS_SET_UID | FS_SET_GID | FS_SET_SIZE | FS_SET_ATIME | FS_SET_MTIME;
        assert_int_equal(fs_setattr(rig->fs, rig->ino, fields, &stat), 0);
        fs_close(rig->fs, rig->file);
    }
    rig_destroy(rig, 0);
}

static void extents_that_fill_the_metadata_are_refused_at_the_write(void **state)
{
    (void)state;
    struct rig *rig = rig_create(&(struct format_options){.size = 48 * MIB, .meta_size = 512 * KIB},
                                 512, &image_config);
    rig_open(rig, "file");
    uint64_t free_blocks = rig_free_blocks(rig), count = 0;
    ssize_t written;
    while ((written = rig_write(rig, 'b', 1, count * GIB)) == 1)
        count++;
    assert_int_equal(written, -ENOSPC);
    assert_true(rig_free_blocks(rig) > 0);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), 0);
    rig_crash(rig);
    for (uint64_t i = 0; i < count; i++)
        rig_assert_holds(rig, 'b', 1, i * GIB);

    assert_int_equal(rig_truncate(rig, 0), 0);
    assert_int_equal(rig_free_blocks(rig), free_blocks);
    assert_int_equal(rig_write(rig, 'c', MIB, 0), MIB);
    rig_destroy(rig, 0);
}

static void only_a_punch_that_splits_an_extent_needs_metadata_room(void **state)
{
    struct rig *rig = *state;
    fill_metadata(rig);
    assert_int_equal(fs_fallocate(rig->fs, rig->file, RIG_PUNCH, HOLE - 10, HOLE + 20), -ENOSPC);
    assert_int_equal(fs_fallocate(rig->fs, rig->file, FALLOC_FL_ZERO_RANGE, HOLE, HOLE), -ENOSPC);
    rig_assert_holds(rig, 'a', RIG_FILE_BYTES, 0);

    assert_int_equal(fs_fallocate(rig->fs, rig->file, RIG_PUNCH, 0, HOLE + 10), 0);
    assert_int_equal(rig_truncate(rig, 2 * HOLE + 10), 0);
    assert_int_equal(rig_truncate(rig, RIG_FILE_BYTES), 0);
    assert_int_equal(fs_fsync(rig->fs, rig->file, false), 0);
    rig_crash(rig);
    rig_assert_holds(rig, 0, HOLE + 10, 0);
    rig_assert_holds(rig, 'a', HOLE, HOLE + 10);
    rig_assert_holds(rig, 0, RIG_FILE_BYTES - 2 * HOLE - 10, 2 * HOLE + 10);
}

static void punching_until_the_metadata_is_full_leaves_it_writable(void **state)
{
    (void)state;
    struct rig *rig = rig_create(&(struct format_options){.size = 48 * MIB, .meta_size = 512 * KIB},
                                 512, &image_config);
    rig_open(rig, "file");
    uint64_t size = rig_free_blocks(rig) * BLOCK_BYTES;
    assert_int_equal(fs_fallocate(rig->fs, rig->file, 0, 0, size), 0);
    int result = 0;
    for (uint64_t at = BLOCK_BYTES; at < size && result == 0; at += 2 * BLOCK_BYTES)
        result = fs_fallocate(rig->fs, rig->file, RIG_PUNCH, at, BLOCK_BYTES);
    assert_int_equal(result, -ENOSPC);
    assert_int_equal(fs_fallocate(rig->fs, rig->file, RIG_PUNCH, 0, size), 0);
    assert_int_equal(rig_free_blocks(rig) * BLOCK_BYTES, size);
    rig_destroy(rig, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(every_write_that_a_full_image_took_is_kept),
        rig_test(preallocated_blocks_can_be_written_on_a_full_image),
        rig_test(freed_blocks_can_be_used_at_once),
        rig_test(full_metadata_refuses_the_call_that_would_add_to_it),
        rig_test(deleting_makes_room_in_full_metadata),
        cmocka_unit_test(attributes_can_change_in_full_metadata),
        cmocka_unit_test(extents_that_fill_the_metadata_are_refused_at_the_write),
        rig_test(only_a_punch_that_splits_an_extent_needs_metadata_room),
        cmocka_unit_test(punching_until_the_metadata_is_full_leaves_it_writable),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
