/* The critical chunks, their neighbours, and what the LSTM makes of them. */
#include "policy/placement/internal.h"
#include "tiers.h"
#include "unit.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define CYCLE 4

static const struct chunk_record *record_of(const struct tiers *tiers, uint32_t chunk)
{
    const struct chunk_record *record = chunks_record(&tiers->placement->chunks, chunk);
    assert_non_null(record);
    return record;
}

static void open_lstm(struct tiers *tiers)
{
    tiers_open(tiers, (struct placement_config){.kind = PLACEMENT_LSTM});
}

static void profit_is_the_weighted_accesses_of_misplaced_epochs(void **state)
{
    (void)state;
    struct tiers tiers;
    open_lstm(&tiers);
    tiers_use(&tiers, 0, 1, 8, 4);
    tiers_use(&tiers, 1, 1, 1, 0);
    tiers_use(&tiers, 2, 1, 0, 1);
    tiers_end_epoch(&tiers);
    assert_float_equal(record_of(&tiers, 0)->profit, 0.25 * 8 + 0.75 * 4, 1e-6);
    assert_false(record_of(&tiers, 1)->critical);
    assert_true(record_of(&tiers, 2)->critical);
    assert_int_equal(tiers_stats(&tiers).critical_chunks, 2);

    /* However busy, a chunk that stays hot is placed well by its history. */
    for (int epoch = 0; epoch < 100; epoch++) {
        tiers_use(&tiers, 0, 1, 1000, 1000);
        tiers_use(&tiers, 10 + epoch % 2, 1, 4, 0);
        tiers_end_epoch(&tiers);
    }
    assert_false(record_of(&tiers, 0)->critical);
    assert_float_equal(record_of(&tiers, 0)->predicted[PREDICT_MODEL], 2000, 0);
    assert_true(record_of(&tiers, 10)->critical && record_of(&tiers, 11)->critical);
    assert_int_equal(tiers_stats(&tiers).critical_chunks, 2);
    placement_destroy(tiers.placement);
}

static void the_memory_cap_keeps_the_most_profitable(void **state)
{
    (void)state;
    struct tiers tiers;
    uint64_t cap = trainer_bytes((struct lstm_shape){9, 1, 16}) + 16 * KIB;
    tiers_open(&tiers, (struct placement_config){.kind = PLACEMENT_LSTM,
                                                 .fast_chunks = TIERS_CHUNKS,
                                                 .lstm_memory = cap});
    for (uint32_t chunk = 0; chunk < TIERS_CHUNKS; chunk++)
        tiers_use(&tiers, chunk, 1, 10 + chunk, 0);
    tiers_end_epoch(&tiers);
    struct placement_stats stats = tiers_stats(&tiers);
    assert_in_range(stats.lstm_memory, cap - KIB, cap);
    assert_in_range(stats.critical_chunks, 64, TIERS_CHUNKS - 1);
    for (uint32_t chunk = 0; chunk < TIERS_CHUNKS; chunk++)
        assert_int_equal(record_of(&tiers, chunk)->critical,
                         chunk >= TIERS_CHUNKS - stats.critical_chunks);
    placement_destroy(tiers.placement);
}

static void neighbours_are_those_that_behave_alike_wherever_they_lie(void **state)
{
    (void)state;
    struct tiers tiers;
    open_lstm(&tiers);
    const uint32_t kinds = TIERS_CHUNKS / TIERS_FAST;
    for (uint32_t epoch = 0; epoch < LSTM_STEPS; epoch++) {
        for (uint32_t chunk = epoch % kinds; chunk < TIERS_CHUNKS; chunk += kinds)
            tiers_use(&tiers, chunk, 1, 20 + chunk % 3, 0);
        tiers_end_epoch(&tiers);
    }
    const struct critical *critical = &tiers.placement->forecast->critical;
    assert_int_equal(critical->count, TIERS_CHUNKS);
    for (const struct critical_row *row = critical->rows; row < critical->rows + TIERS_CHUNKS;
         row++) {
        for (unsigned k = 0; k < CRITICAL_NEIGHBOURS; k++) {
            uint32_t other = critical->rows[row->neighbours[k]].chunk;
            assert_int_not_equal(other, row->chunk);
            assert_int_equal(other % kinds, row->chunk % kinds);
        }
    }
    placement_destroy(tiers.placement);
}

