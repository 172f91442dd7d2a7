/* The simulator of two tiers: a trace through the daemon's placement code. */
#ifndef GRAINFS_BENCH_SIM_TIERS_H
#define GRAINFS_BENCH_SIM_TIERS_H

#include "policy/placement.h"

#include <stdio.h>

#define TIERS_EPOCHS_DEFAULT 200
#define TIERS_SHARE_WHOLE 100000000

/* An access is a 4 KiB page that a request overlaps. */
struct tier_traffic {
    uint64_t reads, writes;
};

struct tiers_case {
    enum placement_kind kind;
    uint64_t fast_size;  /* set from the share, if that is given */
    uint64_t fast_share; /* of the chunks touched, which are TIERS_SHARE_WHOLE */

    struct tier_traffic fast, slow;
    uint64_t tested, tested_hits; /* accesses in the last quarter of the requests */
    uint64_t promotions, demotions;
    uint64_t write_backs; /* the demotions that needed a copy */
    double rmse;
    struct placement_stats learned;
};

struct tiers_sim {
    const char *trace;
    uint64_t chunk_size;
    uint64_t epoch;                 /* in requests; if 0, set for TIERS_EPOCHS_DEFAULT */
    struct placement_config config; /* its LSTM, move cost and seed */
    struct tiers_case *cases;
    size_t case_count;

    uint64_t requests, chunks;
};

int tiers_run(struct tiers_sim *sim, struct error *error);

/* These two return 0 or -ENOMEM. */
int tiers_print_table(const struct tiers_sim *sim, FILE *out);
int tiers_print_json(const struct tiers_sim *sim, FILE *out);

#endif
