/*
 * shim-scenario NAME: one hazard for the shim, as a program to be started by `grainfs run`.
 *
 * Under --report the scenarios check the exact counts as they go; without, the caller looks at the
 * daemon's statistics.
 */
#ifndef GRAINFS_TESTS_SHIM_SCENARIO_H
#define GRAINFS_TESTS_SHIM_SCENARIO_H

#include "client/check.h"

#define WARM_READS 70 /* by when the shim must have looked at a descriptor */

extern const struct scenario call_scenarios[], descriptor_scenarios[], process_scenarios[],
    race_scenarios[];

/* Checks how many reads, by any process, were counted since the last call. */
#define CHECK_COUNTS(served, mounted) CHECK(counts_were(served, mounted))
bool counts_were(uint64_t served, uint64_t mounted);
void counts_reset(void);

/* libc's own syscall(): what it does, the shim does not see. */
extern long (*escape)(long number, ...);

/* Reads one row with pread() and checks it. */
void check_row(int fd, char letter, uint64_t offset);

/* Reads enough rows for the shim to have looked at `fd`, and resets the counts. */
void warm(int fd, char letter);

int open_warm(const char *path, char letter);

/* Checks that pread() gives what the kernel gives, be it bytes or an error. */
void check_as_kernel(int fd);

#endif
