/* The latency sampler and its buckets, and times as people type them. */
#include "base/latency.h"

#include "base/random.h"
#include "base/size.h"
#include "unit.h"

#include <errno.h>
#include <math.h>

static void every_value_lies_in_its_bucket(void **state)
{
    (void)state;
    struct random random = {1};
    for (int i = 0; i < 100000; i++) {
        uint64_t ns = random_next(&random) >> (29 + random_below(&random, 35));
        size_t bucket = latency_bucket(ns);
        assert_in_range(ns, histogram_floor(bucket, LATENCY_BITS),
                        histogram_floor(bucket + 1, LATENCY_BITS) - 1);
    }
    assert_int_equal(latency_bucket(UINT64_MAX), LATENCY_BUCKETS - 1);
}

static void quantiles_follow_the_weights(void **state)
{
    (void)state;
    struct latency latency = {0};
    assert_true(isnan(latency_quantile(&latency, 0.5)));
    latency_add(&latency, 50, 980);
    for (int i = 0; i < 19; i++)
        latency_add(&latency, 70000, 1);
    latency_add(&latency, 3 * NS_PER_S, 1);
    assert_int_equal(latency_count(&latency), 1000);
    assert_int_equal(latency.sum_ns, 980 * 50 + 19 * 70000 + 3 * NS_PER_S);
    assert_float_equal(latency_quantile(&latency, 0.98) / 50e-9, 1, 1.0 / 16);
    assert_float_equal(latency_quantile(&latency, 0.99) / 70e-6, 1, 1.0 / 16);
    assert_float_equal(latency_quantile(&latency, 1) / 3, 1, 1.0 / 16);
}

/* One call in four is of a kind, which a sampler with a fixed even gap would see always or never.
 */
static void a_fast_stream_is_sampled_thinly_and_fairly(void **state)
{
    (void)state;
    const uint64_t calls = 20000000;
    struct latency_sampler sampler = {0};
    uint64_t timed = 0, weight = 0, fourths = 0;
    for (uint64_t i = 0; i < calls; i++) {
        struct latency_sample sample = latency_sample(&sampler);
        timed += sample.weight != 0;
        weight += sample.weight;
        fourths += i % 4 == 0 ? sample.weight : 0;
    }
    assert_in_range(weight, calls - 4096, calls);
    assert_in_range(timed, calls / 4096, calls / 100);
    assert_in_range(fourths, calls / 5, calls * 3 / 10);
}

static void every_call_of_a_slow_stream_is_timed(void **state)
{
    (void)state;
    struct latency_sampler sampler = {.calls = 1000000};
    for (int i = 0; i < 50; i++) {
        assert_int_equal(latency_sample(&sampler).weight, 1);
        clock_sleep(LATENCY_PERIOD);
    }
}

static void times_read_as_people_type_them(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        uint64_t ns;
    } good[] = {{"2", 2 * NS_PER_S},    {".25", 250 * NS_PER_MS},  {" 1.5 s ", 1500 * NS_PER_MS},
                {"2ms", 2 * NS_PER_MS}, {"2MS", 2 * NS_PER_MS},    {"500us", 500 * NS_PER_US},
                {"0.29µs", 290},        {"10min", 600 * NS_PER_S}, {"1h", 3600 * NS_PER_S}};
    uint64_t ns;
    for (size_t i = 0; i < ARRAY_COUNT(good); i++) {
        assert_int_equal(time_parse(good[i].text, 1, 3600 * NS_PER_S, &ns, NULL), 0);
        assert_int_equal(ns, good[i].ns);
    }
    static const char *const bad[] = {"",    "s",    ".",   "-1",    "nan",
                                      "inf", "0x10", "1e3", "1.2.3", "2 weeks"};
    for (size_t i = 0; i < ARRAY_COUNT(bad); i++)
        assert_int_equal(time_parse(bad[i], 0, UINT64_MAX, &ns, NULL), -EINVAL);
    assert_int_equal(time_parse("0", 1, NS_PER_S, &ns, NULL), -ERANGE);
    assert_int_equal(time_parse("1001ms", 1, NS_PER_S, &ns, NULL), -ERANGE);
    assert_int_equal(time_parse("99999999999999999999h", 0, UINT64_MAX, &ns, NULL), -ERANGE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_value_lies_in_its_bucket),
        cmocka_unit_test(quantiles_follow_the_weights),
        cmocka_unit_test(a_fast_stream_is_sampled_thinly_and_fairly),
        cmocka_unit_test(every_call_of_a_slow_stream_is_timed),
        cmocka_unit_test(times_read_as_people_type_them),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
