#include "policy/density.h"

#include "base/util.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define UNITS_PER_SPAN 64
#define IDS_PER_SLOT 8 /* a watch lasts while about this many times the cache's items go by */

/* Models come often at first. */
#define DUE_FIRST 64
#define DUE_MAX 2048

/* What the counts keep while every watch begins again once, or this many at the least. */
#define FADE 0.95
#define FADE_EVENTS_MIN 4096

#define TREE_LEVELS 5

/* For each level of the tree: the classes under a node, and its parent's weight, in hits. */
static const unsigned LEAVES[TREE_LEVELS] = {DENSITY_CLASSES, DENSITY_CLASSES / DENSITY_COUNTS,
                                             DENSITY_SHAPES *DENSITY_SCORES, DENSITY_SCORES, 1};
static const float PRIOR_HITS[] = {0.1F, 2, 2, 2, 8};
#define PRIOR_HAZARD 0.05F

_Static_assert(DENSITY_CLASSES <= 256, "a watch has a byte for its class");

static float bin_width(unsigned bin)
{
    return bin ? (float)(1U << (bin - 1)) : 1;
}

/* Returns an age's bin, and how far through that bin it is. */
static unsigned bin_of(const struct density *density, uint32_t age, float *through)
{
    float units = (float)age * density->units_per_tick;
    if (units < 1) {
        *through = units;
        return 0;
    }
    uint32_t bits;
    memcpy(&bits, &units, sizeof(bits));
    unsigned bin = (bits >> 23) - 126;
    *through = bin < DENSITY_AGES ? (float)(bits & 0x7fffff) * 0x1p-23F : 1;
    return bin < DENSITY_AGES ? bin : DENSITY_AGES - 1;
}

static uint16_t narrow(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof(bits));
    return (uint16_t)((bits + 0x8000) >> 16);
}

static float widen(uint16_t half)
{
    uint32_t bits = (uint32_t)half << 16;
    float value;
    memcpy(&value, &bits, sizeof(value));
    return value;
}

int density_init(struct density *density, uint64_t slots, double span, uint32_t watches_max)
{
    density->units_per_tick = (float)(UNITS_PER_SPAN / span);
    density->range = slots * IDS_PER_SLOT;
    density->watch_count = (uint32_t)min_u64(density->range, watches_max);
    density->due = DUE_FIRST;
    /* Until there is a model, the oldest is worth least. */
    for (unsigned cls = 0; cls < DENSITY_CLASSES; cls++)
        for (unsigned bin = 0; bin < DENSITY_AGES; bin++)
            density->values[cls][bin] = narrow(PRIOR_HAZARD / bin_width(bin + 1));
    density->watches = calloc(density->watch_count, sizeof(*density->watches));
    return density->watches ? 0 : -ENOMEM;
}

void density_free(struct density *density)
{
    free(density->watches);
}

size_t density_bytes(const struct density *density)
{
    return density->watch_count * sizeof(*density->watches);
}

float density_value(const struct density *density, unsigned cls, uint32_t age)
{
    float through;
    unsigned bin = bin_of(density, age, &through);
    float here = widen(density->values[cls][bin]);
    float next = bin + 1 < DENSITY_AGES ? widen(density->values[cls][bin + 1]) : 0;
    return here + (next - here) * through;
}

/* Counts the time that a watch has run. Returns the bin that it has reached. */
static unsigned count_time(const struct density *density, struct density_counts *counts,
                           const struct density_watch *watch, uint32_t now)
{
    float through;
    unsigned bin = bin_of(density, now - watch->since, &through);
    counts->ends[watch->cls][bin] += through;
    if (bin)
        counts->ends[watch->cls][bin - 1] += 1 - through;
    return bin;
}

static uint32_t tag_of(uint64_t id)
{
    return (id & 0xffffff) | 1;
}

void density_observe(struct density *density, struct density_watch *watch, uint64_t id,
                     unsigned cls, uint32_t now)
{
    if (watch->tag) {
        unsigned bin = count_time(density, &density->counts, watch, now);
        density->counts.hits[watch->cls][bin] += (float)(watch->tag == tag_of(id));
    }
    *watch = (struct density_watch){tag_of(id), cls, now};
    density->events += density->events < UINT32_MAX;
}

void density_forget(struct density *density, uint64_t id, uint32_t now)
{
    struct density_watch *watch = density_watch(density, id);
    if (watch && watch->tag == tag_of(id)) {
        count_time(density, &density->counts, watch, now);
        watch->tag = 0;
    }
}

