/*
 * An open file's bytes can be in three places: the kernel's page cache, the arena, and the device.
 * These calls keep the first two from disagreeing.
 *
 * 1. A file is either direct, with every read and write coming to us at its true size, or cached by
 *    the kernel, write-through. It keeps its mode while it is open.
 * 2. A store through a shared mapping is seen by the kernel alone. It needs a descriptor open for
 *    reading and writing, and pages in the kernel's cache. While both may exist, clients are sent
 *    to the mount.
 */
#ifndef GRAINFS_FS_SHARING_H
#define GRAINFS_FS_SHARING_H

#include "cache/arena.h"
#include "fs/fs.h"

/* A file of this size or more is direct, unless its attribute says otherwise. */
#define FS_DIRECT_SIZE MIB
#define FS_CACHE_XATTR "user.grainfs.cache"

bool fs_file_direct(const struct fs_file *file);

/* True if what the kernel cached under earlier opens is still right. */
bool fs_file_keeps_cache(const struct fs_file *file);

/* True if the file is direct and yet the kernel may hold pages of it, for a mapping. */
bool fs_file_shadowed(struct fs *fs, const struct fs_file *file);

/* True under rule 2. */
bool fs_may_be_mapped(struct fs *fs, uint64_t ino);

/* Good while the file is open. A secret of 0 means that it is best read through the mount. */
struct fs_token {
    uint64_t secret;
    uint32_t slot, tenancy;
};

/* With `fine`, a small file gets one too. */
struct fs_token fs_token(struct fs *fs, struct fs_file *file, bool fine);

const struct arena *fs_arena(const struct fs *fs);
int fs_arena_fd(const struct fs *fs);

/* Tells the cache of hits that a client logged. The references may be anything. */
void fs_report_hits(struct fs *fs, const uint32_t *refs, size_t count);

#endif
