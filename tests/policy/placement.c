/* What placement moves, and when. */
#include "base/random.h"
#include "tiers.h"
#include "unit.h"

#include <errno.h>
#include <string.h>

static uint32_t take_victim(struct tiers *tiers)
{
    uint32_t chunk = TIERS_CHUNKS;
    assert_true(placement_victim(tiers->placement, &chunk));
    assert_int_equal(tiers->places[chunk], CHUNK_FAST);
    tiers_put(tiers, chunk, CHUNK_SLOW);
    return chunk;
}

static void history_follows_the_last_epoch_and_decay_the_past(void **state)
{
    (void)state;
    const struct {
        enum placement_kind kind;
        uint32_t old, new;
    } cases[] = {{PLACEMENT_HISTORY, 0, TIERS_FAST},
                 {PLACEMENT_DECAY, TIERS_FAST, 0},
                 {PLACEMENT_OFF, 0, 0}};
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        struct tiers tiers;
        tiers_open(&tiers, (struct placement_config){.kind = cases[i].kind});
        for (int epoch = 0; epoch < 6; epoch++) {
            tiers_use(&tiers, epoch < 5 ? 0 : 100, TIERS_FAST, 10, 0);
            tiers_step(&tiers);
        }
        assert_int_equal(tiers_count_fast(&tiers, 0, 100), cases[i].old);
        assert_int_equal(tiers_count_fast(&tiers, 100, 100), cases[i].new);
        placement_destroy(tiers.placement);
    }
}

/* Plain LRU would take the busy cluster first, for it was used longest ago. */
static void the_quiet_cluster_leaves_first_and_its_oldest_first(void **state)
{
    (void)state;
    struct tiers tiers;
    tiers_open(&tiers, (struct placement_config){.kind = PLACEMENT_HISTORY, .fast_chunks = 7});
    tiers_use(&tiers, 0, 3, 500, 100);
    const uint32_t quiet[] = {11, 12, 10};
    for (size_t i = 0; i < ARRAY_COUNT(quiet); i++)
        tiers_use(&tiers, quiet[i], 1, 2, 0);
    tiers_step(&tiers);
    tiers_use(&tiers, 50, 1, 1, 0);
    tiers_step(&tiers);
    const uint32_t order[] = {11, 12, 10, 0, 1, 2, 50};
    for (size_t i = 0; i < ARRAY_COUNT(order); i++)
        assert_int_equal(take_victim(&tiers), order[i]);
    assert_false(placement_victim(tiers.placement, &(uint32_t){0}));
    placement_destroy(tiers.placement);
}

static void archived_chunks_leave_first_and_wanted_ones_stay_for_a_time(void **state)
{
    (void)state;
    struct tiers tiers;
    tiers_open(&tiers, (struct placement_config){.kind = PLACEMENT_HISTORY});
    tiers_use(&tiers, 0, TIERS_FAST, 1, 0);
    tiers_use(&tiers, 5, 1, 1000, 0);
    tiers_step(&tiers);
    placement_advise(tiers.placement, 5, CHUNK_ARCHIVED);
    placement_advise(tiers.placement, 6, CHUNK_WANTED);
    tiers_make_moves(&tiers);
    assert_int_equal(take_victim(&tiers), 5);
    for (int epoch = 1; epoch <= PLACEMENT_WANTED_EPOCHS; epoch++) {
        tiers_use(&tiers, 100, 50, 10, 0);
        tiers_step(&tiers);
        assert_int_equal(tiers_count_fast(&tiers, 0, 100), epoch < PLACEMENT_WANTED_EPOCHS);
    }
    placement_destroy(tiers.placement);
}

static void adaptive_moves_only_what_pays(void **state)
{
    (void)state;
    for (int dear = 0; dear < 2; dear++) {
        struct tiers tiers;
        tiers_open(&tiers, (struct placement_config){.move_cost = dear ? 50 : 0});
        tiers_use(&tiers, 0, 5, 100, 0);
        tiers_use(&tiers, 5, 5, 10, 0);
        tiers_step(&tiers);
        assert_int_equal(tiers_count_fast(&tiers, 0, 5), 5);
        assert_int_equal(tiers_count_fast(&tiers, 5, 5), dear ? 0 : 5);
        placement_destroy(tiers.placement);
    }
}

static uint64_t moves_under_an_even_load(enum placement_kind kind)
{
    struct tiers tiers;
    struct random random = {1};
    tiers_open(&tiers, (struct placement_config){.kind = kind, .lstm_width = 4});
    for (int epoch = 0; epoch < 60; epoch++) {
        tiers.moves = epoch == 20 ? 0 : tiers.moves;
        for (int i = 0; i < 1000; i++)
            tiers_use(&tiers, (uint32_t)random_below(&random, TIERS_CHUNKS), 1, 1, 0);
        tiers_step(&tiers);
    }
    placement_destroy(tiers.placement);
    return tiers.moves;
}

