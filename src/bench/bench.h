/* The benchmarks. Each removes its files, also when a signal ends it, and then prints to `out`. */
#ifndef GRAINFS_BENCH_BENCH_H
#define GRAINFS_BENCH_BENCH_H

#include "bench/workload.h"

#include <stdio.h>

/* Compares the readers that the options name on a workload. */
int bench_compare(const struct bench_options *options, workload_opener *open_workload, FILE *out,
                  struct error *error);

int bench_sequential(const struct bench_options *options, FILE *out, struct error *error);
int bench_train(const struct bench_options *options, FILE *out, struct error *error);
int bench_metadata(const struct bench_options *options, FILE *out, struct error *error);
int bench_mixture(const struct bench_options *options, FILE *out, struct error *error);

#endif
