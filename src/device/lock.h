/* The lock that keeps two writers, or a writer and a reader, off one image. Private to device/. */
#ifndef GRAINFS_DEVICE_LOCK_H
#define GRAINFS_DEVICE_LOCK_H

#include "base/error.h"

#include <stdbool.h>

/* Locks `fd` until its last copy is closed, waiting as device_open() describes. */
int lock_take(int fd, const char *path, bool shared, struct error *error);

/* Claims a block device from the kernel's own users. Returns a descriptor that holds the claim. */
int lock_claim(const char *path, struct error *error);

void lock_announce_closing(int fd);

#endif
