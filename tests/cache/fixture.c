#include "cache/fixture.h"

#include "unit.h"

struct cache *fixture_cache(uint64_t budget, enum policy_kind policy)
{
    return fixture_cache_with(budget, (struct policy_config){.kind = policy});
}

struct cache *fixture_cache_with(uint64_t budget, struct policy_config policy)
{
    struct cache *cache;
    struct error error;
    struct cache_config config = {.budget = budget, .fine_max = FIXTURE_FINE_MAX, .policy = policy};
    assert_int_equal(cache_create(&config, &cache, &error), 0);
    return cache;
}

static const void *look_up(struct cache *cache, struct cache_file *file, uint64_t offset,
                           uint32_t size, char *buffer)
{
    if (size < BLOCK_BYTES)
        return cache_read_small(cache, file, buffer, offset, size, &(struct range){0}) == CACHE_MISS
                   ? NULL
                   : buffer;
    struct cache_page *page = cache_page_find(cache, file, offset);
    if (!page || cache_page_is(page, ITEM_PARTIAL))
        return NULL;
    cache_page_touch(cache, page);
    return cache_page_bytes(cache, page);
}

bool fixture_read(struct cache *cache, struct cache_file *file, uint64_t offset, uint32_t size,
                  const void *bytes)
{
    static const char ZEROS[BLOCK_BYTES];
    char buffer[BLOCK_BYTES];
    const void *found = look_up(cache, file, offset, size, buffer);
    if (found) {
        if (bytes)
            assert_memory_equal(found, bytes, size);
        return true;
    }
    struct policy_verdict verdict = cache_miss(cache, file, offset, size);
    if (size < BLOCK_BYTES)
        cache_fine_admit(cache, file, offset, bytes ? bytes : ZEROS, size, &verdict);
    else
        cache_page_admit(cache, file, offset, bytes ? bytes : ZEROS, &verdict);
    return false;
}

void fixture_tend(struct cache *cache)
{
    for (unsigned step = 0; step < 32 && cache_maintain(cache); step++)
        continue;
    policy_train_now(cache_policy(cache));
}

struct cache_stats fixture_stats(const struct cache *cache)
{
    struct cache_stats stats;
    cache_stats(cache, &stats);
    return stats;
}
