/*
 * A count x is normalised to x / (x + s), the softmax of log x against log s, where the scale s
 * follows the busiest epochs of the chunk and its neighbours. A sample's weight is (x + s) / s, so
 * busy epochs matter most; with that weight, the cross-entropy is least when s e^logit is the
 * expected count, which can be ranked among the other predictors' counts.
 */
#include "policy/placement/forecast.h"

#include "base/mapping.h"
#include "base/size.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define LAYERS_DEFAULT 1
#define WIDTH_DEFAULT 16
#define SAMPLES_PER_EPOCH 128
#define SURPRISE_MAX 8.0F /* times the scale: one burst must not swamp a batch */

/* Chunks times weights that an epoch's prediction may take, for each byte of lstm_memory. */
#define WORK_PER_BYTE 4
#define ROWS_MIN 64

static uint64_t row_bytes(uint64_t rows)
{
    return rows * sizeof(struct critical_row);
}

static int size_up(const struct placement_config *config, struct lstm_shape *shape, uint32_t *rows,
                   struct error *error)
{
    *shape = (struct lstm_shape){config->kind == PLACEMENT_KLEIO ? 1 : 1 + CRITICAL_NEIGHBOURS,
                                 config->lstm_layers ? config->lstm_layers : LAYERS_DEFAULT,
                                 config->lstm_width ? config->lstm_width : WIDTH_DEFAULT};
    if (shape->layers > PLACEMENT_LSTM_LAYERS_MAX || shape->width > PLACEMENT_LSTM_WIDTH_MAX)
        return error_set(error, -EINVAL, "the LSTM has at most %d layers of %d",
                         PLACEMENT_LSTM_LAYERS_MAX, PLACEMENT_LSTM_WIDTH_MAX);
    uint64_t cap = config->lstm_memory ? config->lstm_memory : PLACEMENT_LSTM_MEMORY_DEFAULT;
    uint64_t fixed = sizeof(struct forecast) + trainer_bytes(*shape);
    if (fixed + row_bytes(ROWS_MIN) > cap)
        return error_set(error, -EINVAL,
                         "an LSTM of %u layer%s of %u needs %s, but its memory is capped at %s; "
                         "raise the cap or shrink the network",
                         shape->layers, shape->layers > 1 ? "s" : "", shape->width,
                         size_format(align_up(fixed + row_bytes(ROWS_MIN), MIB)).text,
                         size_format(cap).text);
    uint64_t affordable = cap / lstm_weight_count(*shape) * WORK_PER_BYTE;
    *rows = clamp_u64(affordable, ROWS_MIN, min_u64((cap - fixed) / row_bytes(1), UINT32_MAX));
    *rows = clamp_u64(config->chunks, 1, *rows);
    return 0;
}

int forecast_check(const struct placement_config *config, struct error *error)
{
    return size_up(config, &(struct lstm_shape){0}, &(uint32_t){0}, error);
}

int forecast_create(const struct placement_config *config, struct forecast **forecast)
{
    struct lstm_shape shape;
    uint32_t rows = 0;
    int result = size_up(config, &shape, &rows, NULL);
    if (result != 0)
        return result;
    struct forecast *made = calloc(1, sizeof(*made));
    if (made)
        made->critical = (struct critical){mapping_zeroed(row_bytes(rows)), 0, rows};
    if (!made || !made->critical.rows || trainer_init(&made->trainer, shape, config->seed) != 0) {
        forecast_destroy(made);
        return -ENOMEM;
    }
    *forecast = made;
    return 0;
}

void forecast_destroy(struct forecast *forecast)
{
    if (!forecast)
        return;
    trainer_free(&forecast->trainer);
    mapping_free(forecast->critical.rows, row_bytes(forecast->critical.room));
    free(forecast);
}

uint64_t forecast_memory(const struct forecast *forecast)
{
    return sizeof(*forecast) + trainer_bytes(forecast->trainer.network.shape) +
           row_bytes(forecast->critical.room);
}

/* Fills the sample's inputs, and returns their scale. */
static float describe(const struct forecast *forecast, const struct critical_row *row,
                      struct lstm_sample *sample)
{
    unsigned inputs = forecast->trainer.network.shape.inputs;
    const float *histories[TRAINER_INPUTS_MAX] = {row->history};
    float scale = 1;
    for (unsigned i = 0; i < inputs; i++) {
        if (i)
            histories[i] = forecast->critical.rows[row->neighbours[i - 1]].history;
        float peak = 0;
        for (unsigned step = 0; step < LSTM_STEPS; step++)
            peak = histories[i][step] > peak ? histories[i][step] : peak;
        scale += peak * peak / (float)(2 * inputs);
    }
    for (unsigned i = 0; i < inputs; i++) {
        for (unsigned step = 0; step < LSTM_STEPS; step++) {
            float count = histories[i][step] * histories[i][step];
            sample->inputs[step][i] = (uint8_t)(255 * count / (count + scale) + 0.5F);
        }
    }
    return scale;
}

/* The rows still hold what the last prediction saw, and the records what came of it. */
static void sample_epoch(struct forecast *forecast, const struct chunks *chunks)
{
    const struct critical *critical = &forecast->critical;
    struct lstm_sample samples[SAMPLES_PER_EPOCH] = {0};
    unsigned count = 0;
    for (uint32_t i = 0; i < critical->count && i < SAMPLES_PER_EPOCH; i++) {
        uint64_t at = critical->count > SAMPLES_PER_EPOCH
                          ? random_below(&forecast->trainer.random, critical->count)
                          : i;
        const struct chunk_record *record = chunks_record(chunks, critical->rows[at].chunk);
        if (!record || !record->critical)
            continue;
        struct lstm_sample *sample = &samples[count++];
        float scale = describe(forecast, &critical->rows[at], sample);
        float odds = fminf(record->predicted[PREDICT_LAST] / scale, SURPRISE_MAX);
        sample->weight = 1 + odds;
        sample->target = odds / sample->weight;
    }
    trainer_add(&forecast->trainer, samples, count);
}

static void predict(struct forecast *forecast, struct chunks *chunks, uint32_t first)
{
    const struct critical_row *rows = &forecast->critical.rows[first];
    unsigned count = (unsigned)min_u64(forecast->critical.count - first, LSTM_BATCH);
    struct lstm_sample samples[LSTM_BATCH] = {0};
    float scales[LSTM_BATCH], logits[LSTM_BATCH];
    for (unsigned i = 0; i < count; i++)
        scales[i] = describe(forecast, &rows[i], &samples[i]);
    trainer_predict(&forecast->trainer, samples, count, logits);
    for (unsigned i = 0; i < count; i++)
        chunks_record(chunks, rows[i].chunk)->predicted[PREDICT_MODEL] =
            scales[i] * fminf(expf(logits[i]), SURPRISE_MAX);
}

void forecast_epoch(struct forecast *forecast, struct chunks *chunks, uint32_t fast_chunks)
{
    sample_epoch(forecast, chunks);
    critical_select(&forecast->critical, chunks, fast_chunks);
    if (forecast->trainer.network.shape.inputs > 1)
        critical_find_neighbours(&forecast->critical, chunks->scratch);
    for (uint32_t at = 0; forecast->trainer.ready && at < forecast->critical.count;
         at += LSTM_BATCH)
        predict(forecast, chunks, at);
}
