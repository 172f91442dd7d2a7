/*
 * Deciding between polling and sleeping. Waking a sleeping CPU costs more than most requests, so a
 * thread polls for a while first. It yields as it does, and gives polling up for a time when that
 * shows the CPU to be wanted for longer work: a sleeper preempts such work, a poller queues for it.
 */
#ifndef GRAINFS_BASE_SPIN_H
#define GRAINFS_BASE_SPIN_H

#include "base/clock.h"

#include <sched.h>
#include <stdbool.h>

#define SPIN_CROWDED (500 * NS_PER_US)
#define SPIN_ABSTAIN_FACTOR 8
#define SPIN_ABSTAIN_MAX (50 * NS_PER_MS)

struct spin {
    uint64_t since; /* when this wait began; 0 if none has */
    uint64_t abstain_until;
};

static inline void spin_reset(struct spin *spin)
{
    spin->since = 0;
}

/* Call after each fruitless poll. Returns false when it is time to sleep. */
static inline bool spin_again(struct spin *spin, uint64_t patience)
{
    uint64_t now = clock_ns();
    if (!spin->since)
        spin->since = now;
    if (now - spin->since > patience || now < spin->abstain_until)
        return false;
    sched_yield();
    uint64_t away = clock_ns() - now;
    if (away > SPIN_CROWDED) {
        uint64_t pause = away * SPIN_ABSTAIN_FACTOR;
        spin->abstain_until = now + away + (pause < SPIN_ABSTAIN_MAX ? pause : SPIN_ABSTAIN_MAX);
    }
    return true;
}

#endif
