/* Small reads that overlap: trimming them against what is cached, and merging the ranges. */
#include "base/random.h"
#include "cache/fixture.h"
#include "unit.h"

#include <string.h>

static char file_bytes[4 * MIB];

struct subject {
    struct cache *cache;
    struct cache_file file;
};

static void begin(struct subject *subject, enum policy_kind policy, enum coalesce_mode mode)
{
    for (size_t i = 0; i < sizeof(file_bytes); i++)
        file_bytes[i] = (char)(i * HASH_GOLDEN >> 56);
    subject->cache =
        fixture_cache_with(2 * MIB, (struct policy_config){.kind = policy, .coalesce = mode});
    assert_int_equal(cache_file_open(subject->cache, &subject->file, 0), 0);
}

static bool read_range(struct subject *subject, uint64_t from, uint64_t to)
{
    return fixture_read(subject->cache, &subject->file, from, (uint32_t)(to - from),
                        file_bytes + from);
}

static void assert_holds(const struct subject *subject, uint64_t items, uint64_t bytes)
{
    assert_int_equal(subject->file.fine_items, items);
    assert_int_equal(subject->file.fine_bytes, bytes);
}

static void a_miss_is_trimmed_to_what_is_not_cached(void **state)
{
    (void)state;
    struct subject subject;
    begin(&subject, POLICY_LRU, COALESCE_NEVER);
    read_range(&subject, 3000, 3700);
    read_range(&subject, 3700, 3900);
    read_range(&subject, 4600, 5200);
    char copy[1500];
    struct range remainder;
    assert_int_equal(
        cache_read_small(subject.cache, &subject.file, copy, 3500, sizeof(copy), &remainder),
        CACHE_MISS);
    assert_int_equal(remainder.from, 400);
    assert_int_equal(remainder.to, 1100);
    assert_memory_equal(copy, file_bytes + 3500, 400);
    assert_memory_equal(copy + 1100, file_bytes + 4600, 400);
    cache_destroy(subject.cache);
}

static void never_fills_the_gaps_and_always_makes_one_range(void **state)
{
    (void)state;
    for (enum coalesce_mode mode = COALESCE_ALWAYS; mode <= COALESCE_NEVER; mode++) {
        struct subject subject;
        begin(&subject, POLICY_LRU, mode);
        read_range(&subject, 1000, 1500);
        read_range(&subject, 1700, 1800);
        read_range(&subject, 2000, 2600);
        assert_false(read_range(&subject, 1300, 2200));
        /* Three kept and two gaps; or the read, and what is left over on each side. */
        assert_holds(&subject, mode == COALESCE_NEVER ? 5 : 3, 1600);
        assert_true(read_range(&subject, 1000, 2600));
        assert_false(read_range(&subject, 1000, 2601));
        cache_destroy(subject.cache);
    }
}

static void a_sliver_stays_with_the_read(void **state)
{
    (void)state;
    struct subject subject;
    begin(&subject, POLICY_ADAPTIVE, COALESCE_ALWAYS);
    read_range(&subject, 0, 500);
    read_range(&subject, 10, 900);
    assert_holds(&subject, 1, 900);
    assert_true(read_range(&subject, 0, 900));
    cache_destroy(subject.cache);
}

static void a_read_of_very_many_pieces_makes_them_one(void **state)
{
    (void)state;
    struct subject subject;
    begin(&subject, POLICY_LRU, COALESCE_NEVER);
    for (uint64_t at = 0; at < 1600; at += 40)
        read_range(&subject, at, at + 40);
    assert_holds(&subject, 40, 1600);
    assert_true(read_range(&subject, 0, 1600));
    assert_holds(&subject, 1, 1600);
    cache_destroy(subject.cache);
}

/* In a full cache, the oldest item is one that the read uses. */
static void admission_spares_the_ranges_that_the_read_uses(void **state)
{
    (void)state;
    for (enum policy_kind policy = POLICY_LRU; policy < POLICY_KINDS; policy++) {
        struct subject subject;
        begin(&subject, policy, COALESCE_NEVER);
        unsigned tried = 0;
        for (uint64_t at = 0; at < sizeof(file_bytes); at += 1024)
            read_range(&subject, at, at + 1000);
        for (uint64_t at = 0; at + 2048 < sizeof(file_bytes); at += 2048) {
            char byte;
            if (cache_read_small(subject.cache, &subject.file, &byte, at, 1, &(struct range){0}) ==
                CACHE_MISS)
                continue;
            read_range(&subject, at + 999, at + 2000);
            assert_int_equal(
                cache_read_small(subject.cache, &subject.file, &byte, at, 1, &(struct range){0}),
                CACHE_FINE_HIT);
            tried++;
        }
        assert_true(tried > 100);
        cache_destroy(subject.cache);
    }
}

static double threshold_after(uint64_t span)
{
    struct subject subject;
    begin(&subject, POLICY_LRU, COALESCE_HEURISTIC);
    struct random random = {span};
    for (unsigned i = 0; i < 30000; i++) {
        uint64_t from = random_below(&random, span - FIXTURE_FINE_MAX);
        read_range(&subject, from, from + 256 + random_below(&random, 1024));
        cache_maintain(subject.cache);
    }
    struct policy_stats stats;
    policy_stats(cache_policy(subject.cache), &stats);
    assert_true(subject.file.fine_bytes <= span);
    cache_destroy(subject.cache);
    return stats.coalesce_threshold;
}

static void the_threshold_rises_where_ranges_last(void **state)
{
    (void)state;
    assert_true(threshold_after(3 * MIB / 2) > 0.9);
    assert_true(threshold_after(4 * MIB) < 0.1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_miss_is_trimmed_to_what_is_not_cached),
        cmocka_unit_test(never_fills_the_gaps_and_always_makes_one_range),
        cmocka_unit_test(a_sliver_stays_with_the_read),
        cmocka_unit_test(a_read_of_very_many_pieces_makes_them_one),
        cmocka_unit_test(admission_spares_the_ranges_that_the_read_uses),
        cmocka_unit_test(the_threshold_rises_where_ranges_last),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
