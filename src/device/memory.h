/*
 * A device in memory, for tests and fuzzers. It starts as zeros, takes memory only where it has
 * been written, and every write is durable at once: stack device/fault.h on it to change that.
 */
#ifndef GRAINFS_DEVICE_MEMORY_H
#define GRAINFS_DEVICE_MEMORY_H

#include "device/device.h"

/* `sector` is a power of two from 512 to 4096, and divides `size`. */
int memory_device_create(uint64_t size, uint32_t sector, struct device **device);

/* An independent copy, which shares memory until either is written. `flags` are device_open()'s. */
int memory_device_clone(struct device *source, unsigned flags, struct device **device);

/* Read and write any bytes, with no alignment and no counting, even on a read-only clone. */
int memory_device_peek(struct device *device, void *buffer, size_t length, uint64_t offset);
int memory_device_poke(struct device *device, const void *buffer, size_t length, uint64_t offset);

#endif
