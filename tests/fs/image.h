/* Images in memory, for the tests of fs/ and of crashes. */
#ifndef GRAINFS_TESTS_FS_IMAGE_H
#define GRAINFS_TESTS_FS_IMAGE_H

#include "fs/fs.h"
#include "store/format.h"

/* What every block holds before it is written, so that showing one too early gives it away. */
#define IMAGE_LITTER 0xff

struct image {
    struct device *device;             /* the fault layer; closing it frees the image */
    struct device *memory;             /* under it: what is durable */
    struct device *slow, *slow_memory; /* the same for a slow tier, or NULL */
    struct superblock super;
};

/* `format->size` must be set. With `slow_size` the image gets a slow device. */
int image_create(const struct format_options *format, uint32_t sector, struct image *image,
                 struct error *error);

void image_destroy(struct image *image);

/* A pair of 4 and 2 MiB, with room for 18 chunks of 64 KiB on the fast side. */
extern const struct format_options image_tiered;

/* Runs the checker of fsck.grainfs, and gives -EUCLEAN for any finding. */
int image_check(struct device *device, struct error *error);
int image_check_pair(struct device *device, struct device *slow, struct error *error);

/* The smallest cache, and no threads, so that a seed fixes every device operation. */
extern const struct fs_config image_config;

/* `full`, or a sixth of it under a sanitizer. */
unsigned image_effort(unsigned full);

#endif
