/*
 * Aligned buffers for reads in flight. Recycling them spares the page faults that malloc() would
 * cost for large ones, and the cap keeps the idle ones out of the memory budget's way. Thread-safe.
 */
#ifndef GRAINFS_BASE_POOL_H
#define GRAINFS_BASE_POOL_H

#include <pthread.h>
#include <stddef.h>

#define POOL_SIZES 32

struct pool {
    pthread_mutex_t lock;
    void *idle[POOL_SIZES]; /* by power of two, chained through their first word */
    size_t idle_bytes, idle_limit;
};

void pool_init(struct pool *pool, size_t idle_limit);
void pool_destroy(struct pool *pool);

/* Aligned to 4 KiB, or to `size` rounded up to a power of two if that is less. NULL if none. */
void *pool_get(struct pool *pool, size_t size);
void pool_put(struct pool *pool, void *buffer, size_t size);

#endif
