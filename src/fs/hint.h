/*
 * Hints: what a program knows of its own future.
 *
 * 1. Only HINT_RETIRE changes what a read returns, or what survives a crash.
 * 2. No other hint waits for a device.
 */
#ifndef GRAINFS_FS_HINT_H
#define GRAINFS_FS_HINT_H

#include "base/hint.h"
#include "fs/fs.h"

/* The ranges that may wait to be fetched. Past that, a hint to fetch gives -EAGAIN. */
#define FS_HINTS_MAX 65536

/* For HINT_RETIRE the caller checks permission, and sees to the kernel's cache. */
int fs_hint(struct fs *fs, uint64_t ino, const struct hint *hint);

struct fs_hint_progress {
    uint64_t pending;  /* bytes on their way: the file's to memory, and any to the fast tier */
    uint64_t room;     /* the most of one range that is brought into memory */
    uint64_t failures; /* of the device, to read what was hinted of the file */
};

void fs_hint_progress(struct fs *fs, const struct fs_file *file, struct fs_hint_progress *progress);

/*
 * The background thread's work, for one caller at a time: fetches what has been hinted, and then
 * what was hot at the last unmount, until none is left.
 */
void fs_prefetch(struct fs *fs);

#endif
