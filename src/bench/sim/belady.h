/*
 * The fewest misses that any policy could have with equal slots: keep what is needed soonest, the
 * newcomer included. It must see the future, so it holds the whole trace.
 */
#ifndef GRAINFS_BENCH_SIM_BELADY_H
#define GRAINFS_BENCH_SIM_BELADY_H

#include "bench/map.h"
#include "bench/sim/machine.h"

#define BELADY_ACCESSES_MAX 1000000000

/* Zeroed, it is empty. */
struct belady {
    struct belady_access *accesses;
    size_t count, capacity;
    struct map latest; /* for each slot's offset, the number of its last access */
};

/* Returns 0, -ENOMEM or -E2BIG. */
int belady_record(struct belady *belady, enum sim_unit unit, const struct trace_request *request);

/* Returns 0 or -ENOMEM. */
int belady_replay(struct belady *belady, uint64_t slots, struct sim_counts *counts);
void belady_clear(struct belady *belady);

#endif
