/*
 * Slabs follow the workload. After a change, the hit ratio is set beside that of the best fixed
 * split: one cache for each size of read, with the budget divided in every way that is tried.
 */
#include "bench/distribution.h"
#include "cache/fixture.h"
#include "unit.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define BUDGET (8 * MIB)
#define SPLIT_STEPS 8
#define WARM_READS 550000
#define MEASURED_READS 60000

/* The daemon tends the cache every 10 ms, which is about this many misses of a batched client. */
#define READS_PER_TICK 1000

/* Reads of one size, over objects that would fill the cache `footprint` times. */
struct traffic {
    uint32_t size;
    double footprint;
    double skew; /* 0 is uniform */
};

struct workload {
    struct traffic kinds[2];
    double second_share;
};

static double play(struct cache *cache, struct cache_file *file, const struct workload *workload,
                   uint64_t reads, uint64_t seed)
{
    struct random random = {seed};
    struct zipf zipfs[2];
    for (unsigned i = 0; i < 2; i++) {
        const struct traffic *kind = &workload->kinds[i];
        if (kind->size)
            zipf_init(&zipfs[i], (uint64_t)(kind->footprint * BUDGET / kind->size),
                      kind->skew > 0 ? kind->skew : 0.5);
    }
    uint64_t hits = 0;
    for (uint64_t i = 0; i < reads; i++) {
        unsigned which = random_unit(&random) < workload->second_share;
        const struct traffic *kind = &workload->kinds[which];
        uint64_t object = kind->skew > 0 ? zipf_draw(&zipfs[which], &random)
                                         : random_below(&random, zipfs[which].count);
        object = scatter(object, zipfs[which].count, 1);
        hits +=
            fixture_read(cache, file, kind->size * GIB + object * BLOCK_BYTES, kind->size, NULL);
        if (i % READS_PER_TICK == 0)
            fixture_tend(cache);
    }
    return (double)hits / (double)reads;
}

/* The hit ratio of `after`, once it has run for `warm` reads on a cache that served `before`. */
static double settle(uint64_t budget, const struct workload *before, const struct workload *after,
                     uint64_t warm)
{
    struct cache *cache = fixture_cache(budget, POLICY_ADAPTIVE);
    struct cache_file file;
    assert_int_equal(cache_file_open(cache, &file, 0), 0);
    if (before)
        play(cache, &file, before, WARM_READS / 2, 1);
    play(cache, &file, after, warm, 2);
    double ratio = play(cache, &file, after, MEASURED_READS, 3);
    cache_destroy(cache);
    return ratio;
}

static double alone(const struct traffic *kind, double share, uint64_t budget)
{
    if (share == 0 || budget == 0)
        return 0;
    struct workload only = {.kinds = {*kind}};
    return share * settle(budget, NULL, &only, (uint64_t)(WARM_READS * share));
}

static double best_fixed_split(const struct workload *workload)
{
    double best = 0, share = workload->second_share;
    for (unsigned step = 0; step <= (share > 0 ? SPLIT_STEPS : 0); step++) {
        uint64_t second = BUDGET / SPLIT_STEPS * step;
        best = fmax(best, alone(&workload->kinds[0], 1 - share, BUDGET - second) +
                              alone(&workload->kinds[1], share, second));
    }
    return best;
}

static void assert_follows(struct traffic before, struct workload after)
{
    double best = best_fixed_split(&after);
    double moving = settle(BUDGET, &(struct workload){.kinds = {before}}, &after, WARM_READS);
    print_message("%.1f%% hits; the best fixed split has %.1f%%\n", 100 * moving, 100 * best);
    assert_true(best > 0.3);
    assert_true(moving > best - 0.03);
}

static const struct traffic ROWS = {128, 3, 0.8}, RECORDS = {1000, 3, 0.8},
                            PAGES = {BLOCK_BYTES, 3, 0.8};

static void from_small_reads_to_large_and_back(void **state)
{
    (void)state;
    assert_follows(ROWS, (struct workload){.kinds = {PAGES}});
    assert_follows(PAGES, (struct workload){.kinds = {ROWS}});
}

static void from_one_item_size_to_another(void **state)
{
    (void)state;
    assert_follows(ROWS, (struct workload){.kinds = {RECORDS}});
    assert_follows(RECORDS, (struct workload){.kinds = {ROWS}});
}

static void to_a_uniform_set_that_just_fits(void **state)
{
    (void)state;
    assert_follows(ROWS, (struct workload){.kinds = {{BLOCK_BYTES, 0.85, 0}}});
    assert_follows(PAGES, (struct workload){.kinds = {{128, 0.72, 0}}});
}

static void to_a_mixture(void **state)
{
    (void)state;
    const char *sanitizer = getenv("GRAINFS_SANITIZE");
    if (sanitizer && strcmp(sanitizer, "none") != 0)
        skip(); /* for its time: the other cases run the same code */
    assert_follows(ROWS, (struct workload){{ROWS, PAGES}, 0.5});
    assert_follows(PAGES, (struct workload){{{128, 0.5, 0}, {BLOCK_BYTES, 20, 0}}, 0.5});
    assert_follows(ROWS, (struct workload){{{128, 20, 0}, {1000, 0.6, 0}}, 0.5});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(from_small_reads_to_large_and_back),
        cmocka_unit_test(from_one_item_size_to_another),
        cmocka_unit_test(to_a_uniform_set_that_just_fits),
        cmocka_unit_test(to_a_mixture),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
