/* The shim's side of `grainfs run --report`. Without that option nothing is counted. */
#ifndef GRAINFS_CLIENT_SHIM_REPORT_H
#define GRAINFS_CLIENT_SHIM_REPORT_H

#include "client/shim/tally.h"

#include <stdbool.h>

extern struct tally *report_tally __attribute__((visibility("hidden")));

/* Finds the tally that the environment names, if any. Called once, at load. */
void report_attach(void);

void report_after_fork(void);

static inline bool report_wanted(void)
{
    return report_tally;
}

/* Counts one read of a grainfs file. Only if report_wanted(). */
void report_count(bool served);

#endif
