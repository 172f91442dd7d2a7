/* The policies, each over a cache of equal slots. */
#include "policy/policy.h"
#include "base/random.h"
#include "cache/cache.h"
#include "policy/ghosts.h"
#include "policy/references.h"
#include "policy/reuse.h"
#include "unit.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define SLOTS UINT64_C(2000)
#define KEYS UINT64_C(400000)
#define ROW_BYTES 128

struct toy {
    struct cache *cache;
    struct policy *policy;
    struct cache_file file;
    uint64_t misses;
};

static struct toy *toy_create(enum policy_kind kind)
{
    struct toy *toy = calloc(1, sizeof(*toy));
    if (!toy)
        abort();
    struct cache_config config = {
        .policy.kind = kind, .without_data = true, .slots = SLOTS, .slot_size = ROW_BYTES};
    assert_int_equal(cache_create(&config, &toy->cache, NULL), 0);
    assert_int_equal(cache_file_open(toy->cache, &toy->file, 0), 0);
    toy->policy = cache_policy(toy->cache);
    return toy;
}

static void toy_destroy(struct toy *toy)
{
    cache_destroy(toy->cache);
    free(toy);
}

static bool toy_read(struct toy *toy, uint64_t key)
{
    policy_train_now(toy->policy);
    uint32_t slot;
    bool hit = cache_slot_access(toy->cache, &toy->file, key * ROW_BYTES, false, &slot);
    toy->misses += !hit;
    return hit;
}

static bool would_admit(struct toy *toy, uint64_t key)
{
    return cache_miss(toy->cache, &toy->file, key * ROW_BYTES, ROW_BYTES).admit;
}

/* A stream gives the key of its read number `i`. */
typedef uint64_t stream(struct random *random, uint64_t i);

/* About Zipf 1. */
static uint64_t skewed(struct random *random, uint64_t i)
{
    (void)i;
    return (uint64_t)pow(KEYS, random_unit(random)) - 1;
}

/* Every key is read twice, a hundred reads apart, and never again. */
static uint64_t bursty(struct random *random, uint64_t i)
{
    (void)random;
    return (i / 200 * 100 + i % 100) % KEYS;
}

static uint64_t scan(struct random *random, uint64_t i)
{
    (void)random;
    return i % KEYS;
}

/* A quarter longer than the cache, so that LRU never hits. */
static uint64_t loop(struct random *random, uint64_t i)
{
    (void)random;
    return i % (SLOTS * 5 / 4);
}

/* Half of the reads go to one dense region that would just fit, and half anywhere. */
static uint64_t clustered(struct random *random, uint64_t i)
{
    return i % 2 ? random_below(random, KEYS) : KEYS / 2 + random_below(random, SLOTS * 9 / 10);
}

static uint64_t low_set(struct random *random, uint64_t i)
{
    (void)i;
    return random_below(random, SLOTS);
}

static uint64_t high_set(struct random *random, uint64_t i)
{
    (void)i;
    return KEYS - 1 - random_below(random, SLOTS / 2);
}

/* Returns the miss ratio. */
static double toy_run(struct toy *toy, stream *next, uint64_t reads)
{
    struct random random = {reads};
    toy->misses = 0;
    for (uint64_t i = 0; i < reads; i++)
        toy_read(toy, next(&random, i));
    return (double)toy->misses / (double)reads;
}

static double misses_over_lru(enum policy_kind kind, stream *next)
{
    struct toy *toy = toy_create(kind);
    struct toy *lru = toy_create(POLICY_LRU);
    double ratio = toy_run(toy, next, 200000) / toy_run(lru, next, 200000);
    toy_destroy(toy);
    toy_destroy(lru);
    return ratio;
}

static struct policy_stats stats_of(const struct toy *toy)
{
    struct policy_stats stats;
    policy_stats(toy->policy, &stats);
    return stats;
}

static void names_and_sizes(void **state)
{
    (void)state;
    for (enum policy_kind kind = POLICY_LRU; kind < POLICY_KINDS; kind++) {
        enum policy_kind parsed = POLICY_LRU;
        assert_int_equal(policy_parse(policy_name(kind), &parsed, NULL), 0);
        assert_int_equal(parsed, kind);
        for (uint64_t budget = MIB; budget <= 256 * MIB; budget *= 16) {
            struct policy *policy =
                policy_create(&(struct policy_config){.kind = kind, .budget = budget});
            assert_true(policy_bytes(policy) <= budget * 4 / 100 + 512 * KIB);
            policy_destroy(policy);
        }
    }
    enum policy_kind kind = POLICY_LRU;
    struct error error;
    assert_int_equal(policy_parse("arc", &kind, &error), -EINVAL);
    assert_non_null(strstr(error.text, "unknown policy 'arc'; use adaptive, lru, s3fifo,"));
}

