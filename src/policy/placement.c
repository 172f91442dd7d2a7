#include "policy/placement/internal.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <strings.h>

/* A copy is one large access that nobody waits for. */
#define MOVE_COST_DEFAULT 0.75

static const struct {
    const char *name;
    enum predictor predictor; /* to begin with */
} KINDS[] = {
    [PLACEMENT_ADAPTIVE] = {"adaptive", PREDICT_LONG},
    [PLACEMENT_HISTORY] = {"history", PREDICT_LAST},
    [PLACEMENT_DECAY] = {"decay", PREDICT_DECAY},
    [PLACEMENT_LSTM] = {"lstm", PREDICT_MODEL},
    [PLACEMENT_KLEIO] = {"kleio", PREDICT_MODEL},
    [PLACEMENT_OFF] = {"off", PREDICT_LONG},
    [PLACEMENT_ORACLE] = {"oracle", PREDICT_MODEL},
};

bool placement_parse(const char *name, enum placement_kind *kind)
{
    for (enum placement_kind i = 0; i < PLACEMENT_ORACLE; i++) {
        if (strcasecmp(name, KINDS[i].name) == 0) {
            *kind = i;
            return true;
        }
    }
    return false;
}

const char *placement_name(enum placement_kind kind)
{
    return KINDS[kind].name;
}

static bool has_lstm(enum placement_kind kind)
{
    return kind == PLACEMENT_ADAPTIVE || kind == PLACEMENT_LSTM || kind == PLACEMENT_KLEIO;
}

int placement_check(const struct placement_config *config, struct error *error)
{
    if (config->chunks > PLACEMENT_CHUNKS_MAX)
        return error_set(error, -EINVAL, "%u chunks are more than the limit of %u; use larger ones",
                         config->chunks, PLACEMENT_CHUNKS_MAX);
    return has_lstm(config->kind) ? forecast_check(config, error) : 0;
}

int placement_create(const struct placement_config *config, struct placement **placement,
                     struct error *error)
{
    int result = placement_check(config, error);
    if (result != 0)
        return result;
    struct placement *made = calloc(1, sizeof(*made));
    if (!made)
        return error_set(error, -ENOMEM, "out of memory");
    made->config = *config;
    if (!(config->move_cost > 0))
        made->config.move_cost = MOVE_COST_DEFAULT;
    made->random.state = config->seed;
    made->choice.followed = KINDS[config->kind].predictor;
    made->plan.fast_chunks = config->fast_chunks;
    counts_init(&made->counts);
    if (chunks_init(&made->chunks, config->chunks) != 0 ||
        (has_lstm(config->kind) && forecast_create(config, &made->forecast) != 0)) {
        placement_destroy(made);
        return error_set(error, -ENOMEM, "out of memory");
    }
    *placement = made;
    return 0;
}

void placement_destroy(struct placement *placement)
{
    if (!placement)
        return;
    forecast_destroy(placement->forecast);
    chunks_free(&placement->chunks);
    free(placement);
}

static void replan_for(struct placement *placement, uint32_t epochs)
{
    placement->replan_until = max_u64(placement->replan_until, placement->chunks.epoch + epochs);
}

void placement_locate(struct placement *placement, uint32_t chunk, enum chunk_place place)
{
    if (chunk >= placement->chunks.count)
        return;
    chunks_place(&placement->chunks, chunk, place, false);
    replan_for(placement, 1);
}

void placement_advise(struct placement *placement, uint32_t chunk, enum chunk_advice advice)
{
    struct chunks *chunks = &placement->chunks;
    if (chunk >= chunks->count || chunks->states[chunk].place == CHUNK_NOWHERE)
        return;
    bool wanted = advice == CHUNK_WANTED;
    struct chunk_record *record =
        wanted ? chunks_track(chunks, chunk) : chunks_record(chunks, chunk);
    if (record)
        record->wanted_until = wanted ? chunks->epoch + PLACEMENT_WANTED_EPOCHS : 0;
    chunks_archive(chunks, chunk, !wanted);
    replan_for(placement, wanted ? PLACEMENT_WANTED_EPOCHS : 1);
}

