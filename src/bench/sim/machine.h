/* One simulated cache, and the part of the dispatcher that feeds it. */
#ifndef GRAINFS_BENCH_SIM_MACHINE_H
#define GRAINFS_BENCH_SIM_MACHINE_H

#include "bench/sim/sim.h"
#include "bench/trace.h"

struct machine;

int machine_open(const struct sim *sim, struct sim_case *one, struct machine **machine,
                 struct error *error);

/* Adds to the case's counts. Returns 0 or -ENOMEM. */
int machine_play(struct machine *machine, const struct trace_request *request);

/* Fills in the rest of the case. NULL is allowed. */
void machine_close(struct machine *machine);

/* The slots that a request accesses, in a cache of pages or of items. */
struct slot_range {
    uint64_t first, last, step;
    uint32_t miss_bytes;
};

struct slot_range machine_slots(enum sim_unit unit, const struct trace_request *request);

#endif
