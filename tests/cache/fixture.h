/* Drives a cache as the dispatcher does, with the device's bytes supplied by the caller. */
#ifndef GRAINFS_TESTS_CACHE_FIXTURE_H
#define GRAINFS_TESTS_CACHE_FIXTURE_H

#include "cache/cache.h"

#define FIXTURE_FINE_MAX 2048

struct cache *fixture_cache(uint64_t budget, enum policy_kind policy);
struct cache *fixture_cache_with(uint64_t budget, struct policy_config policy);

/*
 * Reads a small range or one whole page. A hit must equal `bytes`, and a miss offers them; NULL is
 * for a test that looks only at hit ratios. Returns true for a hit.
 */
bool fixture_read(struct cache *cache, struct cache_file *file, uint64_t offset, uint32_t size,
                  const void *bytes);

/* One turn of the daemon's background work. */
void fixture_tend(struct cache *cache);

struct cache_stats fixture_stats(const struct cache *cache);

#endif
