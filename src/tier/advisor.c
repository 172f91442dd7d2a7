/* Tells the placement policy what happens, and turns hints and its answers into a batch of moves.
 */
#include "tier/internal.h"

#include <errno.h>
#include <stdlib.h>

#define MODEL_NAME "placement"
#define MODEL_BYTES_MIN (4 * KIB)
#define SAVE_INTERVAL (300 * NS_PER_S)

static enum chunk_place place_of(const struct chunk *chunk)
{
    return !chunk_placed(chunk)             ? CHUNK_NOWHERE
           : chunk_side(chunk) == SIDE_FAST ? CHUNK_FAST
                                            : CHUNK_SLOW;
}

static void publish(struct tier *tier, uint64_t spent)
{
    struct placement_stats stats;
    placement_stats(tier->placement, &stats);
    tier_lock(tier);
    tier->published = stats;
    tier->policy_ns += spent;
    tier_unlock(tier);
}

int advisor_open(struct tier *tier, struct error *error)
{
    struct placement_config config = {.kind = tier->config.placement,
                                      .chunks = tier->map.end - 1,
                                      .fast_chunks = tier->fast_target,
                                      .lstm_memory = tier->config.lstm_memory,
                                      .lstm_layers = tier->config.lstm_layers,
                                      .lstm_width = tier->config.lstm_width};
    int result = placement_create(&config, &tier->placement, error);
    if (result != 0)
        return result;
    for (uint32_t number = 1; number < tier->map.end; number++)
        if (chunk_placed(&tier->map.chunks[number]))
            placement_locate(tier->placement, number - 1, place_of(&tier->map.chunks[number]));
    /* A model is only a head start, so neither loading nor saving one can fail. */
    void *model;
    size_t size;
    store_lock(tier->store);
    result = store_model_get(tier->store, MODEL_NAME, &model, &size);
    store_unlock(tier->store);
    if (result == 0) {
        placement_load(tier->placement, model, size);
        free(model);
    }
    publish(tier, 0);
    return 0;
}

void advisor_save(struct tier *tier)
{
    int result = tier->unsaved ? -ENOSPC : 0;
    tier->unsaved = false;
    for (size_t limit = STORE_MODEL_MAX, size; result == -ENOSPC && limit >= MODEL_BYTES_MIN;
         limit = size / 2) {
        void *model;
        if (placement_save(tier->placement, limit, &model, &size) != 0)
            return;
        store_lock(tier->store);
        result = store_model_put(tier->store, MODEL_NAME, model, size);
        store_unlock(tier->store);
        free(model);
    }
}

void advisor_hear_news(struct tier *tier)
{
    tier_lock(tier);
    for (uint32_t left = tier->news.count; left > 0; left--) {
        uint32_t number = backlog_pop(&tier->news);
        uint8_t marks = tier->marks[number];
        enum chunk_place place = place_of(&tier->map.chunks[number]);
        tier->marks[number] &= (uint8_t) ~(MARK_NEWS | MARK_EMPTIED | MARK_WANTED | MARK_ARCHIVED);
        tier_unlock(tier);
        if (marks & MARK_EMPTIED)
            placement_locate(tier->placement, number - 1, CHUNK_NOWHERE);
        placement_locate(tier->placement, number - 1, place);
        if (marks & (MARK_WANTED | MARK_ARCHIVED))
            placement_advise(tier->placement, number - 1,
                             marks & MARK_WANTED ? CHUNK_WANTED : CHUNK_ARCHIVED);
        if (tier->carried.chunk == number - 1)
            tier->carried.to = CHUNK_NOWHERE;
        tier_lock(tier);
    }
    tier_unlock(tier);
}

/* Adds one of the policy's moves. False if it must wait for the batch, or cannot be made at all. */
static bool add_proposed(struct tier *tier, struct placement_move move)
{
    tier_lock(tier);
    int result =
        move_add(tier, move.chunk + 1, move.to == CHUNK_FAST ? SIDE_FAST : SIDE_SLOW, false);
    bool carried = result == -ENOSPC && tier->batch.count > 0 && tier->carried.to == CHUNK_NOWHERE;
    if (carried)
        tier->carried = move;
    else if (result != 0)
        manager_tell(tier, move.chunk + 1, 0);
    tier_unlock(tier);
    return result == 0;
}

