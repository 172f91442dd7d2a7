/* When moves are made: the step, its pace, and the thread that takes it. */
#include "base/blocking.h"
#include "base/log.h"
#include "tier/internal.h"

#define RETRY_NS NS_PER_MS
#define FAILURE_REST_NS (5 * NS_PER_S)

/* Nobody should wait for a prefetch that a broken device will never allow. */
static void drop_wanted(struct tier *tier)
{
    tier_lock(tier);
    while (tier->wanted.count > 0)
        tier->marks[backlog_pop(&tier->wanted)] &= (uint8_t)~MARK_QUEUED;
    tier_unlock(tier);
}

/* Returns when it should be called again, if nothing new happens. */
static uint64_t move_some(struct tier *tier, uint64_t now)
{
    if (now < tier->moves_due)
        return tier->moves_due;
    advisor_fill_batch(tier);
    tier_lock(tier);
    bool more = tier->wanted.count > 0;
    tier_unlock(tier);
    if (tier->batch.count == 0)
        return more ? now + RETRY_NS : UINT64_MAX;

    uint64_t copied;
    int result = move_run(tier, &copied);
    if (result != 0 && !tier->failing)
        log_error("%s: cannot move data between it and %s: %s; the data stays where it is",
                  tier->device.name, tier->devices[SIDE_SLOW]->name, error_name(result));
    tier->failing = result != 0;
    if (tier->failing)
        drop_wanted(tier);
    tier_lock(tier);
    tier->copied += copied;
    tier_unlock(tier);
    tier->moves_due =
        now + (tier->failing ? FAILURE_REST_NS : copied * NS_PER_S / tier->config.rate);
    return move_retire(tier) ? tier->moves_due : now + RETRY_NS;
}

uint64_t tier_step(struct tier *tier, uint64_t now)
{
    if (!move_retire(tier))
        return now + RETRY_NS;
    if (store_failed(tier->store)) {
        drop_wanted(tier);
        return now + tier->config.epoch_ns;
    }
    tier_reap(tier);
    advisor_hear_news(tier);
    uint64_t due = advisor_think(tier, now);
    return min_u64(due, move_some(tier, now));
}

static void *run(void *context)
{
    struct tier *tier = context;
    pthread_setname_np(pthread_self(), "grainfs-tier");
    tier_lock(tier);
    while (!tier->stopping) {
        tier->woken = false;
        tier_unlock(tier);
        uint64_t due = tier_step(tier, clock_ns());
        tier_lock(tier);
        if (!tier->woken)
            blocking_wait_until(&tier->wake, &tier->lock, due);
    }
    tier_unlock(tier);
    return NULL;
}

int tier_start(struct tier *tier)
{
    int result = -pthread_create(&tier->thread, NULL, run, tier);
    tier->started = result == 0;
    return result;
}

void tier_stop(struct tier *tier)
{
    if (!tier->started)
        return;
    tier_lock(tier);
    tier->stopping = true;
    tier_wake(tier);
    tier_unlock(tier);
    pthread_join(tier->thread, NULL);
    tier->started = false;
}
