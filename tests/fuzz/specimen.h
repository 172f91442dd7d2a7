/* A small image to damage, and a filesystem to run on it. */
#ifndef GRAINFS_TESTS_FUZZ_SPECIMEN_H
#define GRAINFS_TESTS_FUZZ_SPECIMEN_H

#include "device/memory.h"
#include "fs/fs.h"
#include "fuzz.h"
#include "store/superblock.h"

struct specimen {
    struct device *device, *slow; /* copies that are the caller's to change; `slow` may be NULL */
    struct superblock super;
};

/* Has every kind of row, and trees of two levels. With `logged`, a crash has left commits too. */
struct specimen specimen_copy(bool logged, bool tiered);

/* `flags` are device_open()'s. */
struct specimen specimen_clone(const struct specimen *original, unsigned flags);
void specimen_close(struct specimen *specimen);

/* Starts a filesystem with the smallest cache and no threads. Logs the cause if that fails. */
int specimen_start(const struct specimen *specimen, enum policy_kind policy, struct fs **fs);

/* Makes a file, directory or link, by `mode`, with contents. Its number goes to `*ino`. */
int specimen_make(struct fs *fs, uint64_t dir, const char *name, mode_t mode, uint64_t *ino);

#endif
