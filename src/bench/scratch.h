/* Directories for a benchmark's files, which vanish with everything in them. */
#ifndef GRAINFS_BENCH_SCRATCH_H
#define GRAINFS_BENCH_SCRATCH_H

#include "base/error.h"

#include <limits.h>
#include <stdint.h>

struct scratch {
    char path[PATH_MAX]; /* empty until it is made */
    int fd;
};

/* Fails, saying how much is missing, unless the filesystem of `dir` has `bytes` free. */
int scratch_check_space(const char *dir, uint64_t bytes, struct error *error);

int scratch_make(struct scratch *scratch, const char *parent, struct error *error);

/* Warns of what it cannot remove. Does nothing to a zeroed struct. */
void scratch_remove(struct scratch *scratch);

/* Fills `error` with "cannot VERB PATH/NAME: CAUSE" and returns `code`. */
int scratch_fail(const struct scratch *scratch, const char *verb, const char *name, int code,
                 struct error *error);

#endif
