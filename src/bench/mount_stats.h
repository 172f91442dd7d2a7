/* What a benchmark needs from a mount's user.grainfs.stats. */
#ifndef GRAINFS_BENCH_MOUNT_STATS_H
#define GRAINFS_BENCH_MOUNT_STATS_H

#include "base/error.h"

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

/* Running totals, of a daemon or of anything else that serves reads. */
struct counters {
    uint64_t hits, fine_hits, misses;
    uint64_t client_reads;
    uint64_t read_bytes, write_bytes;
    uint64_t daemon_ns;
};

struct mount_stats {
    struct counters counters;
    uint64_t cache_size;
    bool direct, concurrent;
    char policy[32];
    char image[PATH_MAX];
};

/* Finds the root of the grainfs mount that holds `dir`. -ENOTSUP if there is none. */
int mount_find_root(const char *dir, char root[PATH_MAX], struct error *error);

int mount_read_stats(const char *root, struct mount_stats *stats, struct error *error);

/* Adds `after - before` to `sum`. */
void counters_add_change(struct counters *sum, const struct counters *before,
                         const struct counters *after);

#endif
