/*
 * As in Pipette, access and reuse counters give a reuse ratio, and the threshold rises when the
 * ratio falls below a band and falls when it rises above. One ratio for all reads cannot steer,
 * though: at the same value, a threshold of 2 saves 13% of the misses of a Zipf stream and adds 30%
 * to those of a trace that rereads in bursts. So:
 *
 * 1. Counters are kept for each group: items missed with a reference count of 1, of 2, and so on,
 *    and items evicted. A group's ratio is the share read again within about half a cache lifetime.
 * 2. The band lies just above the evicted items' ratio, since they are what an admission displaces.
 *
 * The counters come from a sample of ids. Each is watched until it is read again or another takes
 * its place.
 */
#include "policy/reuse.h"

#include "base/hash.h"
#include "base/util.h"
#include "policy/references.h"

#include <math.h>
#include <stdlib.h>

#define REMEMBERED_PER_SLOT 2
#define WATCHES 1024
#define WINDOW 256         /* watches begun between two adjustments */
#define WINDOW_DECAY 0.875 /* what the counters keep of earlier windows */
#define BAND_WIDTH 1.25    /* its top over its bottom */

/* Added to the evicted items' counters: it steadies a ratio of few, and keeps it above a scan's. */
#define PRIOR_REUSES 2
#define PRIOR_ACCESSES 32

#define GROUP_EVICTED 0 /* the other groups are reference counts */
#define GROUPS (REUSE_THRESHOLD_MAX + 1)

struct watch {
    uint32_t tag; /* 0 if unused */
    uint32_t group;
};

struct reuse {
    uint64_t watch_range; /* ids map onto this range, and those below WATCHES are the sample */
    unsigned threshold;
    unsigned window_fill;
    double accesses[GROUPS], reuses[GROUPS];
    struct references references;
    struct watch watches[WATCHES];
};

struct reuse *reuse_create(uint64_t slots)
{
    struct reuse *reuse = calloc(1, sizeof(*reuse));
    if (!reuse)
        return NULL;
    if (references_init(&reuse->references, slots * REMEMBERED_PER_SLOT) < 0) {
        free(reuse);
        return NULL;
    }
    reuse->watch_range = max_u64(slots / 2, 1);
    reuse->threshold = REUSE_THRESHOLD_MIN;
    return reuse;
}

void reuse_destroy(struct reuse *reuse)
{
    if (reuse)
        references_free(&reuse->references);
    free(reuse);
}

size_t reuse_bytes(const struct reuse *reuse)
{
    return sizeof(*reuse) + references_bytes(&reuse->references);
}

unsigned reuse_threshold(const struct reuse *reuse)
{
    return reuse->threshold;
}

double reuse_ratio(const struct reuse *reuse)
{
    double accesses = 0;
    double reuses = 0;
    for (unsigned group = GROUP_EVICTED + 1; group < GROUPS; group++) {
        accesses += reuse->accesses[group];
        reuses += reuse->reuses[group];
    }
    /* A reuse may count in a later window than its access, and so outweigh it. */
    return accesses > 0 ? fmin(reuses / accesses, 1) : 0;
}

/* A group must leave the band by a whole reuse, or an almost empty one would decide. */
static unsigned next_threshold(const struct reuse *reuse)
{
    unsigned threshold = reuse->threshold;
    double bottom = (reuse->reuses[GROUP_EVICTED] + PRIOR_REUSES) /
                    (reuse->accesses[GROUP_EVICTED] + PRIOR_ACCESSES);
    for (unsigned refused = REUSE_THRESHOLD_MIN; refused < threshold; refused++)
        if (reuse->reuses[refused] - 1 > bottom * BAND_WIDTH * reuse->accesses[refused])
            return threshold - 1;
    if (threshold < REUSE_THRESHOLD_MAX &&
        reuse->reuses[threshold] + 1 < bottom * reuse->accesses[threshold])
        return threshold + 1;
    return threshold;
}

static void end_window(struct reuse *reuse)
{
    reuse->threshold = next_threshold(reuse);
    reuse->window_fill = 0;
    for (unsigned group = 0; group < GROUPS; group++) {
        reuse->accesses[group] *= WINDOW_DECAY;
        reuse->reuses[group] *= WINDOW_DECAY;
    }
}

/* NULL if the id is not in the sample. The product keeps the sample out of any one bucket. */
static struct watch *watch_of(struct reuse *reuse, uint64_t id)
{
    uint64_t place = hash_reduce(id * HASH_GOLDEN, reuse->watch_range);
    return place < WATCHES ? &reuse->watches[place] : NULL;
}

static uint32_t tag_of(uint64_t id)
{
    return (uint32_t)id | 1;
}

static void begin_watch(struct reuse *reuse, uint64_t id, unsigned group)
{
    struct watch *watch = watch_of(reuse, id);
    if (!watch)
        return;
    *watch = (struct watch){.tag = tag_of(id), .group = group};
    reuse->accesses[group]++;
    if (++reuse->window_fill == WINDOW)
        end_window(reuse);
}

void reuse_hit(struct reuse *reuse, uint64_t id)
{
    struct watch *watch = watch_of(reuse, id);
    if (watch && watch->tag == tag_of(id)) {
        reuse->reuses[watch->group]++;
        watch->tag = 0;
    }
}

bool reuse_miss(struct reuse *reuse, uint64_t id)
{
    reuse_hit(reuse, id);
    unsigned count = references_take(&reuse->references, id) + 1;
    begin_watch(reuse, id, (unsigned)min_u64(count, REUSE_THRESHOLD_MAX));
    if (count >= reuse->threshold)
        return true;
    references_put(&reuse->references, id, count);
    return false;
}

void reuse_evicted(struct reuse *reuse, uint64_t id)
{
    /* It has earned its place once, so its next read brings it back. */
    references_take(&reuse->references, id);
    references_put(&reuse->references, id, (unsigned)max_u64(reuse->threshold - 1, 1));
    begin_watch(reuse, id, GROUP_EVICTED);
}
