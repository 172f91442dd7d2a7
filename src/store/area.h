/*
 * Regions of a device seen as one array of bytes, which is how SQLite wants a file. Reads may have
 * any alignment and see every earlier write. Consecutive writes gather into large aligned ones.
 */
#ifndef GRAINFS_STORE_AREA_H
#define GRAINFS_STORE_AREA_H

#include "store/superblock.h"

struct area_buffer {
    uint8_t *bytes;
    uint64_t start; /* a multiple of BLOCK_BYTES */
    size_t length;
};

struct area {
    struct device *device;
    const struct region *regions;
    size_t region_count;
    uint64_t size;
    struct area_buffer window;  /* the last read, with its read-ahead */
    struct area_buffer pending; /* the last writes */
    bool dirty;                 /* `pending` has bytes that the device lacks */
};

/* `regions` must outlive the area. Call area_destroy() even if this fails. */
int area_init(struct area *area, struct device *device, const struct region *regions, size_t count);

/* Drops what is pending. */
void area_destroy(struct area *area);

int area_read(struct area *area, void *bytes, size_t length, uint64_t offset);

/* A write continues the last one or starts a block. The rest of its last block becomes zeros. */
int area_write(struct area *area, const void *bytes, size_t length, uint64_t offset);

/* Sends what is pending to the device, without a flush. */
int area_drain(struct area *area);

#endif
