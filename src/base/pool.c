#include "base/pool.h"

#include "base/util.h"

#include <stdlib.h>
#include <sys/mman.h>

static unsigned shift_for(size_t size)
{
    return 64 - (unsigned)__builtin_clzll(max_u64(size, 64) - 1);
}

void pool_init(struct pool *pool, size_t idle_limit)
{
    *pool = (struct pool){.lock = PTHREAD_MUTEX_INITIALIZER, .idle_limit = idle_limit};
}

void pool_destroy(struct pool *pool)
{
    for (unsigned shift = 0; shift < POOL_SIZES; shift++) {
        while (pool->idle[shift]) {
            void *buffer = pool->idle[shift];
            pool->idle[shift] = *(void **)buffer;
            free(buffer);
        }
    }
}

/* A device reads into a huge page as one segment, and the kernel pins it at once. */
static void *allocate(size_t size)
{
    if (size < HUGE_PAGE_BYTES)
        return aligned_alloc(min_u64(size, BLOCK_BYTES), size);
    void *buffer = aligned_alloc(HUGE_PAGE_BYTES, size);
    if (buffer)
        madvise(buffer, size, MADV_HUGEPAGE);
    return buffer;
}

void *pool_get(struct pool *pool, size_t size)
{
    unsigned shift = shift_for(size);
    if (shift >= POOL_SIZES)
        return NULL;
    size = (size_t)1 << shift;
    pthread_mutex_lock(&pool->lock);
    void *buffer = pool->idle[shift];
    if (buffer) {
        pool->idle[shift] = *(void **)buffer;
        pool->idle_bytes -= size;
    }
    pthread_mutex_unlock(&pool->lock);
    return buffer ? buffer : allocate(size);
}

void pool_put(struct pool *pool, void *buffer, size_t size)
{
    unsigned shift = shift_for(size);
    size = (size_t)1 << shift;
    pthread_mutex_lock(&pool->lock);
    if (pool->idle_bytes + size <= pool->idle_limit) {
        *(void **)buffer = pool->idle[shift];
        pool->idle[shift] = buffer;
        pool->idle_bytes += size;
        buffer = NULL;
    }
    pthread_mutex_unlock(&pool->lock);
    free(buffer);
}
