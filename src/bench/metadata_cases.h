/* The cases of the metadata benchmark. Each leaves its scratch directory empty if it succeeds. */
#ifndef GRAINFS_BENCH_METADATA_CASES_H
#define GRAINFS_BENCH_METADATA_CASES_H

#include "bench/options.h"
#include "bench/progress.h"
#include "bench/scratch.h"

enum metadata_case {
    CASE_SPREAD,
    CASE_FLAT,
    CASE_EXTENTS,
    CASE_SPARSE,
    CASE_UNPACK,
    CASE_COUNT,
};

enum {
    CASE_MAX_OPERATIONS = 4,
};

struct trial {
    const struct bench_options *options;
    const struct scratch *scratch;
    struct progress *progress;
    uint64_t size;                  /* in the case's unit */
    double ns[CASE_MAX_OPERATIONS]; /* the result: the time of one of each operation */
};

struct case_kind {
    const char *name, *unit;
    const char *operations[CASE_MAX_OPERATIONS]; /* NULL after the last */
    uint64_t size;
    bool scales;         /* it also runs at a tenth of the size */
    uint64_t bytes_each; /* of space, for each of the unit */
    int (*run)(struct trial *trial, struct error *error);
};

extern const struct case_kind CASE_KINDS[CASE_COUNT];

#endif
