/*
 * Checking an image, and repairing it. docs/fsck.md lists the findings.
 *
 * 1. The whole image is examined before anything is written. Then either every finding is repaired,
 *    or, if the mode forbids one of the repairs, none is.
 * 2. An image without findings is never written. A log to replay and inodes without links are what
 *    a crash leaves, and are no findings.
 * 3. A repair counts only once a new examination has found nothing.
 * 4. An image with a feature that we do not know is never repaired: that could drop its tables.
 */
#ifndef GRAINFS_STORE_CHECK_H
#define GRAINFS_STORE_CHECK_H

#include "device/device.h"

enum check_mode {
    CHECK_ONLY,   /* write nothing; the device may be read-only */
    CHECK_SAFE,   /* repair if no repair discards or guesses anything */
    CHECK_REPAIR, /* repair everything */
};

enum check_kind {
    /* Safe to repair. */
    CHECK_SUPERBLOCK,
    CHECK_COUNTERS,
    CHECK_FREE_SPACE,
    CHECK_LINK_COUNT,
    CHECK_BLOCK_COUNT,
    CHECK_SIZE,
    CHECK_PARENT,
    CHECK_ENTRY_TYPE,
    CHECK_COOKIE,
    CHECK_LOST,
    CHECK_CYCLE,
    /* Not safe. */
    CHECK_LOG,
    CHECK_PAGE,
    CHECK_STRUCTURE,
    CHECK_INODE,
    CHECK_ENTRY,
    CHECK_EXTENT,
    CHECK_PAST_END,
    CHECK_SHARED,
    CHECK_VALUE,
    CHECK_PAIRING,
    CHECK_CHUNK,
};

struct check_finding {
    enum check_kind kind;
    const char *name;   /* of the kind: "link-count" */
    const char *text;   /* one line: what is wrong, and where */
    const char *remedy; /* what a repair does */
};

struct check_options {
    enum check_mode mode;
    void (*report)(void *context, const struct check_finding *finding); /* may be NULL */
    void *context;
    struct device *slow; /* if the image has one */
};

struct check_result {
    uint64_t findings;
    bool repaired; /* there were findings, and now there are none */
    /* These describe the image as the call leaves it, if it is sound. */
    uint64_t inodes, unlinked, blocks, blocks_used;
    uint64_t slow_blocks, slow_blocks_used; /* of `blocks`; counted in whole chunks */
    bool log_to_replay;
};

/* Returns 0 if the check ran, whatever it found. */
int check_device(struct device *device, const struct check_options *options,
                 struct check_result *result, struct error *error);

#endif
