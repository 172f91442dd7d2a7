#include "store/vfs.h"

#include "store/bytes.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <xxhash.h>

#define PAGE_PAYLOAD (BLOCK_BYTES - VFS_CHECKSUM_BYTES)

/*
 * SQLite answers any SQLITE_IOERR by rolling back the open transaction, even in a SELECT, and
 * SQLITE_CORRUPT by refusing to commit it. One unreadable page must not cost other files' changes,
 * so a failed read gives a code that SQLite merely passes on. `fault` has the true cause.
 */
#define READ_FAILED SQLITE_FORMAT

struct file {
    sqlite3_file base;
    struct vfs *vfs;
    bool log;
};

static uint64_t uuid_seed(const struct superblock *super)
{
    return XXH3_64bits(super->uuid, sizeof(super->uuid));
}

static uint64_t page_checksum(uint64_t seed, const uint8_t *page, uint64_t number)
{
    return XXH3_64bits_withSeed(page, PAGE_PAYLOAD, seed + number);
}

void vfs_stamp_page(const struct superblock *super, uint8_t page[BLOCK_BYTES], uint64_t number)
{
    bytes_put64(page + PAGE_PAYLOAD, page_checksum(uuid_seed(super), page, number));
}

int vfs_read_page(struct vfs *vfs, uint8_t page[BLOCK_BYTES], uint64_t number)
{
    int status = area_read(&vfs->database, page, BLOCK_BYTES, (number - 1) * BLOCK_BYTES);
    if (status == 0 && bytes_get64(page + PAGE_PAYLOAD) != page_checksum(vfs->seed, page, number))
        return -EUCLEAN;
    return status;
}

int vfs_flush(struct vfs *vfs)
{
    /* The extra one stands for whatever a killed process wrote and did not flush. */
    uint64_t writes = vfs->device->counters.writes + 1, flushed = vfs->flushed_writes;
    if (writes <= flushed)
        return 0;
    int status = device_flush(vfs->device);
    while (status == 0 && flushed < writes &&
           !atomic_compare_exchange_weak(&vfs->flushed_writes, &flushed, writes))
        continue;
    return status;
}

int vfs_erase_log(struct vfs *vfs)
{
    int status = vfs->frozen ? -EROFS : wal_erase(&vfs->log);
    if (status == 0)
        status = vfs_flush(vfs);
    if (status < 0)
        return status;
    vfs->log_length = 0;
    copies_forget_log(&vfs->copies);
    return 0;
}

int vfs_find_database(struct vfs *vfs)
{
    /* A wrong count shows as soon as SQLite reads the page, or is overridden by the log. */
    uint8_t count[4];
    int status = 0;
    if (vfs->first_page)
        memcpy(count, vfs->first_page + VFS_HEADER_PAGE_COUNT, sizeof(count));
    else
        status = area_read(&vfs->database, count, sizeof(count), VFS_HEADER_PAGE_COUNT);
    if (status == 0)
        vfs->database_length =
            clamp_u64(bytes_get32_big(count) * BLOCK_BYTES, BLOCK_BYTES, vfs->database.size);
    return status;
}

static int outcome(struct file *file, int status, const char *verb, int code)
{
    if (status == 0)
        return SQLITE_OK;
    file->vfs->fault = status == -ENOMEM ? status : -EIO;
    error_format(&file->vfs->fault_text, "cannot %s the metadata %s: %s", verb,
                 file->log ? "log" : "database", error_name(status));
    return code;
}

static uint64_t *length_of(struct file *file)
{
    return file->log ? &file->vfs->log_length : &file->vfs->database_length;
}

static struct area *area_of(struct file *file)
{
    return file->log ? &file->vfs->log : &file->vfs->database;
}

static int read_page(struct file *file, void *page, uint64_t offset)
{
    struct vfs *vfs = file->vfs;
    uint32_t place = (uint32_t)(offset / (file->log ? WAL_FRAME_BYTES : BLOCK_BYTES) + 1);
    uint32_t number = file->log ? copies_page_of(&vfs->copies, place) : place;
    uint32_t origin = file->log ? place : COPIES_DATABASE;
    if (copies_get(&vfs->copies, number, origin, page))
        return SQLITE_OK;
    int status =
        file->log ? wal_read_page(&vfs->log, page, offset) : vfs_read_page(vfs, page, number);
    if (status == 0)
        copies_put(&vfs->copies, number, origin, page);
    if (status != -EUCLEAN)
        return outcome(file, status, "read", READ_FAILED);
    vfs->fault = status;
    return error_set(&vfs->fault_text, READ_FAILED, "%s %" PRIu32 " has a wrong checksum",
                     file->log ? "log frame" : "database page", place);
}

