/*
 * Where the hot list waits between two mounts: in free blocks, for it can be far larger than the
 * room that models have. A model's row says which blocks, and has their checksum.
 *
 * 1. The blocks stay free, so the list costs no space, and nothing else need know of it.
 * 2. It is read before the mount can allocate anything. If it has been overwritten even so, as
 *    before a crash, it fails its checksum.
 */
#ifndef GRAINFS_FS_HOT_STORE_H
#define GRAINFS_FS_HOT_STORE_H

#include "fs/hot_list.h"

#define HOT_STORE_MODEL "warm"

struct fs;

/*
 * Saves as much of the list as there is room for, just before the store is closed. In memory the
 * blocks stay taken, so that a tier keeps the chunks under them.
 */
int hot_store_put(struct fs *fs, const struct hot_list *list);

/* Gives -ENOENT if there is no list that can be trusted. Otherwise the caller frees `bytes`. */
int hot_store_get(struct fs *fs, struct hot_list *list);

#endif
