/* Warms the caches, and measures the readers of one workload in interleaved rounds. */
#ifndef GRAINFS_BENCH_COMPARE_H
#define GRAINFS_BENCH_COMPARE_H

#include "bench/rig.h"

/* Fills the report of an open rig. */
int compare_readers(struct rig *rig, struct error *error);

/* Whether a cache is warm after `windows` windows, given the last two windows' miss ratios. */
bool compare_is_steady(unsigned windows, double previous, double latest);

#endif