/* Returns the percentage of hits. */
static uint64_t cycle(struct tiers *tiers, int epochs, bool train)
{
    tiers->hits = tiers->accesses = 0;
    for (int epoch = 0; epoch < epochs; epoch++) {
        tiers_use(tiers, epoch % CYCLE * TIERS_FAST, TIERS_FAST, 10, 0);
        tiers_end_epoch(tiers);
        tiers_make_moves(tiers);
        while (train && placement_train(tiers->placement))
            continue;
    }
    return 100 * tiers->hits / max_u64(tiers->accesses, 1);
}

static uint64_t hits_without_training(struct placement_config config, const void *saved,
                                      size_t size)
{
    struct tiers tiers;
    tiers_open(&tiers, config);
    if (saved)
        assert_int_equal(placement_load(tiers.placement, saved, size), 0);
    cycle(&tiers, 3 * CYCLE, false);
    uint64_t hits = cycle(&tiers, CYCLE, false);
    placement_destroy(tiers.placement);
    return hits;
}

static void adaptive_learns_a_cycle_and_the_saved_network_knows_it(void **state)
{
    (void)state;
    struct tiers tiers;
    tiers_open(&tiers, (struct placement_config){.kind = PLACEMENT_ADAPTIVE});
    cycle(&tiers, 5 * CYCLE, true);
    assert_int_equal(cycle(&tiers, CYCLE, false), 100);
    assert_string_equal(tiers_stats(&tiers).predictor, "lstm");

    void *saved;
    size_t size;
    assert_int_equal(placement_save(tiers.placement, MIB, &saved, &size), 0);
    struct placement_config config = {.kind = PLACEMENT_LSTM};
    assert_int_equal(hits_without_training(config, NULL, 0), 0);
    assert_int_equal(hits_without_training(config, saved, size), 100);
    config.lstm_width = 8;
    assert_int_equal(hits_without_training(config, saved, size), 0);
    free(saved);

    /* The counts are saved even where the weights do not fit. */
    assert_int_equal(placement_save(tiers.placement, KIB, &saved, &size), 0);
    assert_in_range(size, 8 * CYCLE * TIERS_FAST, KIB);
    free(saved);
    assert_int_equal(placement_save(tiers.placement, 8, &saved, &size), -ENOSPC);
    placement_destroy(tiers.placement);
}

static void saved_counts_place_chunks_at_once_and_damaged_ones_change_nothing(void **state)
{
    (void)state;
    struct tiers before, after;
    open_lstm(&before);
    tiers_use(&before, 50, TIERS_FAST, 10, 0);
    tiers_use(&before, 100, TIERS_FAST, 5, 0);
    tiers_step(&before);
    void *saved;
    size_t size;
    assert_int_equal(placement_save(before.placement, MIB, &saved, &size), 0);

    open_lstm(&after);
    for (size_t at = 0; at < size; at++) {
        assert_int_equal(placement_load(after.placement, saved, at), -EINVAL);
        ((uint8_t *)saved)[at] ^= 1 << at % 8;
        assert_int_equal(placement_load(after.placement, saved, size), -EINVAL);
        ((uint8_t *)saved)[at] ^= 1 << at % 8;
    }
    assert_int_equal(tiers_stats(&after).tracked_chunks, 0);
    assert_int_equal(placement_load(after.placement, saved, size), 0);
    tiers_make_moves(&after);
    assert_int_equal(tiers_count_fast(&after, 50, TIERS_FAST), TIERS_FAST);
    free(saved);
    placement_destroy(before.placement);
    placement_destroy(after.placement);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(profit_is_the_weighted_accesses_of_misplaced_epochs),
        cmocka_unit_test(the_memory_cap_keeps_the_most_profitable),
        cmocka_unit_test(neighbours_are_those_that_behave_alike_wherever_they_lie),
        cmocka_unit_test(adaptive_learns_a_cycle_and_the_saved_network_knows_it),
        cmocka_unit_test(saved_counts_place_chunks_at_once_and_damaged_ones_change_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
