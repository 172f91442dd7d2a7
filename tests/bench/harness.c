/* The checker, the planner and the figures: the parts on which trust in a result rests. */
#include "bench/compare.h"
#include "bench/plan.h"
#include "bench/table.h"
#include "unit.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void any_wrong_byte_is_found_at_its_place(void **state)
{
    (void)state;
    char data[61];
    for (uint64_t offset = 4090; offset < 4099; offset++) {
        content_fill(data, sizeof(data), 1, offset, 2);
        assert_int_equal(content_match(data, sizeof(data), 1, offset, 2), sizeof(data));
        assert_true(content_match(data, sizeof(data), 1, offset, 3) < 2);
        assert_true(content_match(data, sizeof(data), 2, offset, 2) < 2);
        assert_true(content_match(data, sizeof(data), 1, offset + 4 * GIB, 2) < 2);
        for (size_t i = 0; i < sizeof(data); i++) {
            data[i] ^= 1;
            assert_int_equal(content_match(data, sizeof(data), 1, offset, 2), i);
            data[i] ^= 1;
        }
    }
}

static void the_ledger_follows_writes_and_notices_a_lost_one(void **state)
{
    (void)state;
    static char shadow[5 * 4096];
    struct ledger ledger = {.seed = 9};
    struct random random = {3};
    content_fill(shadow, sizeof(shadow), 9, 0, 0);
    for (uint32_t version = 1; version <= 1000; version++) {
        size_t size = 4 + random_below(&random, version % 20 ? 100 : 9000);
        size_t offset = random_below(&random, sizeof(shadow) - size + 1);
        assert_int_equal(ledger_record(&ledger, offset, size, version), 0);
        assert_in_range(ledger_match(&ledger, shadow, sizeof(shadow), 0), offset, offset + 3);
        content_fill(shadow + offset, size, 9, offset, version);
        assert_int_equal(ledger_match(&ledger, shadow, sizeof(shadow), 0), sizeof(shadow));
    }
    ledger_clear(&ledger);
}

static void a_batch_never_moves_a_read_before_its_write(void **state)
{
    (void)state;
    static const struct request REQUESTS[] = {
        {.offset = 0, .size = 10, .write = true},
        {.offset = 10, .size = 5},
        {.offset = 0, .size = 10, .file = 1},
        {.offset = 20, .size = 5},
        {.offset = 9, .size = 5},
        {.offset = 9, .size = 5, .write = true},
    };
    static const uint32_t ORDER[] = {1, 3, 2, 0, 4, 5};
    static struct plan plan;
    struct stage stage;
    assert_int_equal(stage_create(&stage, 1, 256, 128), 0);
    struct lane *lane = stage_lane(&stage, 0);
    lane->count = ARRAY_COUNT(REQUESTS);
    memcpy(lane->requests, REQUESTS, sizeof(REQUESTS));
    plan_in_batches(&plan, lane, 256);
    assert_memory_equal(plan.origins, ORDER, sizeof(ORDER));
    assert_int_equal(plan.call_count, 5);
    assert_true(plan.calls[2].ends_batch && !plan.calls[3].ends_batch);
    stage_close(&stage);
}

/* Runs the host reader over a real file, one byte of which is then changed behind its back. */
static void a_damaged_file_fails_the_run_with_the_offset(void **state)
{
    (void)state;
    char dir[] = "/tmp/grainfs-test.XXXXXX";
    assert_non_null(mkdtemp(dir));
    struct bench_options options = {.dir = dir, .threads = 2, .scale = 0.0001, .mix = 'A'};
    static struct site site;
    static struct report report;
    snprintf(site.host_dir, sizeof(site.host_dir), "%s", dir);
    struct workload workload;
    struct progress progress = {0};
    struct error error;
    assert_int_equal(workload_synthetic(&options, 0, &workload, &error), 0);
    struct rig rig = {&options, &site, &workload, &progress, &report, .chosen = 1U << READER_HOST};
    assert_int_equal(rig_open(&rig, &error), 0);

    struct tally tally = {0};
    assert_int_equal(rig_play(&rig, READER_HOST, 3001, UINT64_MAX, &tally, NULL, &error), 0);
    assert_int_equal(tally.calls, 3001);
    char byte;
    int fd = rig.copies[PLACE_CACHED].fds[0];
    assert_int_equal(pread(fd, &byte, 1, 123456), 1);
    byte ^= 4;
    assert_int_equal(pwrite(fd, &byte, 1, 123456), 1);
    assert_int_equal(rig_play(&rig, READER_HOST, 3001, UINT64_MAX, &tally, NULL, &error), -EILSEQ);
    assert_non_null(strstr(error.text, "host: wrong byte at offset 123456 of "));

    rig_close(&rig);
    workload_close(&workload);
    assert_int_equal(rmdir(dir), 0);
}

static void warming_goes_on_while_misses_fall(void **state)
{
    (void)state;
    assert_false(compare_is_steady(2, 1, 1));
    assert_false(compare_is_steady(9, 0.002, 0.001));
    assert_true(compare_is_steady(9, 0.093, 0.0929));
    assert_true(compare_is_steady(9, 0.001, 0));
}

static void quantiles_are_within_a_percent(void **state)
{
    (void)state;
    static struct histogram histogram;
    assert_true(isnan(histogram_quantile(&histogram, 0.5)));
    for (uint64_t value = 1; value <= 100000; value++)
        histogram_add(&histogram, value);
    assert_float_equal(histogram_quantile(&histogram, 0.001), 100, 0);
    assert_float_equal(histogram_quantile(&histogram, 0.5), 50000, 500);
    assert_float_equal(histogram_quantile(&histogram, 0.999), 99900, 999);
    assert_float_equal(median_of((double[]){9, 1, 3}, 3), 3, 0);
    assert_float_equal(median_of((double[]){9, 1, 3, 4}, 4), 3.5, 0);
}

static void figures_have_three_digits(void **state)
{
    (void)state;
    assert_string_equal(cell_time(87.14).text, "87.1ns");
    assert_string_equal(cell_time(999.7).text, "1.00us");
    assert_string_equal(cell_count(512).text, "512");
    assert_string_equal(cell_count(2.5e6).text, "2.50M");
    assert_string_equal(cell_percent(0.999999).text, "99.99%");
    assert_string_equal(cell_ratio(NAN).text, "-");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_wrong_byte_is_found_at_its_place),
        cmocka_unit_test(the_ledger_follows_writes_and_notices_a_lost_one),
        cmocka_unit_test(a_batch_never_moves_a_read_before_its_write),
        cmocka_unit_test(a_damaged_file_fails_the_run_with_the_offset),
        cmocka_unit_test(warming_goes_on_while_misses_fall),
        cmocka_unit_test(quantiles_are_within_a_percent),
        cmocka_unit_test(figures_have_three_digits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