static float least_gain(const struct placement *placement)
{
    if (placement->config.kind != PLACEMENT_ADAPTIVE)
        return placement->config.kind == PLACEMENT_OFF ? INFINITY : 0;
    float epochs = fmaxf(placement->counts.span[placement->choice.followed], 1);
    return (float)placement->config.move_cost / (epochs * choice_trust(&placement->choice));
}

void placement_plan(struct placement *placement)
{
    struct plan *plan = &placement->plan;
    plan->predictor = placement->choice.followed;
    plan->least_gain = least_gain(placement);
    for (enum predictor predictor = 0; predictor < PREDICTORS; predictor++)
        if (predictor == plan->predictor || placement->config.kind == PLACEMENT_ADAPTIVE)
            chunks_choose(&placement->chunks, predictor, plan->fast_chunks);
    plan_make(plan, &placement->chunks, placement->counts.span[PREDICT_LONG], &placement->random);
}

static double squared_error(const struct chunks *chunks, enum predictor predictor)
{
    double sum = 0;
    for (uint32_t i = 0; i < chunks->record_count; i++) {
        const struct chunk_record *record = &chunks->records[i];
        double miss = record->predicted[predictor] - record->reads - record->writes;
        sum += miss * miss;
    }
    return sum;
}

void placement_epoch(struct placement *placement, const struct chunk_use *uses, size_t count)
{
    struct chunks *chunks = &placement->chunks;
    chunks->epoch++;
    uint32_t touched = counts_note(chunks, uses, count);
    if (touched) {
        placement->squared_error += squared_error(chunks, placement->choice.followed);
        if (placement->config.kind == PLACEMENT_ADAPTIVE)
            choice_score(&placement->choice, chunks, chunks->idle.count);
        counts_advance(&placement->counts, chunks, touched, placement->config.fast_chunks);
        if (placement->forecast)
            forecast_epoch(placement->forecast, chunks, placement->config.fast_chunks);
        counts_clear(chunks);
    }
    if (touched || chunks->epoch <= placement->replan_until)
        placement_plan(placement);
}

void placement_foresee(struct placement *placement, const struct chunk_use *uses, size_t count)
{
    struct chunks *chunks = &placement->chunks;
    for (uint32_t i = 0; i < chunks->record_count; i++)
        chunks->records[i].predicted[PREDICT_MODEL] = 0;
    for (size_t i = 0; i < count; i++) {
        struct chunk_record *record = chunks_track(chunks, uses[i].chunk);
        if (record)
            record->predicted[PREDICT_MODEL] = (float)uses[i].reads + (float)uses[i].writes;
    }
    placement_plan(placement);
}

bool placement_next_move(struct placement *placement, struct placement_move *move)
{
    return plan_next_move(&placement->plan, &placement->chunks, move);
}

bool placement_victim(struct placement *placement, uint32_t *chunk)
{
    return plan_victim(&placement->plan, &placement->chunks, chunk);
}

bool placement_train(struct placement *placement)
{
    return placement->forecast && trainer_step(&placement->forecast->trainer);
}

void placement_stats(const struct placement *placement, struct placement_stats *stats)
{
    static const char *const PREDICTOR_NAMES[] = {"history", "decay", "long-decay", "lstm"};
    enum placement_kind kind = placement->config.kind;
    *stats = (struct placement_stats){
        .epochs = placement->chunks.epoch,
        .memory = sizeof(*placement) + chunks_memory(&placement->chunks),
        .predictor = kind == PLACEMENT_ADAPTIVE ? PREDICTOR_NAMES[placement->choice.followed]
                                                : placement_name(kind),
        .tracked_chunks = placement->chunks.record_count,
        .squared_error = placement->squared_error,
    };
    if (placement->forecast) {
        stats->lstm_memory = forecast_memory(placement->forecast);
        stats->memory += stats->lstm_memory;
        stats->critical_chunks = placement->forecast->critical.count;
        stats->training_steps = placement->forecast->trainer.steps;
    }
}
