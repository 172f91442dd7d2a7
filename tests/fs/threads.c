/*
 * The model test on several threads, beside the background's. Each has a file of its own and a
 * slice of a shared one, and also reads, syncs and uncaches the others' while they change.
 */
#include "fs/internal.h"
#include "lane.h"

#include <pthread.h>
#include <sched.h>

#define THREADS 4
#define LANES (2 * THREADS)
#define FILE_SPAN (512 * KIB)
#define SLICE_SPAN (100 * KIB + 77) /* so that neighbours share a sector */
#define STEPS 4000
#define REFILLS 120
#define CUTS 60

struct crew {
    struct rig *rig;
    struct lane lanes[LANES];
    unsigned steps;
    struct worker {
        struct crew *crew;
        struct lane *lanes; /* two */
        pthread_t thread;
        const struct lane *failed;
    } workers[THREADS];
};

/* Gives other threads a turn just where a device would be slow. */
static bool dawdle(void *context, const struct fault_event *event)
{
    (void)context;
    if (hash_mix(event->offset) % 4 == 0)
        sched_yield();
    return true;
}

/* Keeps chunks moving under the other threads. */
static void advise(struct lane *lane)
{
    uint64_t chunk = image_tiered.chunk_size / BLOCK_BYTES;
    struct region blocks = {(1 + random_below(&lane->random, 40)) * chunk, chunk};
    (random_below(&lane->random, 3) ? tier_archive : tier_want)(lane->fs->tier, blocks);
}

static void *work(void *context)
{
    struct worker *worker = context;
    struct crew *crew = worker->crew;
    for (unsigned step = 0; step < crew->steps; step++) {
        struct lane *lane = &worker->lanes[step % 2];
        int result = lane_step(lane);
        if (result == 0)
            result = lane_disturb(lane, &crew->lanes[random_below(&lane->random, LANES)]);
        if (lane->fs->tier && step % 8 == 0)
            advise(lane);
        /* Once the power is off, calls fail and unsynced bytes are lost. */
        if (fault_is_cut(crew->rig->image.device))
            break;
        if (result != 0) {
            worker->failed = lane;
            break;
        }
    }
    return NULL;
}

static void crew_open(struct crew *crew)
{
    for (unsigned i = 0; i < LANES; i++)
        lane_open(&crew->lanes[i], crew->rig);
}

static void crew_create(struct crew *crew, uint64_t seed, bool tiered)
{
    /* The files just fit, so that blocks go from one to another. */
    struct format_options format = {.size = 4 * MIB, .meta_size = 512 * KIB};
    struct fs_config config = image_config;
    config.policy = POLICY_GMM;
    config.background = true;
    config.tier = (struct tier_config){.placement = PLACEMENT_HISTORY, .epoch_ns = 5 * NS_PER_MS};
    *crew = (struct crew){.rig = rig_create(tiered ? &image_tiered : &format, 512, &config)};
    for (unsigned i = 0; i < THREADS; i++) {
        struct lane *lanes = &crew->lanes[2 * i];
        lanes[0] = (struct lane){.tag = i, .span = FILE_SPAN, .random = {hash_pair(seed, i)}};
        lanes[1] = (struct lane){.tag = THREADS,
                                 .base = i * SLICE_SPAN,
                                 .span = SLICE_SPAN,
                                 .sliced = true,
                                 .random = {hash_pair(seed, THREADS + i)}};
        crew->workers[i] = (struct worker){.crew = crew, .lanes = lanes};
    }
    crew_open(crew);
}

static void crew_run(struct crew *crew, unsigned steps)
{
    crew->steps = steps;
    fault_watch(crew->rig->image.device, dawdle, NULL);
    for (struct worker *worker = crew->workers; worker < crew->workers + THREADS; worker++)
        assert_int_equal(pthread_create(&worker->thread, NULL, work, worker), 0);
    for (unsigned i = 0; i < THREADS; i++)
        pthread_join(crew->workers[i].thread, NULL);
    for (unsigned i = 0; i < THREADS; i++)
        if (crew->workers[i].failed)
            fail_msg("%s", crew->workers[i].failed->error.text);
}

static void crew_check(struct crew *crew, int (*check)(struct lane *lane))
{
    for (unsigned i = 0; i < LANES; i++)
        if (check(&crew->lanes[i]) != 0)
            fail_msg("%s", crew->lanes[i].error.text);
}

