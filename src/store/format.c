#include "store/format.h"

#include "base/clock.h"
#include "base/size.h"
#include "store/free_table.h"
#include "store/rows.h"
#include "store/space.h"

#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>

#define BYTES_PER_FILE (16 * KIB)
#define DATA_MIN MIB

static uint64_t default_meta_size(uint64_t size)
{
    uint64_t needed = SUPERBLOCK_DATABASE_MIN + size / BYTES_PER_FILE * SPACE_FILE_BYTES;
    needed += min_u64(needed / (SPACE_MODEL_SHARE - 1), SPACE_MODELS_MAX);
    return needed + needed / (SPACE_MARGIN_SHARE - 1);
}

/* Room for the largest commit, and beyond it for as many as go between two checkpoints. */
static uint64_t log_blocks(uint64_t size, uint64_t pages)
{
    return div_up(wal_commit_bytes(pages) + clamp_u64(size / 128, 256 * KIB, 24 * MIB),
                  BLOCK_BYTES);
}

static int check_options(const struct format_options *options, struct error *error)
{
    if (options->size < FORMAT_IMAGE_MIN || options->size > SUPERBLOCK_IMAGE_MAX)
        return error_set(
            error, -EINVAL, "a size of %s is too %s; an image takes from %s to %s",
            size_format(options->size).text, options->size < FORMAT_IMAGE_MIN ? "small" : "large",
            size_format(FORMAT_IMAGE_MIN).text, size_format(SUPERBLOCK_IMAGE_MAX).text);
    if (options->meta_size && (options->meta_size < SUPERBLOCK_DATABASE_MIN ||
                               options->meta_size > SUPERBLOCK_DATABASE_MAX))
        return error_set(
            error, -EINVAL, "a metadata size of %s is out of range; give from %s to %s",
            size_format(options->meta_size).text, size_format(SUPERBLOCK_DATABASE_MIN).text,
            size_format(SUPERBLOCK_DATABASE_MAX).text);
    if (options->label && strlen(options->label) > SUPERBLOCK_LABEL_MAX)
        return error_set(error, -EINVAL, "the label is too long; give at most %d bytes",
                         SUPERBLOCK_LABEL_MAX);
    return 0;
}

int format_plan(const struct format_options *options, struct superblock *super, struct error *error)
{
    int status = check_options(options, error);
    if (status < 0)
        return status;
    uint64_t meta_size = options->meta_size ? options->meta_size : default_meta_size(options->size);
    uint64_t pages = div_up(meta_size, BLOCK_BYTES);
    *super = (struct superblock){
        .version = SUPERBLOCK_VERSION,
        .blocks = options->size / BLOCK_BYTES,
        .created = (uint64_t)clock_wall().tv_sec,
        .log = {SUPERBLOCK_END, log_blocks(options->size, pages)},
        .database_count = 1,
    };
    super->database[0] = (struct region){region_end(super->log), pages};
    if (region_end(super->database[0]) + DATA_MIN / BLOCK_BYTES > super->blocks)
        return error_set(error, -EINVAL,
                         "%s of metadata and its log leave no room for data in %s; give a smaller "
                         "metadata size or a larger image",
                         size_format(meta_size).text, size_format(options->size).text);
    if (options->label)
        memcpy(super->label, options->label, strlen(options->label));
    if (getrandom(super->uuid, sizeof(super->uuid), 0) != sizeof(super->uuid))
        return error_set(error, -EIO, "cannot make a UUID: %s", error_name(error_errno()));
    /* A version 4 UUID. */
    super->uuid[6] = (super->uuid[6] & 0x0f) | 0x40;
    super->uuid[8] = (super->uuid[8] & 0x3f) | 0x80;
    return 0;
}

static int fill_tables(struct db *db, const struct format_options *options)
{
    struct timespec now = clock_wall();
    struct store_inode root = {.ino = STORE_ROOT,
                               .mode = S_IFDIR | 0755,
                               .uid = options->uid,
                               .gid = options->gid,
                               .nlink = 2,
                               .size = BLOCK_BYTES,
                               .parent = STORE_ROOT,
                               .atime = now,
                               .mtime = now,
                               .ctime = now};
    struct counters counters = {
        .next_ino = STORE_ROOT + 1, .next_cookie = COUNTERS_FIRST_COOKIE, .inodes = 1};
    int status = rows_inode_insert(db, &root);
    if (status == 0)
        status = counters_save(db, &counters);
    struct region data[SUPERBLOCK_REGIONS + 2];
    size_t count = superblock_data_regions(&db->super, data);
    for (size_t i = 0; i < count && status == 0; i++)
        status = free_table_give(db, data[i]);
    return status;
}

static int write_database(struct device *device, const struct superblock *super,
                          const struct format_options *options, struct error *error)
{
    struct db db;
    int status = db_init(&db, device, super);
    if (status == 0)
        status = db_create(&db);
    if (status == 0)
        status = fill_tables(&db, options);
    if (status == 0)
        status = db_finish(&db);
    if (status < 0)
        error_format(error, "%s", db.error.text);
    db_close(&db);
    return status;
}

/*
 * Removes our old superblocks, and with them the signatures of most other filesystems. Btrfs signs
 * in the second part, which may be an old log of ours and so must outlast its superblocks.
 */
static int erase_head(struct device *device)
{
    size_t length = SUPERBLOCK_END * BLOCK_BYTES;
    void *zeros = device_buffer(length);
    if (!zeros)
        return -ENOMEM;
    memset(zeros, 0, length);
    int status = 0;
    for (uint64_t part = 0; part < 2 && status == 0; part++) {
        status = device_write(device, zeros, length, part * length);
        if (status == 0)
            status = device_flush(device);
    }
    free(zeros);
    return status;
}

static int write_superblocks(struct device *device, const struct superblock *super)
{
    int status = superblock_write(device, super, SUPERBLOCK_SPARE);
    if (status == 0)
        status = superblock_write(device, super, SUPERBLOCK_PRIMARY);
    return status < 0 ? status : device_flush(device);
}

static int write_image(struct device *device, const struct superblock *super,
                       const struct format_options *options, struct error *error)
{
    int status = erase_head(device);
    if (status == 0) {
        status = write_database(device, super, options, error);
        if (status < 0)
            return status;
        status = write_superblocks(device, super);
    }
    return status < 0 ? error_set(error, status, "cannot write: %s", error_name(status)) : 0;
}

int format_device(struct device *device, const struct format_options *options, struct error *error)
{
    struct format_options sized = *options;
    sized.size = options->size ? options->size : device->size;
    struct superblock super;
    int status = format_plan(&sized, &super, error);
    if (status == 0 && super.blocks * BLOCK_BYTES > device->size)
        status = error_set(error, -EINVAL, "the device has only %s; give a smaller size, or none",
                           size_format(device->size).text);
    if (status == 0)
        status = write_image(device, &super, &sized, error);
    if (status < 0)
        error_prefix(error, device->name);
    return status;
}
