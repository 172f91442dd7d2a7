/*
 * Enlarging an image that is not in use. One write of the superblock does it.
 *
 * 1. Before that write, nothing that the old superblock refers to changes, but for a checkpoint.
 * 2. The new superblock's log starts at another block, and already holds the commit that brings the
 *    table `free` into line. So a power cut finds the old image or the new one, whole.
 * 3. No file data moves, and no chunk changes its slot.
 */
#ifndef GRAINFS_STORE_GROW_H
#define GRAINFS_STORE_GROW_H

#include "store/superblock.h"

/* A size of 0 stays as it is. If all three are 0, each device is filled. */
struct grow_options {
    uint64_t size, slow_size;
    uint64_t meta_size; /* by default, the added space gets the share that mkfs would give it */
    bool sparse;        /* do not allocate a file's blocks; a sparse file stays so in any case */
    struct device *slow;
};

struct grow_result {
    struct superblock before, after;
    bool grown;
    uint64_t inodes_free; /* an estimate from the metadata room left */
};

/* Checks the image, extends the devices as needed, and grows it. A refusal changes nothing. */
int grow_device(struct device *device, const struct grow_options *options,
                struct grow_result *result, struct error *error);

#endif