static int file_read(sqlite3_file *base, void *bytes, int amount, sqlite3_int64 position)
{
    struct file *file = (struct file *)base;
    uint64_t offset = (uint64_t)position, length = (uint64_t)amount, end = *length_of(file);
    if (!file->log && file->vfs->first_page && offset + length <= BLOCK_BYTES) {
        memcpy(bytes, file->vfs->first_page + offset, length);
        return SQLITE_OK;
    }
    if (length == BLOCK_BYTES && offset + length <= end)
        return read_page(file, bytes, offset);
    /* Headers, frames during recovery, and whatever lies past the end. */
    uint64_t present = offset < end ? min_u64(length, end - offset) : 0;
    int status = present ? area_read(area_of(file), bytes, present, offset) : 0;
    if (status < 0 || present == length)
        return outcome(file, status, "read", READ_FAILED);
    memset((uint8_t *)bytes + present, 0, length - present);
    return SQLITE_IOERR_SHORT_READ;
}

static int write_page(struct vfs *vfs, const void *page, uint64_t length, uint64_t offset)
{
    if (length != BLOCK_BYTES)
        return -EINVAL;
    uint8_t checksum[VFS_CHECKSUM_BYTES];
    uint32_t number = (uint32_t)(offset / BLOCK_BYTES + 1);
    bytes_put64(checksum, page_checksum(vfs->seed, page, number));
    copies_put(&vfs->copies, number, COPIES_DATABASE, page);
    int status = area_write(&vfs->database, page, PAGE_PAYLOAD, offset);
    if (status < 0)
        return status;
    return area_write(&vfs->database, checksum, sizeof(checksum), offset + PAGE_PAYLOAD);
}

int vfs_replay_log(struct vfs *vfs)
{
    struct wal_survey survey;
    int status = vfs->frozen ? -EROFS : wal_examine(&vfs->log, &survey);
    if (status < 0)
        return status;
    status = vfs_flush(vfs);
    for (uint64_t number = 1; number <= survey.committed && status == 0; number++) {
        uint8_t frame[WAL_FRAME_BYTES];
        status = wal_read_frame(&vfs->log, frame, number);
        uint64_t offset = status < 0 ? 0 : (bytes_get32_big(frame) - UINT64_C(1)) * BLOCK_BYTES;
        if (status == 0 && offset < vfs->database.size)
            status = write_page(vfs, frame + WAL_FRAME_HEADER_BYTES, BLOCK_BYTES, offset);
    }
    if (status == 0)
        status = area_drain(&vfs->database);
    if (status == 0)
        status = vfs_flush(vfs);
    return status < 0 ? status : vfs_erase_log(vfs);
}

static int write_log(struct vfs *vfs, const void *bytes, uint64_t length, uint64_t offset)
{
    if (offset != vfs->log_length)
        return -EINVAL;
    /* A frame comes as its header and then its page, unless a sync falls inside either. */
    if (length == BLOCK_BYTES)
        copies_put(&vfs->copies, vfs->appending, (uint32_t)(offset / WAL_FRAME_BYTES + 1), bytes);
    bool header = length == WAL_FRAME_HEADER_BYTES && offset % WAL_FRAME_BYTES == WAL_HEADER_BYTES;
    vfs->appending = header ? bytes_get32_big(bytes) : 0;
    return area_write(&vfs->log, bytes, length, offset);
}

static int file_write(sqlite3_file *base, const void *bytes, int amount, sqlite3_int64 position)
{
    struct file *file = (struct file *)base;
    uint64_t offset = (uint64_t)position, length = (uint64_t)amount;
    int status = -EROFS;
    if (!file->vfs->frozen)
        status = (file->log ? write_log : write_page)(file->vfs, bytes, length, offset);
    if (status == 0)
        *length_of(file) = max_u64(*length_of(file), offset + length);
    return outcome(file, status, "write", SQLITE_IOERR_WRITE);
}

static int file_truncate(sqlite3_file *base, sqlite3_int64 size)
{
    struct file *file = (struct file *)base;
    int status = 0;
    if (file->log)
        status = size == 0 ? vfs_erase_log(file->vfs) : -EINVAL;
    else if ((uint64_t)size <= file->vfs->database.size)
        file->vfs->database_length = (uint64_t)size;
    else
        status = -ENOSPC;
    return outcome(file, status, "truncate", SQLITE_IOERR_TRUNCATE);
}

static int file_sync(sqlite3_file *base, int flags)
{
    (void)flags;
    struct file *file = (struct file *)base;
    /* SQLite syncs a new header so that new frames never lie under the old one. Rule 2 has. */
    if (file->log && file->vfs->log_length == WAL_HEADER_BYTES)
        return SQLITE_OK;
    int status = file->vfs->frozen ? -EROFS : area_drain(area_of(file));
    if (status < 0)
        return outcome(file, status, "write", SQLITE_IOERR_WRITE);
    return outcome(file, vfs_flush(file->vfs), "flush", SQLITE_IOERR_FSYNC);
}

