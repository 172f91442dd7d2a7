/* Where a comparison runs: the grainfs mount, and the host directory on the same disk. */
#ifndef GRAINFS_BENCH_SITE_H
#define GRAINFS_BENCH_SITE_H

#include "bench/mount_stats.h"
#include "bench/options.h"
#include "bench/report.h"

struct site {
    char root[PATH_MAX];     /* of the mount */
    char host_dir[PATH_MAX]; /* empty if the image is a device and none was given */
    struct mount_stats stats;
};

int site_open(const struct bench_options *options, struct site *site, struct error *error);

/* Checks for room before anything is written; either amount may be 0. */
int site_check_space(const struct site *site, const struct bench_options *options,
                     uint64_t mount_bytes, uint64_t host_bytes, struct error *error);

/* Puts the mount's settings into a report, and notes what would make the comparison unfair. */
void site_describe(const struct site *site, bool uses_host, struct report *report);

/* Turns O_DIRECT on for a host file, or notes that it is refused. */
void site_use_direct(const struct site *site, int fd, struct report *report);

/* The memory that the kernel could give to its cache, or UINT64_MAX if it does not say. */
uint64_t site_available_memory(void);

/* This process's traffic to and from block devices; false if the kernel does not say. */
bool site_own_traffic(struct counters *counters);

#endif
