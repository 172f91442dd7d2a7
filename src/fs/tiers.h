/* Files' ranges on the fast and slow tiers. Call these under no lock. */
#ifndef GRAINFS_FS_TIERS_H
#define GRAINFS_FS_TIERS_H

#include "fs/internal.h"

/* Opens the tier if the image has a slow device, and makes it `fs->device`. */
int tiers_open(struct fs *fs, struct error *error);

/*
 * Queues the chunks under a byte range for the fast tier, or makes them the first to leave it.
 * Waits for no device, and does nothing without a slow tier.
 */
int tiers_hint(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to, bool archive);

/* Bytes that hints have queued, of any file, and that are still to come up. */
uint64_t tiers_pending(struct fs *fs);

/* How many of a file's bytes have their primary copy on each side. */
int tiers_locate(struct fs *fs, struct inode *inode, uint64_t bytes[SIDES]);

#endif