static void references_keep_the_recent_and_few_strangers(void **state)
{
    (void)state;
    struct references table;
    assert_int_equal(references_init(&table, 16000), 0);
    for (uint64_t key = 0; key < 100000; key++)
        references_put(&table, hash_mix(key), key % REFERENCES_MAX + 1);
    unsigned right = 0;
    unsigned strangers = 0;
    for (uint64_t key = 0; key < 10000; key++)
        strangers += references_take(&table, hash_mix(key)) != 0;
    for (uint64_t key = 96000; key < 100000; key++)
        right += references_take(&table, hash_mix(key)) == key % REFERENCES_MAX + 1;
    assert_in_range(strangers, 0, 40);
    assert_in_range(right, 3980, 4000);
    assert_int_equal(references_take(&table, hash_mix(99999)), 0);
    references_free(&table);
}

static void reuse_wins_on_skew_and_loses_nothing_on_bursts(void **state)
{
    (void)state;
    assert_true(misses_over_lru(POLICY_REUSE, skewed) < 0.9);
    assert_true(misses_over_lru(POLICY_REUSE, bursty) < 1.001);
}

static void the_threshold_follows_the_reuse_ratio(void **state)
{
    (void)state;
    struct toy *toy = toy_create(POLICY_REUSE);
    toy_run(toy, scan, 50 * SLOTS);
    assert_true(stats_of(toy).threshold > REUSE_THRESHOLD_MIN);
    assert_true(stats_of(toy).reuse_ratio < 0.01);
    assert_true(cache_miss(toy->cache, &toy->file, 0, BLOCK_BYTES).admit);

    toy_run(toy, skewed, 100 * SLOTS);
    assert_in_range(stats_of(toy).threshold, 2, REUSE_THRESHOLD_MAX);
    toy_run(toy, bursty, 5 * SLOTS);
    assert_int_equal(stats_of(toy).threshold, REUSE_THRESHOLD_MIN);
    assert_true(stats_of(toy).reuse_ratio > 0.5);
    toy_destroy(toy);
}

static void a_scan_spares_the_hottest(void **state)
{
    (void)state;
    static const enum policy_kind KINDS[] = {POLICY_REUSE, POLICY_S3FIFO, POLICY_ADAPTIVE};
    for (size_t i = 0; i < ARRAY_COUNT(KINDS); i++) {
        struct toy *toy = toy_create(KINDS[i]);
        toy_run(toy, skewed, 100 * SLOTS);
        for (uint64_t key = KEYS / 2; key < KEYS / 2 + 5 * SLOTS; key++)
            toy_read(toy, key);
        unsigned hits = 0;
        for (uint64_t key = 0; key < 100; key++)
            hits += toy_read(toy, key);
        assert_in_range(hits, 90, 100);
        toy_destroy(toy);
    }
}

static void a_new_hot_set_displaces_the_old(void **state)
{
    (void)state;
    for (enum policy_kind kind = POLICY_LRU; kind < POLICY_KINDS; kind++) {
        struct toy *toy = toy_create(kind);
        toy_run(toy, skewed, 50 * SLOTS);
        toy_run(toy, low_set, 200 * SLOTS);
        bool learns = kind >= POLICY_GMM_ADMIT;
        toy_run(toy, high_set, (learns ? 30 : 5) * SLOTS);
        assert_true(toy_run(toy, high_set, SLOTS) < 0.02);
        toy_destroy(toy);
    }
}

static void adaptive_learns_what_each_stream_rewards(void **state)
{
    (void)state;
    assert_true(misses_over_lru(POLICY_ADAPTIVE, skewed) < 0.85);
    assert_true(misses_over_lru(POLICY_ADAPTIVE, bursty) < 1.01);
    assert_true(misses_over_lru(POLICY_ADAPTIVE, loop) < 0.3);
    assert_true(misses_over_lru(POLICY_ADAPTIVE, clustered) < 0.72);
}

static void adaptive_turns_away_what_is_seldom_read_again(void **state)
{
    (void)state;
    struct toy *toy = toy_create(POLICY_ADAPTIVE);
    toy_run(toy, clustered, 200 * SLOTS);
    assert_true(stats_of(toy).threshold > 1);
    assert_false(would_admit(toy, KEYS + 1));
    toy_run(toy, bursty, 20 * SLOTS);
    assert_int_equal(stats_of(toy).threshold, 1);
    assert_true(would_admit(toy, KEYS + 2));
    toy_destroy(toy);
}

