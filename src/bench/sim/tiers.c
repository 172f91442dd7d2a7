/*
 * All data begins on the slow tier, and moves are made at once between epochs. Placement is
 * therefore fixed within an epoch, which can be tallied first and judged afterwards. Only the
 * oracle is shown a tally before the moves that it is judged by.
 */
#include "bench/sim/tiers.h"

#include "bench/sim/spool.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

/* Stands in for a mount's CPU cap, and bounds the time that very short epochs can take. */
#define REQUESTS_PER_TRAINING_STEP 2

struct sim_chunk {
    uint32_t use; /* its place in the epoch's tally, counted from 1 */
    bool fast, dirty;
};

struct replay {
    const struct tiers_sim *sim;
    struct spool *spool;
    struct tiers_case *one;
    struct placement *placement;
    struct sim_chunk *chunks;
    struct chunk_use *uses;
    uint32_t *tested; /* for each use, its accesses in the last quarter */
    uint32_t use_count;
};

static void add_capped(uint32_t *sum, uint32_t more)
{
    *sum = (uint32_t)min_u64((uint64_t)*sum + more, UINT32_MAX);
}

static uint64_t first_tested(const struct tiers_sim *sim)
{
    return sim->requests - div_up(sim->requests, 4);
}

static bool tally(struct replay *replay, uint64_t first, uint64_t end)
{
    replay->use_count = 0;
    struct piece piece;
    for (uint64_t request = first; request < end; request += piece.ends_request) {
        if (!spool_next(replay->spool, &piece))
            return false;
        struct sim_chunk *chunk = &replay->chunks[piece.chunk];
        if (!chunk->use) {
            replay->uses[replay->use_count] = (struct chunk_use){.chunk = piece.chunk};
            replay->tested[replay->use_count] = 0;
            chunk->use = ++replay->use_count;
        }
        struct chunk_use *use = &replay->uses[chunk->use - 1];
        add_capped(piece.write ? &use->writes : &use->reads, piece.pages);
        use->last = (uint32_t)(request - first);
        if (request >= first_tested(replay->sim))
            add_capped(&replay->tested[chunk->use - 1], piece.pages);
    }
    return true;
}

/* A promoted chunk keeps its slow copy, so it leaves without a copy unless it was written. */
static void move_chunks(struct replay *replay)
{
    for (struct placement_move move; placement_next_move(replay->placement, &move);) {
        struct sim_chunk *chunk = &replay->chunks[move.chunk];
        chunk->fast = move.to == CHUNK_FAST;
        replay->one->promotions += chunk->fast;
        replay->one->demotions += !chunk->fast;
        replay->one->write_backs += chunk->dirty;
        chunk->dirty = false;
        placement_locate(replay->placement, move.chunk, move.to);
    }
}

static void judge(struct replay *replay)
{
    struct tiers_case *one = replay->one;
    for (uint32_t i = 0; i < replay->use_count; i++) {
        const struct chunk_use *use = &replay->uses[i];
        struct sim_chunk *chunk = &replay->chunks[use->chunk];
        struct tier_traffic *traffic = chunk->fast ? &one->fast : &one->slow;
        traffic->reads += use->reads;
        traffic->writes += use->writes;
        one->tested += replay->tested[i];
        one->tested_hits += chunk->fast ? replay->tested[i] : 0;
        chunk->dirty |= chunk->fast && use->writes;
        chunk->use = 0;
    }
}

static bool replay_epochs(struct replay *replay)
{
    const struct tiers_sim *sim = replay->sim;
    struct placement_stats untested = {0}, *learned = &replay->one->learned;
    for (uint64_t first = 0; first < sim->requests; first += sim->epoch) {
        uint64_t end = min_u64(first + sim->epoch, sim->requests);
        if (!tally(replay, first, end))
            return false;
        if (replay->one->kind == PLACEMENT_ORACLE)
            placement_foresee(replay->placement, replay->uses, replay->use_count);
        move_chunks(replay);
        judge(replay);
        uint64_t steps = end / REQUESTS_PER_TRAINING_STEP - first / REQUESTS_PER_TRAINING_STEP;
        while (steps-- > 0 && placement_train(replay->placement))
            continue;
        if (first <= first_tested(sim))
            placement_stats(replay->placement, &untested);
        placement_epoch(replay->placement, replay->uses, replay->use_count);
    }
    placement_stats(replay->placement, learned);
    replay->one->rmse = sqrt((learned->squared_error - untested.squared_error) /
                             ((double)(learned->epochs - untested.epochs) * (double)sim->chunks));
    return true;
}

static int run_case(struct replay *replay, struct error *error)
{
    const struct tiers_sim *sim = replay->sim;
    struct tiers_case *one = replay->one;
    if (one->fast_share)
        one->fast_size =
            max_u64(sim->chunks * one->fast_share / TIERS_SHARE_WHOLE, 1) * sim->chunk_size;
    struct placement_config config = sim->config;
    config.kind = one->kind;
    config.chunks = (uint32_t)sim->chunks;
    config.fast_chunks = (uint32_t)min_u64(one->fast_size / sim->chunk_size, sim->chunks);
    int result = placement_create(&config, &replay->placement, error);
    if (result != 0)
        return result;
    for (uint32_t chunk = 0; chunk < config.chunks; chunk++) {
        replay->chunks[chunk] = (struct sim_chunk){0};
        placement_locate(replay->placement, chunk, CHUNK_SLOW);
    }
    if (!spool_rewind(replay->spool) || !replay_epochs(replay))
        result = error_set(error, -EIO, "cannot read back the temporary copy of the trace");
    placement_destroy(replay->placement);
    return result;
}

static int run_cases(struct tiers_sim *sim, struct spool *spool, struct error *error)
{
    sim->requests = spool->requests;
    sim->chunks = spool->chunks;
    if (!sim->epoch)
        sim->epoch = min_u64(div_up(sim->requests, TIERS_EPOCHS_DEFAULT), UINT32_MAX);
    struct replay replay = {.sim = sim,
                            .spool = spool,
                            .chunks = calloc(sim->chunks, sizeof(*replay.chunks)),
                            .uses = calloc(sim->chunks, sizeof(*replay.uses)),
                            .tested = calloc(sim->chunks, sizeof(*replay.tested))};
    int result = 0;
    if (!replay.chunks || !replay.uses || !replay.tested)
        result = error_set(error, -ENOMEM, "out of memory");
    for (size_t i = 0; result == 0 && i < sim->case_count; i++) {
        replay.one = &sim->cases[i];
        result = run_case(&replay, error);
    }
    free(replay.chunks);
    free(replay.uses);
    free(replay.tested);
    return result;
}

int tiers_run(struct tiers_sim *sim, struct error *error)
{
    struct spool spool;
    int result = spool_fill(&spool, sim->trace, sim->chunk_size, error);
    if (result == 0)
        result = run_cases(sim, &spool, error);
    spool_free(&spool);
    return result;
}