/* Locked. How many chunks the fast side will hold after the batch. */
static uint32_t fast_after(const struct tier *tier)
{
    uint32_t count = tier->primaries[SIDE_FAST];
    for (unsigned i = 0; i < tier->batch.count; i++)
        count = tier->batch.moves[i].to == SIDE_FAST ? count + 1 : count - 1;
    return count;
}

/* Takes one step with the first wanted chunk. False if the rest must wait for another batch. */
static bool prefetch(struct tier *tier)
{
    tier_lock(tier);
    uint32_t number = tier->wanted.count ? tier->wanted.numbers[tier->wanted.first] : 0;
    uint8_t marks = tier->marks[number];
    /* The policy must first hear what is wanted, or it would name that as a victim. */
    bool ready = number && !(marks & (MARK_NEWS | MARK_MOVING));
    bool needed = place_of(&tier->map.chunks[number]) == CHUNK_SLOW;
    bool full = fast_after(tier) >= tier->fast_target;
    tier_unlock(tier);
    uint32_t victim;
    if (!ready)
        return false;
    if (needed && full && placement_victim(tier->placement, &victim))
        return add_proposed(tier, (struct placement_move){victim, CHUNK_SLOW});

    tier_lock(tier);
    bool waits = needed && !full && move_add(tier, number, SIDE_FAST, true) == -ENOSPC &&
                 tier->batch.count > 0;
    if (!waits)
        tier->marks[backlog_pop(&tier->wanted)] &= (uint8_t)~MARK_QUEUED;
    tier_unlock(tier);
    return !waits;
}

void advisor_fill_batch(struct tier *tier)
{
    struct batch_of_moves *batch = &tier->batch;
    struct placement_move move = tier->carried;
    tier->carried.to = CHUNK_NOWHERE;
    if (move.to != CHUNK_NOWHERE)
        add_proposed(tier, move);
    while (batch->count < batch->limit && prefetch(tier))
        ;
    tier_lock(tier);
    bool hints_first = tier->wanted.count > 0 || tier->hinted_moves > 0;
    tier_unlock(tier);
    while (!hints_first && batch->count < batch->limit && tier->carried.to == CHUNK_NOWHERE &&
           placement_next_move(tier->placement, &move) && add_proposed(tier, move))
        ;
}

static void end_epoch(struct tier *tier, uint64_t now)
{
    tier_lock(tier);
    struct uses ended = tier->uses;
    tier->uses.chunks = ended.last_epoch;
    tier->uses.last_epoch = ended.chunks;
    tier->uses.count = tier->uses.clock = 0;
    tier_unlock(tier);
    advisor_hear_news(tier);
    placement_epoch(tier->placement, ended.chunks, ended.count);
    tier->unsaved |= ended.count > 0;
    tier->epoch_due += tier->config.epoch_ns;
    if (tier->epoch_due <= now)
        tier->epoch_due = now + tier->config.epoch_ns;
    if (now >= tier->save_due) {
        tier->save_due = now + SAVE_INTERVAL;
        advisor_save(tier);
    }
}

/* Ends an epoch or trains, within the cap on CPU time. Returns when there may be more to do. */
uint64_t advisor_think(struct tier *tier, uint64_t now)
{
    if (tier->epoch_due == 0) {
        tier->epoch_due = now + tier->config.epoch_ns;
        tier->save_due = now + SAVE_INTERVAL;
    }
    if (now < tier->policy_due)
        return tier->policy_due;
    uint64_t began = clock_thread_ns();
    if (now >= tier->epoch_due)
        end_epoch(tier, now);
    else if (placement_train(tier->placement))
        tier->unsaved = true;
    else
        return tier->epoch_due;
    uint64_t spent = clock_thread_ns() - began;
    publish(tier, spent);
    tier->policy_due = now + spent * 100 / tier->config.cpu_percent;
    return tier->policy_due;
}
