#ifndef GRAINFS_POLICY_PLACEMENT_INTERNAL_H
#define GRAINFS_POLICY_PLACEMENT_INTERNAL_H

#include "policy/placement/choice.h"
#include "policy/placement/counts.h"
#include "policy/placement/forecast.h"
#include "policy/placement/plan.h"

struct placement {
    struct placement_config config;
    struct random random;
    struct chunks chunks;
    struct counts counts;
    struct choice choice;
    struct plan plan;
    struct forecast *forecast; /* NULL for the kinds without an LSTM */
    uint32_t replan_until;     /* the last epoch in which a plan may change without any use */
    double squared_error;
};

/* Makes a plan from the records' predictions. */
void placement_plan(struct placement *placement);

#endif
