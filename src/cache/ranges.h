/* Which bytes of a partial page are present: a few sorted ranges that do not touch. */
#ifndef GRAINFS_CACHE_RANGES_H
#define GRAINFS_CACHE_RANGES_H

#include <stdbool.h>
#include <stdint.h>

#define RANGES_MAX 4

struct range {
    uint16_t from, to;
};

struct ranges {
    struct range at[RANGES_MAX];
    uint16_t count;
};

/* Returns false, changing nothing, if that would make too many. */
bool ranges_add(struct ranges *ranges, uint32_t from, uint32_t to);

/* Returns where the run of present, or of absent, bytes that starts at `from` ends, or `limit`. */
uint32_t ranges_run(const struct ranges *ranges, uint32_t from, uint32_t limit, bool *present);

#endif
