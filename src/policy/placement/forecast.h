/* The adjacent LSTM: one network, shared by all critical chunks, predicts their next epoch. */
#ifndef GRAINFS_POLICY_PLACEMENT_FORECAST_H
#define GRAINFS_POLICY_PLACEMENT_FORECAST_H

#include "policy/lstm/trainer.h"
#include "policy/placement/critical.h"

struct forecast {
    struct trainer trainer;
    struct critical critical;
};

int forecast_check(const struct placement_config *config, struct error *error);

/* Returns 0 or -ENOMEM, for a configuration that has passed the check. */
int forecast_create(const struct placement_config *config, struct forecast **forecast);
void forecast_destroy(struct forecast *forecast);
uint64_t forecast_memory(const struct forecast *forecast);

/* Once the counts have advanced: samples the epoch, and sets critical chunks' PREDICT_MODEL. */
void forecast_epoch(struct forecast *forecast, struct chunks *chunks, uint32_t fast_chunks);

#endif
