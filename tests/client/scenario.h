/* client-scenario NAME: one test of libgrainfs on a mount. See check.h. */
#ifndef GRAINFS_TESTS_CLIENT_SCENARIO_H
#define GRAINFS_TESTS_CLIENT_SCENARIO_H

#include "base/random.h"
#include "client/check.h"
#include "grainfs.h"

#include <stdatomic.h>

#define ROWS (FILE_BYTES / ROW)

extern const struct scenario interface_scenarios[], interrupted_scenarios[], isolation_scenarios[],
    lifetime_scenarios[], model_scenarios[], race_scenarios[];

/* Has driver.py do something to the mount, and waits until it has. */
void request(const char *action);

/* One of the mount's statistics. */
uint64_t statistic(const char *group, const char *name);

/* Checks how many reads, by any process, were served in-process since the last call. */
#define CHECK_SERVED(count) CHECK(served_lately() == (count))
uint64_t served_lately(void);

/* Waits until the daemon has so many sessions. */
void await_sessions(uint64_t count);

/* Where this process has mapped the memfd of that name, or NULL. */
void *find_mapping(const char *name);

/* Fewer rounds under a sanitizer. */
unsigned scaled(unsigned rounds);

grainfs_file *open_file(const char *path, int flags);

/* Opens a file and reads its first row until that is cached. Resets the count of served reads. */
grainfs_file *open_warm(const char *path, char letter);

/* Reads cold pages once, and waits until they are cached: the daemon answers before it admits. */
void warm_pages(grainfs_file *file, size_t size, uint64_t offset);

/* Writes a file anew, with the words that holds() expects. */
void write_pattern(const char *path, char letter, size_t size);

void check_row(grainfs_file *file, char letter, uint64_t offset);

/* Gathers up to 64 rows from anywhere in a file, and checks them. */
void check_random_rows(grainfs_file *file, char letter, struct random *random, size_t count);

/* Returns NULL if the kernel is too old to map a direct file. */
void *map_shared(int fd, size_t size, uint64_t offset);

#endif
