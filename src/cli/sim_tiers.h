/* The part of grainfs sim that simulates tiers. */
#ifndef GRAINFS_CLI_SIM_TIERS_H
#define GRAINFS_CLI_SIM_TIERS_H

#include "bench/sim/tiers.h"
#include "cli/list.h"

/* For getopt_long(), above every character. */
enum sim_tiers_flag {
    SIM_TIERS_PLACEMENT = 256,
    SIM_TIERS_FAST_SIZE,
    SIM_TIERS_CHUNK_SIZE,
    SIM_TIERS_EPOCH,
    SIM_TIERS_MOVE_COST,
    SIM_TIERS_LSTM_LAYERS,
    SIM_TIERS_LSTM_WIDTH,
    SIM_TIERS_LSTM_MEMORY,
    SIM_TIERS_SEED,
};

/* Zeroed, it has the defaults. */
struct sim_tiers {
    struct tiers_sim sim;
    struct cli_list kinds, sizes;
    bool all_kinds;
};

int sim_tiers_apply(struct sim_tiers *tiers, enum sim_tiers_flag flag, char *text,
                    struct error *error);

/* Returns an exit status. */
int sim_tiers_run(struct sim_tiers *tiers, const char *trace, bool as_json);

#endif
