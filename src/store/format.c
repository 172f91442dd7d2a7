#include "store/format.h"

#include "base/clock.h"
#include "base/size.h"
#include "store/chunk_map.h"
#include "store/free_table.h"
#include "store/pairing.h"
#include "store/rows.h"
#include "store/space.h"

#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>

#define BYTES_PER_FILE (16 * KIB)
#define DATA_MIN MIB

/* Metadata lies on the fast device, so a slow one gets less of it, and only up to a share. */
#define SLOW_BYTES_PER_FILE (128 * KIB)
#define SLOW_META_SHARE 16

/* Each chunk costs the daemon memory, so they grow rather than pass this number. */
#define CHUNK_DEFAULT (256 * KIB)
#define CHUNKS_WANTED (UINT64_C(1) << 21)

static uint64_t chunk_size(const struct format_options *options)
{
    uint64_t size = CHUNK_DEFAULT;
    while (size < SUPERBLOCK_CHUNK_MAX &&
           (options->size + options->slow_size) / size > CHUNKS_WANTED)
        size *= 2;
    return options->chunk_size ? options->chunk_size : size;
}

/* The room that the table `chunk` may come to take. */
static uint64_t chunk_table_size(const struct format_options *options)
{
    uint64_t chunks = (options->size + options->slow_size) / chunk_size(options);
    return options->slow_size ? (chunks / CHUNK_ROW_CHUNKS + 2) * CHUNK_ROW_ROOM : 0;
}

uint64_t format_meta_size(const struct format_options *options)
{
    uint64_t needed = SUPERBLOCK_DATABASE_MIN + options->size / BYTES_PER_FILE * SPACE_FILE_BYTES;
    needed += chunk_table_size(options) +
              min_u64(options->slow_size / SLOW_BYTES_PER_FILE * SPACE_FILE_BYTES,
                      options->size / SLOW_META_SHARE);
    needed += min_u64(needed / (SPACE_MODEL_SHARE - 1), SPACE_MODELS_MAX);
    return min_u64(needed + needed / (SPACE_MARGIN_SHARE - 1), SUPERBLOCK_DATABASE_MAX);
}

uint64_t format_log_blocks(uint64_t size, uint64_t pages)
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

static int check_slow_options(const struct format_options *options, struct error *error)
{
    uint64_t slow = options->slow_size, chunk = options->chunk_size;
    if (slow < FORMAT_SLOW_MIN || slow > SUPERBLOCK_IMAGE_MAX)
        return error_set(error, -EINVAL,
                         "a slow size of %s is too %s; a slow device takes from %s to %s",
                         size_format(slow).text, slow < FORMAT_SLOW_MIN ? "small" : "large",
                         size_format(FORMAT_SLOW_MIN).text, size_format(SUPERBLOCK_IMAGE_MAX).text);
    if (chunk &&
        (chunk < SUPERBLOCK_CHUNK_MIN || chunk > SUPERBLOCK_CHUNK_MAX || (chunk & (chunk - 1))))
        return error_set(error, -EINVAL,
                         "a chunk size of %s will not do; give a power of two from %s to %s",
                         size_format(chunk).text, size_format(SUPERBLOCK_CHUNK_MIN).text,
                         size_format(SUPERBLOCK_CHUNK_MAX).text);
    uint64_t least = SUPERBLOCK_DATABASE_MIN + chunk_table_size(options);
    if (options->meta_size && options->meta_size < least)
        return error_set(
            error, -EINVAL,
            "a metadata size of %s is too small for this slow device; give at least %s",
            size_format(options->meta_size).text, size_format(align_up(least, MIB)).text);
    return 0;
}

static int plan_chunks(const struct format_options *options, struct superblock *super,
                       struct error *error)
{
    uint64_t chunk = chunk_size(options);
    super->incompatible |= SUPERBLOCK_SLOW_TIER;
    super->chunk_blocks = (uint32_t)(chunk / BLOCK_BYTES);
    super->slow_blocks = options->slow_size / BLOCK_BYTES;
    if (superblock_fit_chunks(super))
        return 0;
    if ((options->size + options->slow_size) / chunk > SUPERBLOCK_CHUNKS_MAX)
        return error_set(error, -EINVAL, "chunks of %s would be too many; give a larger chunk size",
                         size_format(chunk).text);
    return error_set(error, -EINVAL,
                     "each device must have room for two chunks of %s; give larger devices or a "
                     "smaller chunk size",
                     size_format(chunk).text);
}

int format_plan(const struct format_options *options, struct superblock *super, struct error *error)
{
    int status = check_options(options, error);
    if (status == 0 && (options->slow_size || options->slow))
        status = check_slow_options(options, error);
    if (status < 0)
        return status;
    uint64_t meta_size = options->meta_size ? options->meta_size : format_meta_size(options);
    uint64_t pages = div_up(meta_size, BLOCK_BYTES);
    *super = (struct superblock){
        .version = SUPERBLOCK_VERSION,
        .blocks = options->size / BLOCK_BYTES,
        .created = (uint64_t)clock_wall().tv_sec,
        .log = {SUPERBLOCK_END, format_log_blocks(options->size, pages)},
        .database_count = 1,
    };
    super->database[0] = (struct region){region_end(super->log), pages};
    if (region_end(super->database[0]) + DATA_MIN / BLOCK_BYTES > super->blocks)
        return error_set(error, -EINVAL,
                         "%s of metadata and its log leave no room for data in %s; give a smaller "
                         "metadata size or a larger image",
                         size_format(meta_size).text, size_format(options->size).text);
    if (options->slow_size && (status = plan_chunks(options, super, error)) < 0)
        return status;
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

static int write_pairing(struct device *device, const struct superblock *super, struct device *slow,
                         struct error *error)
{
    int status = erase_head(slow);
    if (status < 0)
        return error_set(error, status, "cannot write %s: %s", slow->name, error_name(status));
    struct pairing pairing = {0};
    memcpy(pairing.uuid, super->uuid, sizeof(pairing.uuid));
    return pairing_renew(&pairing, device, slow, error);
}

static int write_image(struct device *device, const struct superblock *super,
                       const struct format_options *options, struct error *error)
{
    int status = erase_head(device);
    if (status == 0) {
        status = write_database(device, super, options, error);
        if (status == 0 && options->slow)
            status = write_pairing(device, super, options->slow, error);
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
    if (!options->slow || !options->slow_size)
        sized.slow_size = options->slow ? options->slow->size : 0;
    struct superblock super;
    int status = format_plan(&sized, &super, error);
    if (status == 0 && super.blocks * BLOCK_BYTES > device->size)
        status = error_set(error, -EINVAL, "the device has only %s; give a smaller size, or none",
                           size_format(device->size).text);
    if (status == 0 && options->slow && super.slow_blocks * BLOCK_BYTES > options->slow->size)
        status = error_set(error, -EINVAL, "%s has only %s; give a smaller slow size, or none",
                           options->slow->name, size_format(options->slow->size).text);
    if (status == 0)
        status = write_image(device, &super, &sized, error);
    if (status < 0)
        error_prefix(error, device->name);
    return status;
}
