/*
 * The power-cut sweep. GRAINFS_CUTS sets how many cuts it makes. GRAINFS_SEED runs that one seed
 * instead, and prints each step and device operation.
 */
#include "base/size.h"
#include "run.h"
#include "unit.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#define DEFAULT_CUTS 1000
#define SABOTAGE_CUTS 2000 /* within which a removed flush must show */

static uint64_t setting(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name); // NOLINT(concurrency-mt-unsafe): one thread
    uint64_t value = otherwise;
    struct error error;
    if (text && count_parse(text, 1, UINT32_MAX, &value, &error) < 0)
        fail_msg("%s: %s", name, error.text);
    return value;
}

static bool covers_everything(const struct tally *tally, bool tiered)
{
    for (enum phase phase = 0; phase < (tiered ? PHASES : PHASE_MOVE); phase++)
        if (tally->cuts_in[phase] == 0)
            return false;
    /* Some demotions must have needed no copy. */
    if (tiered && !(tally->promoted > 0 && tally->copied > tally->promoted &&
                    tally->copied < tally->promoted + tally->demoted))
        return false;
    return tally->checkpoints > 0 && tally->refusals > 0;
}

static void sweep(bool tiered)
{
    uint64_t only = setting("GRAINFS_SEED", 0);
    uint64_t cuts = setting("GRAINFS_CUTS", image_effort(DEFAULT_CUTS));
    struct run_options options = {.seed = only ? only : 1, .tiered = tiered, .trace = only != 0};
    struct tally tally = {0};
    do {
        struct error error;
        if (run_seed(&options, &tally, &error) < 0)
            fail_msg("%s", error.text);
        options.seed++;
    } while (!only && tally.cuts < cuts);
    print_message("%" PRIu64 " cuts in %" PRIu64 " runs: %" PRIu64 " in checkpoints, %" PRIu64
                  " in unmounts, %" PRIu64 " in recoveries; %" PRIu64 " full logs, %" PRIu64
                  " calls out of space\n",
                  tally.cuts, tally.runs, tally.cuts_in[PHASE_CHECKPOINT],
                  tally.cuts_in[PHASE_UNMOUNT], tally.cuts_in[PHASE_RECOVERY], tally.checkpoints,
                  tally.refusals);
    if (tiered)
        print_message("%" PRIu64 " cuts in moves; %s up, %s down, %s copied\n",
                      tally.cuts_in[PHASE_MOVE], size_format(tally.promoted).text,
                      size_format(tally.demoted).text, size_format(tally.copied).text);
    assert_true(only || cuts < DEFAULT_CUTS || covers_everything(&tally, tiered));
}

static void every_cut_keeps_the_promise(void **state)
{
    (void)state;
    sweep(false);
}

static void every_cut_keeps_the_promise_on_two_tiers(void **state)
{
    (void)state;
    sweep(true);
}

/* Returns the failure that the sweep finds, or 0. */
static int sweep_with(enum sabotage sabotage)
{
    struct tally tally = {0};
    struct error error;
    int result = 0;
    for (uint64_t seed = 1; result == 0 && tally.cuts < SABOTAGE_CUTS; seed++)
        result = run_seed(&(struct run_options){.seed = seed,
                                                .sabotage = sabotage,
                                                .tiered = sabotage == SABOTAGE_SLOW},
                          &tally, &error);
    if (result < 0)
        print_message("caught at cut %" PRIu64 ": %s\n", tally.cuts, error.text);
    return result;
}

static void without_the_flush_before_a_commit_files_show_strange_bytes(void **state)
{
    (void)state;
    assert_int_equal(sweep_with(SABOTAGE_BEFORE_COMMIT), -EILSEQ);
}

static void without_the_flush_of_a_commit_acknowledged_work_is_lost(void **state)
{
    (void)state;
    assert_int_equal(sweep_with(SABOTAGE_COMMIT), -ESTALE);
}

static void without_the_slow_devices_flushes_data_is_lost(void **state)
{
    (void)state;
    int result = sweep_with(SABOTAGE_SLOW);
    assert_true(result == -EILSEQ || result == -ESTALE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_cut_keeps_the_promise),
        cmocka_unit_test(every_cut_keeps_the_promise_on_two_tiers),
        cmocka_unit_test(without_the_slow_devices_flushes_data_is_lost),
        cmocka_unit_test(without_the_flush_before_a_commit_files_show_strange_bytes),
        cmocka_unit_test(without_the_flush_of_a_commit_acknowledged_work_is_lost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
