#include "policy/adaptive.h"

#include "base/util.h"

#include <math.h>
#include <string.h>

#define TICKS_PER_SPAN_MAX 65536
#define POPULATION_MIN 64
#define EPOCHS_PER_SPAN 2

/* In spans. An access within a burst of the last one is not a reuse. */
#define BURST 0.05F
#define HALF_LIFE 16.0F
static const float GAP_LIMITS[] = {0.1F, 1, 4};
static const float SCORE_LIMITS[] = {0.15F, 0.5F};

/* A cache that holds this many times more or fewer items has another workload to learn. */
#define SPAN_CHANGE 2.0F

/* An item's own history is not saved. It is taken to have been used so often, this many spans ago.
 */
#define RESTORED_COUNT 2.0F
#define RESTORED_GAP 2.0F

#define COUNT_ONE 256.0F /* counts are kept in fixed point */
#define LEVELS_PER_DOUBLING 4

/* A newcomer must be worth this much more than the price, or the exchange is work for nothing. */
#define ADMISSION_MARGIN 2.0F

/* The price follows this many victims. Each refusal lowers it, or it could shut everything out. */
#define PRICE_VICTIMS 64
#define PRICE_AFTER_REFUSAL 0.9995F

static void set_span(struct adaptive *adaptive, uint64_t items)
{
    adaptive->span = (float)max_u64(items >> adaptive->tick_shift, POPULATION_MIN);
    adaptive->spans_per_tick = 1 / adaptive->span;
}

int adaptive_init(struct adaptive *adaptive, const struct adaptive_config *config)
{
    while (config->slots >> adaptive->tick_shift > TICKS_PER_SPAN_MAX)
        adaptive->tick_shift++;
    set_span(adaptive, config->slots);
    adaptive->remembers = config->remembered != 0;
    int result = history_init(&adaptive->history, config->remembered);
    return result == 0
               ? density_init(&adaptive->density, config->slots, adaptive->span, config->watches)
               : result;
}

void adaptive_free(struct adaptive *adaptive)
{
    history_free(&adaptive->history);
    density_free(&adaptive->density);
}

size_t adaptive_bytes(const struct adaptive *adaptive)
{
    return history_bytes(&adaptive->history) + density_bytes(&adaptive->density);
}

static unsigned steps_passed(float value, const float *limits, unsigned count)
{
    unsigned steps = 0;
    for (unsigned i = 0; i < count; i++)
        steps += value > limits[i];
    return steps;
}

/* For a count of 1 or more. Evenly spaced within each doubling, as a float's bits are. */
static unsigned level_of(float count)
{
    uint32_t bits;
    memcpy(&bits, &count, sizeof(bits));
    return (bits >> 21) - 127 * LEVELS_PER_DOUBLING;
}

static float count_at(unsigned level)
{
    uint32_t bits = (level + 127 * LEVELS_PER_DOUBLING) << 21;
    float count;
    memcpy(&count, &bits, sizeof(count));
    return count;
}

static unsigned class_of(unsigned reuses, unsigned gap, bool shape, unsigned score)
{
    return ((reuses * DENSITY_GAPS + gap) * DENSITY_SHAPES + shape) * DENSITY_SCORES + score;
}

/* The state after an access, `gap` spans after the last. A `count` of 0 means that there was none.
 */
static struct policy_state renew(struct adaptive *adaptive, uint64_t id, float count, float gap,
                                 bool shape, unsigned score)
{
    unsigned reuses = 0, gap_step = 0;
    if (count == 0 || !adaptive->remembers) {
        count = 1;
    } else if (gap < BURST && count <= 1) {
        gap_step = 1;
    } else {
        /* The series of 2^-x, near enough and much quicker. */
        float x = gap * ((float)M_LN2 / HALF_LIFE);
        count = gap < BURST ? count : 1 + count / (1 + x * (1 + x * (0.5F + x / 6)));
        reuses = (unsigned)min_u64(1 + level_of(count) / 2, DENSITY_COUNTS - 1);
        gap_step = steps_passed(gap, GAP_LIMITS, DENSITY_GAPS - 1);
    }
    adaptive->accesses++;
    struct policy_state state = {.count =
                                     (uint16_t)min_u64((uint64_t)(count * COUNT_ONE), UINT16_MAX),
                                 .cls = (uint16_t)class_of(reuses, gap_step, shape, score),
                                 .used = adaptive_now(adaptive)};
    struct density_watch *watch = density_watch(&adaptive->density, id);
    if (watch)
        density_observe(&adaptive->density, watch, id, state.cls, state.used);
    return state;
}

