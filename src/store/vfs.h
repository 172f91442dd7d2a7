/*
 * SQLite's two files, the database and its log, kept in regions of a device.
 *
 * 1. Every page in the database's regions ends in a checksum of its bytes, its number and the
 *    image's UUID. Pages in the log are left as SQLite wrote them, under the log's own checksums.
 * 2. A log is begun only over one that has been erased durably, so no old frame is ever replayed.
 * 3. Nothing is written once `frozen` is set, as it is from the start on a read-only device.
 */
#ifndef GRAINFS_STORE_VFS_H
#define GRAINFS_STORE_VFS_H

#include "store/copies.h"
#include "store/wal.h"

#include <sqlite3.h>

#define VFS_CHECKSUM_BYTES 8
#define VFS_HEADER_PAGE_COUNT 28 /* where in page 1 SQLite keeps the number of pages */
#define VFS_UNUSED_PAGE (GIB / BLOCK_BYTES + 1) /* SQLite never writes the page of its locks */

struct vfs {
    sqlite3_vfs base;
    char name[32];
    struct device *device;
    struct area database, log;
    uint64_t database_length, log_length; /* the files' sizes, as SQLite sees them */
    struct copies copies;
    uint32_t appending; /* the page whose frame header was the last write to the log, or 0 */
    uint64_t seed;
    bool frozen;
    const uint8_t *first_page;       /* if set, SQLite reads this in place of page 1 */
    _Atomic uint64_t flushed_writes; /* the device's count of writes when a good flush began */
    int fault;                       /* why a call last failed: more than SQLite's codes can say */
    struct error fault_text;
};

/*
 * Registers a VFS called `vfs->name`, in which both files are empty until their lengths are set.
 * `super` must outlive it. Call vfs_destroy() even if this fails.
 */
int vfs_init(struct vfs *vfs, struct device *device, const struct superblock *super);
void vfs_destroy(struct vfs *vfs);

/* Sets the database's length from its header. */
int vfs_find_database(struct vfs *vfs);

/* Flushes the device, unless no write has completed since the last flush. Thread-safe. */
int vfs_flush(struct vfs *vfs);

/* Makes the log empty, durably. */
int vfs_erase_log(struct vfs *vfs);

/* Does a checkpoint's work without SQLite, for a database that it cannot open. */
int vfs_replay_log(struct vfs *vfs);

/* Reads a page, numbered from 1, of the database's regions. -EUCLEAN means a wrong checksum. */
int vfs_read_page(struct vfs *vfs, uint8_t page[BLOCK_BYTES], uint64_t number);

/* Makes a page's checksum right for that place in that image. */
void vfs_stamp_page(const struct superblock *super, uint8_t page[BLOCK_BYTES], uint64_t number);

#endif
