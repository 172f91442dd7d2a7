/* The simulator: a trace through the daemon's own cache and policy code, without data or a mount.
 */
#ifndef GRAINFS_BENCH_SIM_SIM_H
#define GRAINFS_BENCH_SIM_SIM_H

#include "cache/cache.h"

#include <stdio.h>

#define SIM_SECTOR_BYTES 512
#define SIM_BELADY POLICY_KINDS /* a policy that only the simulator can have */

enum sim_unit {
    SIM_PAGES, /* the page cache alone, in frames */
    SIM_ITEMS, /* the fine cache alone, in slots keyed by offset */
    SIM_BYTES, /* both, as mounted */
};

struct sim_counts {
    uint64_t accesses, misses;
    uint64_t read_bytes;  /* from the device */
    uint64_t write_backs; /* of pages or items */
};

struct sim_case {
    struct policy_config policy;
    uint64_t size;

    struct sim_counts counts;
    struct cache_stats cache;
    struct policy_stats learned;
};

struct sim {
    const char *trace;
    enum sim_unit unit;
    uint32_t fine_max;
    double hit_us, read_us, write_us;
    bool several_modes; /* of coalescing */

    /* The cases of one curve, which differ only in size, follow each other. */
    struct sim_case *cases;
    size_t case_count, size_count;
};

/* Fills in every case, in one pass over the trace. */
int sim_run(struct sim *sim, struct error *error);

const char *sim_unit_name(const struct sim *sim);
const char *sim_policy_name(const struct sim_case *one);
double sim_miss_ratio(const struct sim_case *one);

/* These two return 0 or -ENOMEM. */
int sim_print_table(const struct sim *sim, FILE *out);
int sim_print_json(const struct sim *sim, FILE *out);

/* Miss-ratio curves, as SVG. */
void sim_plot(const struct sim *sim, FILE *out);

#endif