static float spans_since(const struct adaptive *adaptive, uint32_t then)
{
    return (float)(adaptive_now(adaptive) - then) * adaptive->spans_per_tick;
}

void adaptive_hit(struct adaptive *adaptive, const struct policy_access *access,
                  struct policy_state *state)
{
    /* A range keeps the shape that it came with, since a client's report does not tell. */
    bool shape = access->fine ? state->cls / DENSITY_SCORES % DENSITY_SHAPES : access->write;
    *state = renew(adaptive, access->id, (float)state->count / COUNT_ONE,
                   spans_since(adaptive, state->used), shape, state->cls % DENSITY_SCORES);
}

static void advance_epoch(struct adaptive *adaptive)
{
    uint32_t length = (uint32_t)(adaptive->span / EPOCHS_PER_SPAN);
    uint32_t elapsed = adaptive_now(adaptive) - adaptive->epoch_began;
    if (elapsed < length)
        return;
    adaptive->epoch += elapsed / length;
    adaptive->epoch_began += elapsed - elapsed % length;
}

struct policy_verdict adaptive_miss(struct adaptive *adaptive, const struct policy_access *access,
                                    const struct policy_state *kin, float score)
{
    advance_epoch(adaptive);
    float count = 0, gap = 0;
    struct history_entry entry;
    if (history_take(&adaptive->history, access->id, &entry)) {
        count = count_at(entry.level);
        gap = fmaxf((uint8_t)(adaptive->epoch - entry.epoch), 0.5F) / EPOCHS_PER_SPAN;
    } else if (kin) {
        count = (float)kin->count / COUNT_ONE;
        gap = spans_since(adaptive, kin->used);
    }
    struct policy_verdict verdict = {
        .state = renew(adaptive, access->id, count, gap, access->write || kin,
                       steps_passed(score, SCORE_LIMITS, DENSITY_SCORES - 1))};
    verdict.admit = adaptive_worth(adaptive, &verdict.state, access->size) >=
                    adaptive->price * ADMISSION_MARGIN;
    if (!verdict.admit)
        adaptive->price *= PRICE_AFTER_REFUSAL;
    return verdict;
}

struct policy_state adaptive_restored(struct adaptive *adaptive, uint64_t id)
{
    return renew(adaptive, id, RESTORED_COUNT, RESTORED_GAP, false, 1);
}

unsigned adaptive_threshold(const struct adaptive *adaptive, uint32_t size)
{
    /* Of each count's classes, the plainest: no burst, no overlap and a middling score. */
    unsigned reuses = 0;
    while (reuses < DENSITY_COUNTS - 1 &&
           density_value(&adaptive->density, class_of(reuses, reuses ? 2 : 0, false, 1), 0) /
                   (float)size <
               adaptive->price * ADMISSION_MARGIN)
        reuses++;
    return reuses ? (unsigned)count_at(2 * (reuses - 1)) + 1 : 1;
}

void adaptive_remember(struct adaptive *adaptive, uint64_t id, const struct policy_state *state)
{
    /* Rounded to the nearest level: the factor is half a level. */
    unsigned level = level_of((float)state->count / COUNT_ONE * 1.09F);
    int32_t before = (int32_t)(adaptive->epoch_began - state->used);
    uint32_t epochs =
        before > 0 ? 1 + (uint32_t)((float)before * adaptive->spans_per_tick * EPOCHS_PER_SPAN) : 0;
    history_put(
        &adaptive->history, id,
        (struct history_entry){(uint8_t)min_u64(level, HISTORY_LEVEL_MAX),
                               (uint8_t)(adaptive->epoch - min_u64(epochs, UINT8_MAX / 2))});
}

void adaptive_evicted(struct adaptive *adaptive, const struct policy_access *access,
                      const struct policy_state *state, uint64_t population)
{
    set_span(adaptive, population);
    float change = adaptive->learned_span / adaptive->span;
    if (change > SPAN_CHANGE || change < 1 / SPAN_CHANGE) {
        if (change > 0)
            density_restart(&adaptive->density);
        adaptive->learned_span = adaptive->span;
    }
    adaptive->price +=
        (adaptive_worth(adaptive, state, access->size) - adaptive->price) / PRICE_VICTIMS;
    adaptive_remember(adaptive, access->id, state);
}
