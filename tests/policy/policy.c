/* The policies, driving the plainest cache that follows their advice. */
#include "policy/policy.h"
#include "base/list.h"
#include "base/random.h"
#include "base/util.h"
#include "policy/references.h"
#include "policy/reuse.h"
#include "unit.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define SLOTS UINT64_C(2000)
#define KEYS UINT64_C(400000)
#define VICTIM_SAMPLE 16

struct item {
    struct list link;
    struct policy_state state;
    bool cached;
};

struct toy {
    struct policy *policy;
    struct random random;
    struct list recency;
    uint64_t count, misses;
    uint64_t residents[SLOTS];
    struct item items[KEYS];
};

static struct toy *toy_create(enum policy_kind kind)
{
    struct toy *toy = calloc(1, sizeof(*toy));
    if (!toy)
        abort();
    toy->policy = policy_create(kind, SLOTS * 170, 1);
    assert_non_null(toy->policy);
    list_init(&toy->recency);
    return toy;
}

static void toy_destroy(struct toy *toy)
{
    policy_destroy(toy->policy);
    free(toy);
}

static struct policy_access access_to(uint64_t key)
{
    return (struct policy_access){.fine = true, .id = hash_mix(key + 1), .page = TIB + key / 32};
}

static double rank_of(struct toy *toy, uint64_t slot)
{
    return policy_rank(toy->policy, &toy->items[toy->residents[slot]].state);
}

static void evict_for(struct toy *toy, uint64_t key)
{
    struct item *victim = container_of(toy->recency.next, struct item, link);
    if (policy_ranks(toy->policy)) {
        uint64_t lowest = random_below(&toy->random, SLOTS);
        for (int i = 1; i < VICTIM_SAMPLE; i++) {
            uint64_t slot = random_below(&toy->random, SLOTS);
            lowest = rank_of(toy, slot) < rank_of(toy, lowest) ? slot : lowest;
        }
        victim = &toy->items[toy->residents[lowest]];
        toy->residents[lowest] = key;
    }
    victim->cached = false;
    list_remove(&victim->link);
    struct policy_access access = access_to((uint64_t)(victim - toy->items));
    policy_evicted(toy->policy, &access);
}

static void train_if_due(struct policy *policy)
{
    if (!policy_train_prepare(policy))
        return;
    policy_train(policy);
    policy_train_publish(policy);
}

static void toy_read(struct toy *toy, uint64_t key)
{
    train_if_due(toy->policy);
    struct item *item = &toy->items[key];
    struct policy_access access = access_to(key);
    if (item->cached) {
        policy_hit(toy->policy, &access, policy_ranks(toy->policy) ? &item->state : NULL);
        list_remove(&item->link);
    } else {
        toy->misses++;
        struct policy_verdict verdict = policy_miss(toy->policy, &access);
        if (toy->count < SLOTS)
            toy->residents[toy->count++] = key;
        else if (verdict.admit)
            evict_for(toy, key);
        else
            return;
        item->cached = true;
        item->state = verdict.state;
    }
    list_append(&toy->recency, &item->link);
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
    double ratio = toy_run(toy, next, 400000) / toy_run(lru, next, 400000);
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
    for (enum policy_kind kind = POLICY_LRU; kind <= POLICY_GMM; kind++) {
        enum policy_kind parsed = POLICY_LRU;
        assert_int_equal(policy_parse(policy_name(kind), &parsed, NULL), 0);
        assert_int_equal(parsed, kind);
        for (uint64_t budget = MIB; budget <= 256 * MIB; budget *= 16) {
            struct policy *policy = policy_create(kind, budget, 0);
            assert_true(policy_bytes(policy) <= budget * 35 / 1000);
            policy_destroy(policy);
        }
    }
    enum policy_kind kind = POLICY_LRU;
    struct error error;
    assert_int_equal(policy_parse("arc", &kind, &error), -EINVAL);
    assert_string_equal(error.text, "unknown policy 'arc'; use lru, reuse or gmm");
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
    struct policy_access page = {.fine = false, .id = 1};
    assert_true(policy_miss(toy->policy, &page).admit);

    toy_run(toy, skewed, 100 * SLOTS);
    assert_in_range(stats_of(toy).threshold, 2, REUSE_THRESHOLD_MAX);
    toy_run(toy, bursty, 5 * SLOTS);
    assert_int_equal(stats_of(toy).threshold, REUSE_THRESHOLD_MIN);
    assert_true(stats_of(toy).reuse_ratio > 0.5);
    toy_destroy(toy);
}

static void a_scan_spares_what_reuse_has_cached(void **state)
{
    (void)state;
    struct toy *toy = toy_create(POLICY_REUSE);
    toy_run(toy, skewed, 100 * SLOTS);
    for (uint64_t key = KEYS / 2; key < KEYS / 2 + 50 * SLOTS; key++)
        toy_read(toy, key);
    for (uint64_t key = 0; key < SLOTS / 20; key++)
        assert_true(toy->items[key].cached);
    toy_destroy(toy);
}

static void a_new_hot_set_displaces_the_old(void **state)
{
    (void)state;
    for (enum policy_kind kind = POLICY_REUSE; kind <= POLICY_GMM; kind++) {
        struct toy *toy = toy_create(kind);
        toy_run(toy, skewed, 100 * SLOTS);
        toy_run(toy, low_set, 200 * SLOTS);
        toy_run(toy, high_set, (kind == POLICY_GMM ? 20 : 5) * SLOTS);
        assert_true(toy_run(toy, high_set, SLOTS) < 0.02);
        toy_destroy(toy);
    }
}

static void gmm_wins_where_hot_pages_lie_together(void **state)
{
    (void)state;
    assert_true(misses_over_lru(POLICY_GMM, clustered) < 0.9);
}

static void gmm_is_lru_until_trained_and_trains_only_on_accesses(void **state)
{
    (void)state;
    struct toy *toy = toy_create(POLICY_GMM);
    assert_false(policy_train_prepare(toy->policy));
    toy_read(toy, 0);
    toy_read(toy, KEYS - 1);
    toy_read(toy, 1);
    assert_true(rank_of(toy, 0) < rank_of(toy, 1));
    toy_read(toy, 0);
    assert_true(rank_of(toy, 0) > rank_of(toy, 1));

    toy_run(toy, low_set, 100000);
    assert_true(stats_of(toy).models > 0);
    struct policy_access inside = access_to(SLOTS / 2);
    struct policy_access outside = access_to(KEYS / 2);
    assert_true(policy_miss(toy->policy, &inside).admit);
    assert_false(policy_miss(toy->policy, &outside).admit);
    train_if_due(toy->policy);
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
        cmocka_unit_test(a_scan_spares_what_reuse_has_cached),
        cmocka_unit_test(a_new_hot_set_displaces_the_old),
        cmocka_unit_test(gmm_wins_where_hot_pages_lie_together),
        cmocka_unit_test(gmm_is_lru_until_trained_and_trains_only_on_accesses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