static void adaptive_comes_to_rest_under_an_even_load(void **state)
{
    (void)state;
    assert_in_range(moves_under_an_even_load(PLACEMENT_ADAPTIVE), 0,
                    moves_under_an_even_load(PLACEMENT_HISTORY) / 20);
}

/* Takes several moves before it reports any, and some of them fail. */
static void move_unreliably(struct tiers *tiers, struct random *random)
{
    struct placement_move moves[8];
    size_t count = 0;
    uint32_t fast = tiers_count_fast(tiers, 0, TIERS_CHUNKS);
    for (; count < ARRAY_COUNT(moves) && placement_next_move(tiers->placement, &moves[count]);
         count++) {
        bool up = moves[count].to == CHUNK_FAST;
        assert_int_equal(tiers->places[moves[count].chunk], up ? CHUNK_SLOW : CHUNK_FAST);
        for (size_t i = 0; i < count; i++)
            assert_int_not_equal(moves[i].chunk, moves[count].chunk);
        fast = up ? fast + 1 : fast - 1;
        assert_true(!up || fast <= TIERS_FAST);
    }
    for (size_t i = 0; i < count; i++)
        tiers_put(tiers, moves[i].chunk,
                  random_below(random, 5) ? moves[i].to : tiers->places[moves[i].chunk]);
}

static void act(struct tiers *tiers, struct random *random)
{
    uint32_t chunk = (uint32_t)random_below(random, 1 + random_below(random, TIERS_CHUNKS));
    uint64_t pick = random_below(random, 100);
    if (pick < 60) {
        tiers_use(tiers, chunk, 1, pick ? (uint32_t)pick % 9 : INT32_MAX, (uint32_t)pick % 2);
    } else if (pick < 75) {
        tiers_put(tiers, chunk, (enum chunk_place)(pick % 3));
    } else if (pick < 80) {
        placement_advise(tiers->placement, chunk, pick == 75 ? CHUNK_WANTED : CHUNK_ARCHIVED);
    } else if (pick < 84) {
        move_unreliably(tiers, random);
    } else if (pick < 86 && placement_victim(tiers->placement, &chunk)) {
        assert_int_equal(tiers->places[chunk], CHUNK_FAST);
        tiers_put(tiers, chunk, CHUNK_SLOW);
    } else if (pick < 88) {
        tiers_make_moves(tiers);
        assert_true(tiers_count_fast(tiers, 0, TIERS_CHUNKS) <= TIERS_FAST);
    } else if (pick < 91) {
        tiers_end_epoch(tiers);
    } else {
        placement_train(tiers->placement);
    }
}

static void whatever_happens_moves_are_possible_and_the_tier_fits(void **state)
{
    (void)state;
    for (enum placement_kind kind = 0; kind < PLACEMENT_ORACLE; kind++) {
        struct tiers tiers;
        struct random random = {kind};
        tiers_open(&tiers, (struct placement_config){.kind = kind, .lstm_width = 4});
        for (int i = 0; i < 20000; i++)
            act(&tiers, &random);
        assert_true(tiers.moves > (kind == PLACEMENT_OFF ? 0 : 100));
        assert_true(tiers_stats(&tiers).squared_error < 1e30); /* and so not NaN */
        placement_destroy(tiers.placement);
    }
}

static void limits_are_refused_and_idle_chunks_are_cheap(void **state)
{
    (void)state;
    struct error error;
    struct placement *placement;
    struct placement_config config = {.chunks = PLACEMENT_CHUNKS_MAX + 1};
    assert_int_equal(placement_create(&config, &placement, &error), -EINVAL);
    assert_non_null(strstr(error.text, "limit of 16777216"));
    config = (struct placement_config){.chunks = PLACEMENT_CHUNKS_MAX, .lstm_layers = 3};
    assert_int_equal(placement_create(&config, &placement, &error), -EINVAL);
    assert_non_null(strstr(error.text, "at most 2 layers of 256"));
    config.lstm_layers = 2;
    config.lstm_width = 256;
    assert_int_equal(placement_create(&config, &placement, &error), -EINVAL);
    assert_non_null(strstr(error.text, "capped at 16 MiB"));

    config.lstm_memory = 32 * MIB;
    assert_int_equal(placement_create(&config, &placement, &error), 0);
    struct placement_stats stats;
    placement_stats(placement, &stats);
    assert_in_range(stats.lstm_memory, 16 * MIB, 32 * MIB);
    assert_true(stats.memory - stats.lstm_memory < 5 * (uint64_t)PLACEMENT_CHUNKS_MAX);
    placement_destroy(placement);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(history_follows_the_last_epoch_and_decay_the_past),
        cmocka_unit_test(the_quiet_cluster_leaves_first_and_its_oldest_first),
        cmocka_unit_test(archived_chunks_leave_first_and_wanted_ones_stay_for_a_time),
        cmocka_unit_test(adaptive_moves_only_what_pays),
        cmocka_unit_test(adaptive_comes_to_rest_under_an_even_load),
        cmocka_unit_test(whatever_happens_moves_are_possible_and_the_tier_fits),
        cmocka_unit_test(limits_are_refused_and_idle_chunks_are_cheap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
