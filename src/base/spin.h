/*
 * Deciding between polling and sleeping. Waking a sleeping CPU costs more than most requests, and
 * on a busy hypervisor more than a hundred of them, so a thread polls first.
 *
 * 1. Each piece of work earns a little polling. So steady work rides out a stall without sleeping,
 *    and an idle thread soon sleeps.
 * 2. A poller yields, and gives polling up for a time when that shows its CPU to be wanted for long
 *    work: a sleeper preempts such work, a poller queues for it.
 */
#ifndef GRAINFS_BASE_SPIN_H
#define GRAINFS_BASE_SPIN_H

#include "base/clock.h"
#include "base/util.h"

#include <sched.h>
#include <stdbool.h>
#include <sys/resource.h>

#define SPIN_EARNED (150 * NS_PER_US)
#define SPIN_CREDIT_MAX (10 * NS_PER_MS)

/* A yield this quick found nobody else to run, so the next can wait a while. */
#define SPIN_ALONE (2 * NS_PER_US)
#define SPIN_YIELD_INTERVAL (20 * NS_PER_US)

/*
 * A yield that lasts longer than SPIN_CROWDED is time lost. Polling stops when the losses pass a
 * quarter of the time by SPIN_DEBT_MAX, so that one turn of a background thread does not stop it.
 */
#define SPIN_CROWDED (500 * NS_PER_US)
#define SPIN_TOLERATED_SHARE 4
#define SPIN_DEBT_MAX (8 * NS_PER_MS)
#define SPIN_ABSTAIN (100 * NS_PER_MS)

struct spin {
    uint64_t credit;
    uint64_t last; /* poll of this wait; 0 if none has begun */
    uint64_t yield_at, abstain_until;
    uint64_t debt_until; /* when the losses so far will have been forgiven */
};

/* Call for each piece of work, which ends any wait. */
static inline void spin_earn(struct spin *spin, uint64_t pieces)
{
    spin->credit = min_u64(spin->credit + pieces * SPIN_EARNED, SPIN_CREDIT_MAX);
    spin->last = 0;
}

static inline long spin_switches(void)
{
    struct rusage usage = {0};
    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_nivcsw;
}

static inline void spin_note_loss(struct spin *spin, uint64_t began, uint64_t ended)
{
    const uint64_t limit = SPIN_DEBT_MAX * SPIN_TOLERATED_SHARE;
    spin->debt_until = max_u64(spin->debt_until, began) + (ended - began) * SPIN_TOLERATED_SHARE;
    if (spin->debt_until > ended + limit) {
        /* It starts again at the limit, so that one more loss is enough. */
        spin->abstain_until = ended + SPIN_ABSTAIN;
        spin->debt_until = spin->abstain_until + limit;
    }
}

static inline void spin_yield(struct spin *spin, uint64_t now)
{
    /* Time that a hypervisor takes is no reason to sleep. Telling it apart costs a system call. */
    bool wary = now < spin->debt_until;
    long switches = wary ? spin_switches() : 0;
    sched_yield();
    uint64_t back = clock_ns();
    spin->yield_at = back - now < SPIN_ALONE ? back + SPIN_YIELD_INTERVAL : 0;
    if (back - now > SPIN_CROWDED && (!wary || spin_switches() != switches))
        spin_note_loss(spin, now, wary ? back : min_u64(back, now + SPIN_DEBT_MAX));
}

/* Call after each fruitless poll. Returns false when it is time to sleep. */
static inline bool spin_again(struct spin *spin)
{
    uint64_t now = clock_ns();
    spin->credit -= spin->last ? min_u64(spin->credit, now - spin->last) : 0;
    spin->last = now;
    if (!spin->credit || now < spin->abstain_until)
        return false;
    if (now < spin->yield_at)
        cpu_relax();
    else
        spin_yield(spin, now);
    return true;
}

#endif