static int file_size(sqlite3_file *base, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)*length_of((struct file *)base);
    return SQLITE_OK;
}

static int file_close(sqlite3_file *base)
{
    (void)base;
    return SQLITE_OK;
}

/* The device's own lock keeps other processes out. */
static int file_lock(sqlite3_file *base, int level)
{
    (void)base;
    (void)level;
    return SQLITE_OK;
}

static int file_reserved(sqlite3_file *base, int *reserved)
{
    (void)base;
    *reserved = 0;
    return SQLITE_OK;
}

static int file_control(sqlite3_file *base, int operation, void *argument)
{
    (void)base;
    (void)operation;
    (void)argument;
    return SQLITE_NOTFOUND;
}

static int file_sector(sqlite3_file *base)
{
    (void)base;
    return (int)BLOCK_BYTES;
}

/* Without POWERSAFE_OVERWRITE, SQLite pads each commit so that none shares a block with the next.
 */
static int file_characteristics(sqlite3_file *base)
{
    (void)base;
    return 0;
}

static const sqlite3_io_methods file_methods = {
    .iVersion = 1,
    .xClose = file_close,
    .xRead = file_read,
    .xWrite = file_write,
    .xTruncate = file_truncate,
    .xSync = file_sync,
    .xFileSize = file_size,
    .xLock = file_lock,
    .xUnlock = file_lock,
    .xCheckReservedLock = file_reserved,
    .xFileControl = file_control,
    .xSectorSize = file_sector,
    .xDeviceCharacteristics = file_characteristics,
};

static bool names_log(const char *name)
{
    const char *suffix = strrchr(name, '-');
    return suffix && strcmp(suffix, "-wal") == 0;
}

static int open_file(sqlite3_vfs *base, const char *name, sqlite3_file *out, int flags,
                     int *granted)
{
    (void)name;
    struct file *file = (struct file *)out;
    *file = (struct file){.vfs = (struct vfs *)base, .log = (flags & SQLITE_OPEN_WAL) != 0};
    if (!(flags & (SQLITE_OPEN_MAIN_DB | SQLITE_OPEN_WAL)))
        return SQLITE_CANTOPEN;
    file->base.pMethods = &file_methods;
    if (granted)
        *granted = flags;
    return SQLITE_OK;
}

static int delete_file(sqlite3_vfs *base, const char *name, int sync)
{
    (void)sync;
    struct file log = {.vfs = (struct vfs *)base, .log = true};
    return names_log(name) ? file_truncate(&log.base, 0) : SQLITE_OK;
}

static int access_file(sqlite3_vfs *base, const char *name, int flags, int *exists)
{
    (void)flags;
    *exists = names_log(name) && ((struct vfs *)base)->log_length > 0;
    return SQLITE_OK;
}

static int full_name(sqlite3_vfs *base, const char *name, int size, char *out)
{
    (void)base;
    snprintf(out, (size_t)size, "%s", name);
    return SQLITE_OK;
}

int vfs_init(struct vfs *vfs, struct device *device, const struct superblock *super)
{
    *vfs = (struct vfs){.device = device, .seed = uuid_seed(super), .frozen = device->read_only};
    const sqlite3_vfs *host = sqlite3_vfs_find(NULL);
    if (!host || area_init(&vfs->database, device, super->database, super->database_count) < 0 ||
        area_init(&vfs->log, device, &super->log, 1) < 0 ||
        copies_init(&vfs->copies, vfs->database.size / BLOCK_BYTES,
                    vfs->log.size / WAL_FRAME_BYTES) < 0)
        return -ENOMEM;
    snprintf(vfs->name, sizeof(vfs->name), "grainfs-%p", (void *)vfs);
    vfs->base = (sqlite3_vfs){
        .iVersion = 1,
        .szOsFile = sizeof(struct file),
        .mxPathname = 64,
        .zName = vfs->name,
        .xOpen = open_file,
        .xDelete = delete_file,
        .xAccess = access_file,
        .xFullPathname = full_name,
        .xRandomness = host->xRandomness,
        .xSleep = host->xSleep,
        .xCurrentTime = host->xCurrentTime,
    };
    return sqlite3_vfs_register(&vfs->base, 0) == SQLITE_OK ? 0 : -ENOMEM;
}

void vfs_destroy(struct vfs *vfs)
{
    if (vfs->base.zName)
        sqlite3_vfs_unregister(&vfs->base);
    area_destroy(&vfs->database);
    area_destroy(&vfs->log);
    copies_destroy(&vfs->copies);
}
