/*
 * A lane: bytes of a file that one thread changes at random, and a shadow copy to hold them
 * against. Every byte written carries the file's tag, so that anyone can tell another file's bytes.
 */
#ifndef GRAINFS_TESTS_FS_LANE_H
#define GRAINFS_TESTS_FS_LANE_H

#include "base/random.h"
#include "rig.h"

#define LANE_TAGS 7

struct lane {
    /* Set these, then call lane_open(). */
    unsigned tag;        /* from 0 to LANE_TAGS - 1; also names the file */
    uint64_t base, span; /* where it lies in the file */
    bool sliced;         /* other lanes share the file, whose size is then fixed */
    struct random random;

    struct fs *fs;
    bool background;
    struct fs_file *file;
    uint64_t ino;
    uint64_t size;
    uint64_t durable_size; /* the least that it has been since the last fsync */
    uint8_t *shadow, *buffer;
    bool *unsynced; /* for each byte */
    struct error error;
};

/* Opens the lane's file, making it if need be. Call it again after the filesystem restarts. */
void lane_open(struct lane *lane, struct rig *rig);
void lane_free(struct lane *lane);

/* The calls below give -EILSEQ for wrong bytes, or the filesystem's error, and fill `error`. */

/* One random operation. */
int lane_step(struct lane *lane);

/* Reads, syncs or drops the cache of a lane that another thread is changing. */
int lane_disturb(struct lane *lane, const struct lane *other);

int lane_compare(struct lane *lane);

/* After a crash and lane_open(): checks that what was synced is there, and adopts the rest. */
int lane_recover(struct lane *lane);

#endif
