/* The two background threads: one writes back and commits, one looks after the cache. */
#include "base/blocking.h"
#include "base/clock.h"
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>

/* Leaves a second of the promised five for the writing itself. */
#define SYNC_INTERVAL (4 * NS_PER_S)

/* A file whose dirty pages are kept is spared only if the next sync may wait this long. */
#define SYNC_INTERVAL_MIN NS_PER_S

#define BUSY_TICK (10 * NS_PER_MS)
#define IDLE_TICK (200 * NS_PER_MS)
#define STEPS_PER_TICK 32

/* Training rests this many times as long as it worked, and so takes at most 4% of a CPU. */
#define TRAINING_REST 24

struct upkeep {
    pthread_cond_t flusher_wake, keeper_wake;
    pthread_t threads[2];
    unsigned started;
    bool stopping;
    uint64_t training_allowed; /* from when */
};

static _Thread_local const struct fs *flushing;

/* True in the thread that writes back in the background. */
bool upkeep_is_caller(const struct fs *fs)
{
    return flushing == fs;
}

void upkeep_note_dirty(struct fs *fs)
{
    if (fs->upkeep && cache_wants_write_back(fs->cache))
        pthread_cond_signal(&fs->upkeep->flusher_wake);
}

/* Failures are logged where they happen, and reach the next fsync. */
uint64_t fs_write_behind(struct fs *fs, uint64_t now)
{
    fs_lock(fs);
    bool pressed = cache_wants_write_back(fs->cache);
    bool due = now >= fs->sync_due;
    if (due)
        fs->sync_due = keep_expire(fs, now, SYNC_INTERVAL - SYNC_INTERVAL_MIN) + SYNC_INTERVAL;
    fs_unlock(fs);
    if (due || pressed)
        writeback_unkept(fs);
    if (due)
        fs_commit(fs);
    return fs->sync_due;
}

static void *run_flusher(void *context)
{
    struct fs *fs = context;
    pthread_setname_np(pthread_self(), "grainfs-flush");
    flushing = fs;
    fs_lock(fs);
    while (!fs->upkeep->stopping) {
        fs_unlock(fs);
        uint64_t due = fs_write_behind(fs, clock_ns());
        fs_lock(fs);
        if (!fs->upkeep->stopping && !cache_wants_write_back(fs->cache))
            blocking_wait_until(&fs->upkeep->flusher_wake, &fs->lock, due);
    }
    fs_unlock(fs);
    return NULL;
}

static void train(struct fs *fs)
{
    struct policy *policy = cache_policy(fs->cache);
    if (clock_ns() < fs->upkeep->training_allowed)
        return;
    uint64_t began = clock_thread_ns();
    if (!policy_train_prepare(policy))
        return;
    fs_unlock(fs);
    policy_train(policy);
    fs_lock(fs);
    policy_train_publish(policy);
    uint64_t spent = clock_thread_ns() - began;
    fs->training_ns += spent;
    fs->upkeep->training_allowed = clock_ns() + spent * TRAINING_REST;
}

static void tend_cache(struct fs *fs)
{
    for (unsigned step = 0; step < STEPS_PER_TICK && cache_maintain(fs->cache); step++) {
        fs_unlock(fs);
        fs_lock(fs);
    }
    record_expire(fs);
    train(fs);
    fs_unlock(fs);
    cache_settle(fs->cache);
    fs_lock(fs);
}

static void *run_keeper(void *context)
{
    struct fs *fs = context;
    pthread_setname_np(pthread_self(), "grainfs-cache");
    uint64_t fetches = 0;
    fs_lock(fs);
    while (!fs->upkeep->stopping) {
        uint64_t tick = fs->fetch_serial != fetches ? BUSY_TICK : IDLE_TICK;
        fetches = fs->fetch_serial;
        blocking_wait_until(&fs->upkeep->keeper_wake, &fs->lock, clock_ns() + tick);
        tend_cache(fs);
    }
    fs_unlock(fs);
    return NULL;
}

int upkeep_start(struct fs *fs)
{
    struct upkeep *upkeep = fs->upkeep = malloc(sizeof(*upkeep));
    if (!upkeep)
        return -ENOMEM;
    *upkeep = (struct upkeep){.flusher_wake = PTHREAD_COND_INITIALIZER,
                              .keeper_wake = PTHREAD_COND_INITIALIZER};
    void *(*const jobs[])(void *) = {run_flusher, run_keeper};
    for (; upkeep->started < ARRAY_COUNT(jobs); upkeep->started++) {
        int result =
            pthread_create(&upkeep->threads[upkeep->started], NULL, jobs[upkeep->started], fs);
        if (result != 0)
            return -result;
    }
    return fs->tier && !fs->device->read_only ? tier_start(fs->tier) : 0;
}

void upkeep_stop(struct fs *fs)
{
    struct upkeep *upkeep = fs->upkeep;
    if (!upkeep)
        return;
    if (fs->tier)
        tier_stop(fs->tier);
    fs_lock(fs);
    upkeep->stopping = true;
    pthread_cond_signal(&upkeep->flusher_wake);
    pthread_cond_signal(&upkeep->keeper_wake);
    fs_unlock(fs);
    for (unsigned i = 0; i < upkeep->started; i++)
        pthread_join(upkeep->threads[i], NULL);
    fs->upkeep = NULL;
    free(upkeep);
}
