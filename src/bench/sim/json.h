/* The form that both simulators' JSON takes. */
#ifndef GRAINFS_BENCH_SIM_JSON_H
#define GRAINFS_BENCH_SIM_JSON_H

#include <jansson.h>
#include <stdio.h>

/*
 * Prints `results`, an array that should have an object for each of `count` cases, and frees it.
 * A lone case's keys stand at the top level too. Returns 0 or -ENOMEM.
 */
int sim_print_results(json_t *results, size_t count, FILE *out);

#endif
