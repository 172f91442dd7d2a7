/* The lock that keeps two writers, or a writer and a reader, off one image. Private to device/. */
#ifndef GRAINFS_DEVICE_LOCK_H
#define GRAINFS_DEVICE_LOCK_H

#include "base/error.h"

#include <stdbool.h>

/* Locks `fd` until its last copy is closed, waiting as device_open() describes. */
int lock_take(int fd, const char *path, bool shared, struct error *error);

/* Claims a block device from the kernel's own users. Returns a descriptor that holds the claim. */
int lock_claim(const char *path, struct error *error);

/*
 * Opens the file that a loop device shows whole, which is the same image under another name and so
 * needs the lock too. Returns -1 for any other device, or if the file is out of reach.
 */
int lock_open_backing(int fd);

void lock_announce_closing(int fd);

#endif