static void ghosts_are_the_latest_that_were_not_taken(void **state)
{
    (void)state;
    struct ghosts ghosts = {0};
    assert_int_equal(ghosts_init(&ghosts, 1000), 0);
    for (uint64_t key = 0; key < 50000; key++) {
        ghosts_put(&ghosts, hash_mix(key));
        if (key % 2)
            assert_true(ghosts_take(&ghosts, hash_mix(key)));
    }
    unsigned inside = 0, outside = 0;
    for (uint64_t key = 46000; key < 47900; key += 2)
        outside += ghosts_take(&ghosts, hash_mix(key));
    for (uint64_t key = 48100; key < 50000; key += 2)
        inside += ghosts_take(&ghosts, hash_mix(key));
    assert_in_range(inside, 925, 950);
    assert_in_range(outside, 0, 10);
    history_free(&ghosts.history);
}

static void the_worked_example_of_mascara(void **state)
{
    (void)state;
    const double newest = 35, before = 10.3 / newest, share = 0.75;
    struct coalesce half = {.mode = COALESCE_HEURISTIC, .threshold = 0.5};
    /* The paper goes on from 18.4, though its own formula gives this. */
    assert_float_equal(coalesce_used_value(before, share) * newest, 28.825, 1e-4);
    assert_false(coalesce_merges(&half, 18.4 / newest));
    assert_true(coalesce_merges(&half, 17.4 / newest));
    assert_float_equal(coalesce_remainder_value(before, 18.4 / newest, share) * newest, 12.325,
                       1e-4);
}

static void a_saved_model_gives_a_head_start_and_a_damaged_one_does_no_harm(void **state)
{
    (void)state;
    struct toy *first = toy_create(POLICY_ADAPTIVE), *fresh = toy_create(POLICY_ADAPTIVE);
    size_t size;
    assert_null(policy_save(first->policy, &size));
    toy_run(first, clustered, 100 * SLOTS);
    unsigned char *saved = policy_save(first->policy, &size);
    assert_non_null(saved);
    policy_load(fresh->policy, saved, size - 1);
    assert_int_equal(stats_of(fresh).models, 0);
    double cold = toy_run(fresh, clustered, 8 * SLOTS);

    struct random random = {1};
    for (unsigned round = 0; round < 12; round++) {
        struct toy *next = toy_create(POLICY_ADAPTIVE);
        policy_load(next->policy, saved, size);
        double warm = toy_run(next, clustered, 8 * SLOTS);
        assert_true(warm < (round ? 0.9 : cold - 0.01));
        toy_destroy(next);
        for (unsigned i = 0; i < 1U << round; i++)
            saved[16 + random_below(&random, size - 16)] = (unsigned char)random_next(&random);
    }
    free(saved);
    toy_destroy(first);
    toy_destroy(fresh);
}

static void gmm_wins_where_hot_pages_lie_together(void **state)
{
    (void)state;
    assert_true(misses_over_lru(POLICY_GMM, clustered) < 0.95);
}

static void gmm_is_lru_until_trained_and_trains_only_on_accesses(void **state)
{
    (void)state;
    struct toy *toy = toy_create(POLICY_GMM);
    assert_false(policy_train_prepare(toy->policy));
    for (uint64_t key = 0; key < SLOTS; key++)
        toy_read(toy, key);
    assert_int_equal(stats_of(toy).models, 0);
    assert_true(would_admit(toy, KEYS / 2));

    toy_run(toy, low_set, 100000);
    assert_true(stats_of(toy).models > 0);
    assert_true(would_admit(toy, SLOTS / 2));
    assert_false(would_admit(toy, KEYS / 2));
    policy_train_now(toy->policy);
    assert_false(policy_train_prepare(toy->policy));
    toy_destroy(toy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_and_sizes),
        cmocka_unit_test(references_keep_the_recent_and_few_strangers),
        cmocka_unit_test(reuse_wins_on_skew_and_loses_nothing_on_bursts),
        cmocka_unit_test(the_threshold_follows_the_reuse_ratio),
        cmocka_unit_test(a_scan_spares_the_hottest),
        cmocka_unit_test(adaptive_learns_what_each_stream_rewards),
        cmocka_unit_test(adaptive_turns_away_what_is_seldom_read_again),
        cmocka_unit_test(ghosts_are_the_latest_that_were_not_taken),
        cmocka_unit_test(the_worked_example_of_mascara),
        cmocka_unit_test(a_saved_model_gives_a_head_start_and_a_damaged_one_does_no_harm),
        cmocka_unit_test(a_new_hot_set_displaces_the_old),
        cmocka_unit_test(gmm_wins_where_hot_pages_lie_together),
        cmocka_unit_test(gmm_is_lru_until_trained_and_trains_only_on_accesses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