/* Of the items that were new, the share that has been read again. */
static float reuse_ratio(const struct density_counts *counts)
{
    float hits = 0, watches = 0;
    for (unsigned cls = 0; cls < DENSITY_SHAPES * DENSITY_SCORES; cls++) {
        for (unsigned bin = 0; bin < DENSITY_AGES; bin++) {
            hits += counts->hits[cls][bin];
            watches += counts->ends[cls][bin];
        }
    }
    return hits / fmaxf(watches, hits + 1);
}

void density_snapshot(const struct density *density, uint32_t now, struct density_counts *counts)
{
    *counts = density->counts;
    for (uint32_t i = 0; i < density->watch_count; i++)
        if (density->watches[i].tag)
            count_time(density, counts, &density->watches[i], now);
}

void density_restart(struct density *density)
{
    memset(&density->counts, 0, sizeof(density->counts));
    memset(density->watches, 0, density_bytes(density));
    density->events = 0;
    density->due = DUE_FIRST;
}

bool density_prepare(struct density *density, uint32_t now, struct density_counts *draft)
{
    if (density->events < density->due)
        return false;
    density_snapshot(density, now, draft);
    density->reuse_ratio = reuse_ratio(draft);

    double turns = density->events / fmax(density->watch_count, FADE_EVENTS_MIN);
    float fade = (float)pow(FADE, turns);
    for (unsigned cls = 0; cls < DENSITY_CLASSES; cls++) {
        for (unsigned bin = 0; bin < DENSITY_AGES; bin++) {
            /* The addition rounds away what would fade into slow, denormal numbers. */
            density->counts.hits[cls][bin] = density->counts.hits[cls][bin] * fade + 1e-9F;
            density->counts.ends[cls][bin] = density->counts.ends[cls][bin] * fade + 1e-9F;
        }
    }
    density->events = 0;
    density->due = (uint32_t)min_u64(UINT64_C(2) * density->due, DUE_MAX);
    return true;
}

/* Replaces each class's hits in one bin by its rate of hits there. */
static void estimate_hazards(struct density_counts *draft, unsigned bin)
{
    float hazards[DENSITY_CLASSES];
    hazards[0] = PRIOR_HAZARD;
    for (unsigned level = 0; level < TREE_LEVELS; level++) {
        /* A node's estimate is kept at its first leaf, so a parent's lasts until its first child.
         */
        for (unsigned end = DENSITY_CLASSES; end; end -= LEAVES[level]) {
            unsigned first = end - LEAVES[level];
            float hits = PRIOR_HITS[level];
            float time = hits / hazards[level ? first - first % LEAVES[level - 1] : 0];
            for (unsigned cls = first; cls < end; cls++) {
                hits += draft->hits[cls][bin];
                time += draft->ends[cls][bin];
            }
            hazards[first] = hits / time;
        }
    }
    for (unsigned cls = 0; cls < DENSITY_CLASSES; cls++)
        draft->hits[cls][bin] = hazards[cls];
}

/* Replaces a class's hazards by the best ratio of hits to time, over any horizon from each bin. */
static void evaluate(float row[DENSITY_AGES])
{
    float chance[DENSITY_AGES], stay[DENSITY_AGES];
    for (unsigned bin = 0; bin < DENSITY_AGES; bin++) {
        chance[bin] = -expm1f(-row[bin]);
        stay[bin] = chance[bin] / row[bin] * bin_width(bin);
    }
    for (unsigned from = 0; from < DENSITY_AGES; from++) {
        float waiting = 1, hits = 0, time = 0, best = 0;
        for (unsigned bin = from; bin < DENSITY_AGES && waiting > 1e-9F; bin++) {
            hits += waiting * chance[bin];
            time += waiting * stay[bin];
            waiting *= 1 - chance[bin];
            if (hits > best * time)
                best = hits / time;
        }
        row[from] = best;
    }
}

void density_train(struct density_counts *draft)
{
    for (unsigned cls = 0; cls < DENSITY_CLASSES; cls++)
        for (unsigned bin = DENSITY_AGES - 1; bin--;)
            draft->ends[cls][bin] += draft->ends[cls][bin + 1];
    for (unsigned bin = 0; bin < DENSITY_AGES; bin++)
        estimate_hazards(draft, bin);
    for (unsigned cls = 0; cls < DENSITY_CLASSES; cls++)
        evaluate(draft->hits[cls]);
}

void density_publish(struct density *density, const struct density_counts *draft)
{
    for (unsigned cls = 0; cls < DENSITY_CLASSES; cls++)
        for (unsigned bin = 0; bin < DENSITY_AGES; bin++)
            density->values[cls][bin] = narrow(draft->hits[cls][bin]);
}
