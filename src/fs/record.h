/*
 * Recording every read and write, for one listener at a time. Meanwhile in-process clients find
 * nothing in the arena, and so bring each read to the daemon.
 */
#ifndef GRAINFS_FS_RECORD_H
#define GRAINFS_FS_RECORD_H

#include "fs/fs.h"

struct fs_record {
    uint64_t ino, file_size, offset;
    uint32_t size, write;
};

/*
 * Starts recording for `listener`, if need be, and takes up to `capacity` of the oldest records.
 * Returns how many, or -EBUSY. `lost` is how many have ever been dropped for lack of room. A
 * listener that stays away for a few seconds is forgotten, and gets -ETIMEDOUT if it says that it
 * had `started`.
 */
int fs_record_take(struct fs *fs, uint64_t listener, bool started, struct fs_record *records,
                   unsigned capacity, uint64_t *lost);

void fs_record_stop(struct fs *fs, uint64_t listener);

#endif
