/* Lock-free readers, while items are evicted and slabs move from class to class under them. */
#include "base/random.h"
#include "cache/fixture.h"
#include "cache/lookup.h"
#include "unit.h"

#include <sched.h>
#include <string.h>

#define READERS 2
#define OBJECTS 3000
#define PHASE_READS 12000
#define SLABS_TO_MOVE 60
#define HITS_WANTED 20000

static const uint32_t SIZES[] = {640, BLOCK_BYTES, 2000};

struct scene {
    const struct arena *arena;
    uint64_t key;
    atomic_bool over;
    _Atomic uint64_t hits, wrong, seeds;
};

static uint64_t offset_of(uint64_t object, uint32_t size)
{
    return size * GIB + object * BLOCK_BYTES;
}

static void fill(uint64_t *words, uint64_t offset, uint32_t size)
{
    for (uint32_t i = 0; i < size / sizeof(*words); i++)
        words[i] = offset + i;
}

static void *read_without_a_lock(void *context)
{
    struct scene *scene = context;
    struct random random = {scene->seeds++};
    while (!scene->over) {
        uint32_t size = SIZES[random_below(&random, ARRAY_COUNT(SIZES))];
        uint64_t offset = offset_of(random_below(&random, OBJECTS), size);
        uint64_t copy[BLOCK_BYTES / sizeof(uint64_t)], expected[ARRAY_COUNT(copy)];
        struct lookup found;
        if (!(size == BLOCK_BYTES
                  ? lookup_page(scene->arena, scene->key, offset, size, &found)
                  : lookup_fine(scene->arena, scene->key, FIXTURE_FINE_MAX, offset, &found)))
            continue;
        /* Now and then, long enough for the item to go between the look-up and the copy. */
        if (random_below(&random, 256) == 0)
            sched_yield();
        memcpy(copy, found.bytes, size);
        if (!lookup_holds(&found))
            continue;
        fill(expected, offset, size);
        scene->wrong += memcmp(copy, expected, size) != 0;
        scene->hits++;
    }
    return NULL;
}

static void a_copy_that_holds_is_the_item_that_was_asked_for(void **state)
{
    (void)state;
    struct cache *cache = fixture_cache(MIB, POLICY_LRU);
    struct cache_file file;
    assert_int_equal(cache_file_open(cache, &file, 0), 0);
    struct scene scene = {.arena = cache_arena(cache), .key = file.key};
    pthread_t threads[READERS];
    for (unsigned i = 0; i < READERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, read_without_a_lock, &scene), 0);

    struct random random = {99};
    for (uint64_t i = 0;
         fixture_stats(cache).slabs_moved < SLABS_TO_MOVE || scene.hits < HITS_WANTED; i++) {
        uint32_t size = SIZES[i / PHASE_READS % ARRAY_COUNT(SIZES)];
        uint64_t offset = offset_of(random_below(&random, OBJECTS * 640 / size), size);
        uint64_t words[BLOCK_BYTES / sizeof(uint64_t)];
        fill(words, offset, size);
        fixture_read(cache, &file, offset, size, words);
        cache_maintain(cache);
    }
    scene.over = true;
    for (unsigned i = 0; i < READERS; i++)
        pthread_join(threads[i], NULL);
    assert_int_equal(scene.wrong, 0);
    cache_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_copy_that_holds_is_the_item_that_was_asked_for),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
