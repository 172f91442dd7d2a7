/*
 * Time is ICGMM's: it ticks once in a window of accesses and wraps after a period of ticks. The
 * samples are a ring that spans one period.
 *
 * 1. scorer_train() touches only `draft`, which nothing else reads or writes meanwhile.
 * 2. Accesses pay for training. Each earns a small share of the least time that it can take, and a
 *    model is due when they have earned what the last one cost. No accesses, no training.
 */
#include "policy/scorer.h"

#include "base/util.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define WINDOW_ACCESSES 32
#define PERIOD_TICKS 10000
/* Wide enough in time that a model still holds until the next one. */
#define TIME_DEVIATION_MIN (PERIOD_TICKS / 6.0)

/* A program's start is unlike the rest of it, so its first windows are not sampled. */
#define WARM_UP_ACCESSES (64 * WINDOW_ACCESSES)

#define SAMPLES_MIN 512
#define SAMPLES_MAX 4096
#define BUDGET_PER_SAMPLE (2 * KIB)
#define SAMPLES_FIRST 32 /* the fewest to train on */
#define SAMPLES_PER_COMPONENT 8
#define STEPS_MAX 6
#define TOLERANCE 0.01

/* In the time that one component takes on one sample, about 2 ns: 3% of 60 ns and of 6 us. */
#define EARNED_BY_HIT 1
#define EARNED_BY_MISS 100

struct draft {
    struct scorer_model model;
    struct gmm_training training;
    float *scores;
    float time; /* at which the samples are scored: at their own, all would outrank the present */
    uint64_t cost;
};

struct scorer {
    uint64_t accesses;
    uint64_t next_sample; /* the access to take */
    uint64_t earned, price;
    uint64_t sampled, sampled_at_training;
    uint64_t models;
    size_t capacity;
    unsigned components;
    struct random random;
    struct gmm_point *samples;
    const struct gmm_kernel *kernel;
    struct scorer_model model;
    struct draft draft;
};

struct scorer *scorer_create(uint64_t budget, unsigned components, uint64_t seed)
{
    struct scorer *scorer = calloc(1, sizeof(*scorer));
    if (!scorer)
        return NULL;
    scorer->capacity = clamp_u64(budget / BUDGET_PER_SAMPLE, SAMPLES_MIN, SAMPLES_MAX);
    scorer->components = (unsigned)clamp_u64(components, 1, GMM_COMPONENTS_MAX);
    scorer->random.state = seed;
    scorer->next_sample = WARM_UP_ACCESSES;
    scorer->kernel = gmm_kernel_best();
    scorer->samples = calloc(scorer->capacity, sizeof(struct gmm_point));
    scorer->draft.scores = calloc(scorer->capacity, sizeof(float));
    scorer->draft.training = (struct gmm_training){
        .kernel = scorer->kernel,
        .points = calloc(scorer->capacity, sizeof(struct gmm_point)),
        .time_deviation_min = TIME_DEVIATION_MIN,
        .tolerance = TOLERANCE,
        .steps_max = STEPS_MAX,
        .random = {hash_mix(seed)},
    };
    if (scorer->samples && scorer->draft.scores && scorer->draft.training.points)
        return scorer;
    scorer_destroy(scorer);
    return NULL;
}

void scorer_destroy(struct scorer *scorer)
{
    if (!scorer)
        return;
    free(scorer->samples);
    free(scorer->draft.scores);
    free(scorer->draft.training.points);
    free(scorer);
}

size_t scorer_bytes(const struct scorer *scorer)
{
    return sizeof(*scorer) + scorer->capacity * (2 * sizeof(struct gmm_point) + sizeof(float));
}

uint64_t scorer_models(const struct scorer *scorer)
{
    return scorer->models;
}

static struct gmm_point point_now(const struct scorer *scorer, uint64_t page)
{
    uint64_t tick = scorer->accesses / WINDOW_ACCESSES % PERIOD_TICKS;
    return (struct gmm_point){.page = (double)page, .time = (float)tick};
}

static void take_sample(struct scorer *scorer, uint64_t page)
{
    scorer->samples[scorer->sampled++ % scorer->capacity] = point_now(scorer, page);
    /* A fixed stride could fall in step with a loop, and see one table of many. */
    uint64_t stride = (uint64_t)WINDOW_ACCESSES * PERIOD_TICKS / scorer->capacity;
    scorer->next_sample = scorer->accesses + 1 + random_below(&scorer->random, 2 * stride);
}

void scorer_observe(struct scorer *scorer, uint64_t page, bool missed)
{
    scorer->earned += missed ? EARNED_BY_MISS : EARNED_BY_HIT;
    if (unlikely(++scorer->accesses >= scorer->next_sample))
        take_sample(scorer, page);
}

float scorer_score(const struct scorer *scorer, uint64_t page)
{
    if (scorer->models == 0)
        return SCORER_NEUTRAL;
    float shares[GMM_COMPONENTS_MAX];
    float density = scorer->kernel->score(&scorer->model.gmm, point_now(scorer, page), shares);
    size_t low = 0;
    size_t high = SCORER_QUANTILES;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (scorer->model.quantiles[middle] <= density)
            low = middle + 1;
        else
            high = middle;
    }
    return (float)low / SCORER_QUANTILES;
}

bool scorer_prepare(struct scorer *scorer)
{
    if (scorer->earned < scorer->price ||
        scorer->sampled - scorer->sampled_at_training < SAMPLES_FIRST)
        return false;
    struct gmm_training *training = &scorer->draft.training;
    training->count = min_u64(scorer->sampled, scorer->capacity);
    training->components =
        (unsigned)min_u64(training->count / SAMPLES_PER_COMPONENT, scorer->components);
    memcpy(training->points, scorer->samples, training->count * sizeof(struct gmm_point));
    scorer->draft.time = point_now(scorer, 0).time;
    scorer->earned = 0;
    scorer->sampled_at_training = scorer->sampled;
    return true;
}

static int ascending(const void *left, const void *right)
{
    float a = *(const float *)left;
    float b = *(const float *)right;
    return (a > b) - (a < b);
}

void scorer_train(struct scorer *scorer)
{
    struct draft *draft = &scorer->draft;
    struct gmm_training *training = &draft->training;
    unsigned steps = gmm_fit(&draft->model.gmm, training);

    float shares[GMM_COMPONENTS_MAX];
    for (size_t i = 0; i < training->count; i++) {
        struct gmm_point point = {training->points[i].page, draft->time};
        draft->scores[i] = training->kernel->score(&draft->model.gmm, point, shares);
    }
    qsort(draft->scores, training->count, sizeof(float), ascending);
    for (size_t i = 0; i < SCORER_QUANTILES; i++)
        draft->model.quantiles[i] = draft->scores[i * training->count / SCORER_QUANTILES];

    /* Scoring and the two sorts take about as long as three steps. */
    draft->cost = (uint64_t)(steps + 3) * training->count * training->components;
}

void scorer_publish(struct scorer *scorer)
{
    scorer->model = scorer->draft.model;
    scorer->price = scorer->draft.cost;
    scorer->models++;
}

void scorer_save(const struct scorer *scorer, struct scorer_model *model)
{
    *model = scorer->model;
}

void scorer_load(struct scorer *scorer, const struct scorer_model *model)
{
    bool good = gmm_sound(&model->gmm);
    for (size_t i = 0; i < SCORER_QUANTILES; i++)
        good = good && isfinite(model->quantiles[i]);
    if (!good)
        return;
    scorer->draft.model = *model;
    scorer_publish(scorer);
}
