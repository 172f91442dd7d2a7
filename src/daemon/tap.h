/* The ioctls through which `grainfs trace` takes a mount's records: see fs/record.h. */
#ifndef GRAINFS_DAEMON_TAP_H
#define GRAINFS_DAEMON_TAP_H

#include "fs/record.h"

#include <sys/ioctl.h>

/* As many as fit in the 16383 bytes that an ioctl can carry. */
#define TAP_RECORDS 510

struct tap_batch {
    uint64_t listener; /* these two are the question */
    uint32_t started;
    uint32_t count;
    uint64_t lost;
    struct fs_record records[TAP_RECORDS];
};

#define TAP_IOCTL_TAKE _IOWR(0xbf, 0xf0, struct tap_batch)
#define TAP_IOCTL_STOP _IOW(0xbf, 0xf1, uint64_t)

#endif
