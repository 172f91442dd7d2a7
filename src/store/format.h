/* Making an empty filesystem. */
#ifndef GRAINFS_STORE_FORMAT_H
#define GRAINFS_STORE_FORMAT_H

#include "store/superblock.h"

#define FORMAT_IMAGE_MIN (4 * MIB)
#define FORMAT_SLOW_MIN MIB

/* Zeros give the defaults. */
struct format_options {
    uint64_t size;      /* of the filesystem; by default the whole device */
    uint64_t meta_size; /* of the database; by default room for a file per 16 KiB */
    const char *label;
    uint32_t uid, gid; /* of the root directory, whose mode is 0755 */
    struct device *slow;
    uint64_t slow_size;  /* by default all of `slow`; to format_plan(), 0 is no slow tier */
    uint64_t chunk_size; /* by default 256 KiB, or more where that would make very many */
};

/* The default for `meta_size`. */
uint64_t format_meta_size(const struct format_options *options);

/* Room for the largest commit, and beyond it for as many as go between two checkpoints. */
uint64_t format_log_blocks(uint64_t size, uint64_t pages);

/* Checks the options, whose `size` must be set, and lays an image out. Touches nothing. */
int format_plan(const struct format_options *options, struct superblock *super,
                struct error *error);

/* Formats a device, durably. If it is cut short, the device holds the old image or none. */
int format_device(struct device *device, const struct format_options *options, struct error *error);

#endif