static void crew_destroy(struct crew *crew)
{
    for (unsigned i = 0; i < LANES; i++)
        lane_free(&crew->lanes[i]);
    rig_destroy(crew->rig, 0);
}

/* `*state` is not NULL for an image with a slow tier. */
static void files_match_their_shadows(void **state)
{
    struct crew crew;
    crew_create(&crew, 1, *state);
    crew_run(&crew, image_effort(STEPS));
    crew_check(&crew, lane_compare);
    struct fs_stats stats;
    fs_stats(crew.rig->fs, &stats);
    assert_true(!*state || (stats.tier.promoted > 0 && stats.tier.demoted > 0));
    assert_int_equal(fs_sync(crew.rig->fs), 0);
    rig_crash(crew.rig);
    crew_open(&crew);
    crew_check(&crew, lane_compare);
    crew_destroy(&crew);
}

static void a_power_cut_among_threads_keeps_what_was_synced(void **state)
{
    struct crew crew;
    crew_create(&crew, 2, *state);
    struct rig *rig = crew.rig;
    for (unsigned cut = image_effort(CUTS); cut > 0; cut--) {
        fault_cut_at(rig->image.device, 1 + hash_mix(cut) % 400);
        crew_run(&crew, UINT32_MAX);
        /* The filesystem has yet to be stopped, and must write nothing more. */
        fault_fail(rig->image.device, &(struct fault_rule){.ops = FAULT_WRITE | FAULT_FLUSH});
        assert_int_equal(fault_restore(rig->image.device, cut), 0);
        rig_crash(rig);
        crew_open(&crew);
        crew_check(&crew, lane_recover);
    }
    crew_destroy(&crew);
}

struct refiller {
    struct rig view; /* of the one filesystem, with an open file of its own */
    uint64_t blocks, stride;
    pthread_t thread;
    int result;
};

static void *refill(void *context)
{
    struct refiller *self = context;
    for (unsigned round = image_effort(REFILLS); round > 0 && self->result == 0; round--) {
        self->result = rig_truncate(&self->view, 0);
        for (uint64_t i = 0; i < self->blocks && self->result == 0; i++) {
            ssize_t written = rig_write(&self->view, 'r', 1, i * self->stride);
            self->result = written < 0 ? (int)written : 0;
        }
    }
    return NULL;
}

/* Together the files never need more than the image has. */
static void assert_refills_succeed(struct rig *rig, uint64_t blocks, uint64_t stride)
{
    struct refiller refillers[THREADS];
    for (unsigned i = 0; i < THREADS; i++) {
        rig_open(rig, (char[]){(char)('0' + i), 0});
        refillers[i] = (struct refiller){.view = *rig, .blocks = blocks, .stride = stride};
    }
    fault_watch(rig->image.device, dawdle, NULL);
    for (unsigned i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&refillers[i].thread, NULL, refill, &refillers[i]), 0);
    for (unsigned i = 0; i < THREADS; i++)
        pthread_join(refillers[i].thread, NULL);
    for (unsigned i = 0; i < THREADS; i++)
        assert_int_equal(refillers[i].result, 0);
}

static void threads_that_compete_for_freed_blocks_are_not_refused(void **state)
{
    struct rig *rig = *state;
    uint64_t ballast = (rig_free_blocks(rig) - THREADS * 8) * BLOCK_BYTES;
    assert_int_equal(fs_fallocate(rig->fs, rig->file, 0, RIG_FILE_BYTES, ballast), 0);
    assert_refills_succeed(rig, 8, BLOCK_BYTES);
}

/* Each scattered page reserves for the worst case, far more than it will take. */
static void threads_that_compete_for_metadata_room_are_not_refused(void **state)
{
    assert_refills_succeed(*state, 64, 2 * BLOCK_BYTES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(files_match_their_shadows),
        cmocka_unit_test(a_power_cut_among_threads_keeps_what_was_synced),
        {"files_match_their_shadows_on_two_tiers", files_match_their_shadows, NULL, NULL, "tiered"},
        {"a_power_cut_among_threads_on_two_tiers", a_power_cut_among_threads_keeps_what_was_synced,
         NULL, NULL, "tiered"},
        rig_test(threads_that_compete_for_freed_blocks_are_not_refused),
        rig_test(threads_that_compete_for_metadata_room_are_not_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
