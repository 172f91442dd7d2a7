/* The files, block devices or RBD images that mkfs.grainfs formats. */
#ifndef GRAINFS_MKFS_TARGET_H
#define GRAINFS_MKFS_TARGET_H

#include "store/format.h"

struct target {
    const char *path;
    const char *slow; /* may be NULL */
    bool force;       /* overwrite data */
    bool sparse;      /* do not allocate a file's blocks */
};

/*
 * Creates or sizes each device whose size is set, and formats them. Whatever can be refused is
 * refused before anything changes, and what this call made is removed if it fails.
 */
int target_format(const struct target *target, const struct format_options *options,
                  struct superblock *made, struct error *error);

#endif
