#include "policy/lstm/trainer.h"

#include "base/mapping.h"
#include "base/util.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#define VALIDATION_SAMPLES 2048
#define TRAINING_SAMPLES (3 * VALIDATION_SAMPLES)
#define ALL_SAMPLES (TRAINING_SAMPLES + VALIDATION_SAMPLES)
#define HELD_OUT_ONE_IN 4
#define ROUND_BATCHES 48
#define IMPROVED 0.998 /* a smaller fall of the loss is published, but does not renew patience */

/* Once stopped: how often to look at the loss, what rise restarts training, and the longest rest.
 */
#define LOOK_LOTS 4
#define WORSENED 1.15
#define REST_LOTS 256

#define RATE 0.01F       /* the paper's */
#define RATE_WIDTH 32.0F /* wider layers diverge at that rate, and get less */
#define MOMENTUM 0.9F
#define VARIANCE 0.99F
#define EPSILON 1e-8F
#define GRADIENT_MAX 1.0F /* its norm */
#define SHRINK 0.05F      /* weight decay, times the rate: chunks that act alike are few examples */
#define AVERAGED 0.03F    /* the latest step's share in the average of the weights */
#define WEIGHT_ARRAYS 6

static size_t own_bytes(struct lstm_shape shape)
{
    return WEIGHT_ARRAYS * lstm_weight_count(shape) * sizeof(float) +
           ALL_SAMPLES * sizeof(struct lstm_sample);
}

size_t trainer_bytes(struct lstm_shape shape)
{
    return own_bytes(shape) + lstm_network_bytes(shape);
}

int trainer_init(struct trainer *trainer, struct lstm_shape shape, uint64_t seed)
{
    size_t count = lstm_weight_count(shape);
    *trainer = (struct trainer){.random = {seed}, .weight_count = count};
    if (lstm_network_init(&trainer->network, shape, lstm_kernel_best()) != 0)
        return -ENOMEM;
    trainer->published = mapping_zeroed(own_bytes(shape));
    if (!trainer->published)
        return -ENOMEM;
    trainer->weights = trainer->published + count;
    trainer->average = trainer->weights + count;
    trainer->gradients = trainer->average + count;
    trainer->momentum = trainer->gradients + count;
    trainer->variance = trainer->momentum + count;
    struct lstm_sample *samples = (struct lstm_sample *)(trainer->variance + count);
    trainer->training = (struct sample_ring){samples, TRAINING_SAMPLES, 0};
    trainer->validation = (struct sample_ring){samples + TRAINING_SAMPLES, VALIDATION_SAMPLES, 0};
    lstm_randomize(shape, trainer->weights, &trainer->random);
    return 0;
}

void trainer_free(struct trainer *trainer)
{
    mapping_free(trainer->published, own_bytes(trainer->network.shape));
    lstm_network_free(&trainer->network);
}

static unsigned samples_held(const struct sample_ring *ring)
{
    return (unsigned)min_u64(ring->added, ring->room);
}

/*
 * Lots are held out by chance, so as not to fall in step with a cycle. Two sets of weights are
 * compared on the same samples, so none is held out while a comparison waits for the CPU.
 */
void trainer_add(struct trainer *trainer, const struct lstm_sample *samples, unsigned count)
{
    if (!count)
        return;
    bool comparing = trainer->phase == TRAINER_CHECKING || trainer->phase == TRAINER_VALIDATING;
    bool held_out =
        trainer->training.added && !comparing &&
        (!trainer->validation.added || random_below(&trainer->random, HELD_OUT_ONE_IN) == 0);
    struct sample_ring *ring = held_out ? &trainer->validation : &trainer->training;
    for (unsigned i = 0; i < count; i++)
        ring->samples[ring->added++ % ring->room] = samples[i];
    trainer->lots++;
}

static void put_sample(struct lstm_network *network, unsigned lane,
                       const struct lstm_sample *sample)
{
    float *inputs = lstm_inputs(network, 0) + lane;
    size_t stride = (size_t)(lstm_inputs(network, 1) - lstm_inputs(network, 0));
    for (unsigned step = 0; step < LSTM_STEPS; step++)
        for (unsigned i = 0; i < network->shape.inputs; i++)
            inputs[step * stride + i * LSTM_BATCH] = (float)sample->inputs[step][i] * (1.0F / 255);
}

static void run(struct trainer *trainer, const float *weights, const struct lstm_sample *samples,
                unsigned count, float *logits)
{
    for (unsigned lane = 0; lane < count; lane++)
        put_sample(&trainer->network, lane, &samples[lane]);
    lstm_forward(&trainer->network, weights, logits);
}

void trainer_predict(struct trainer *trainer, const struct lstm_sample *samples, unsigned count,
                     float logits[LSTM_BATCH])
{
    run(trainer, trainer->published, samples, count, logits);
}

float trainer_loss(const struct lstm_sample *sample, float logit, float *d_logit)
{
    float small = expf(-fabsf(logit));
    *d_logit = sample->weight * ((logit > 0 ? 1 : small) / (1 + small) - sample->target);
    return sample->weight * (fmaxf(logit, 0) + log1pf(small) - sample->target * logit);
}

static void adam(struct trainer *trainer)
{
    float squares = 0;
    for (size_t i = 0; i < trainer->weight_count; i++)
        squares += trainer->gradients[i] * trainer->gradients[i];
    if (!isfinite(squares))
        return;
    float clip = GRADIENT_MAX / fmaxf(sqrtf(squares), GRADIENT_MAX);
    float steps = (float)++trainer->steps;
    float rate = RATE * fminf(RATE_WIDTH / (float)trainer->network.shape.width, 1);
    float stride = rate * sqrtf(1 - powf(VARIANCE, steps)) / (1 - powf(MOMENTUM, steps));
    float share = fmaxf(AVERAGED, 4 / (steps + 3));
    for (size_t i = 0; i < trainer->weight_count; i++) {
        /* The offset keeps both averages clear of denormal numbers. */
        float gradient = trainer->gradients[i] * clip + 1e-15F;
        trainer->momentum[i] += (1 - MOMENTUM) * (gradient - trainer->momentum[i]);
        trainer->variance[i] += (1 - VARIANCE) * (gradient * gradient - trainer->variance[i]);
        trainer->weights[i] -=
            stride * trainer->momentum[i] / (sqrtf(trainer->variance[i]) + EPSILON) +
            rate * SHRINK * trainer->weights[i];
        trainer->average[i] += share * (trainer->weights[i] - trainer->average[i]);
    }
}

static void fit_batch(struct trainer *trainer)
{
    const struct lstm_sample *batch[LSTM_BATCH];
    for (unsigned lane = 0; lane < LSTM_BATCH; lane++) {
        uint64_t at = random_below(&trainer->random, samples_held(&trainer->training));
        batch[lane] = &trainer->training.samples[at];
        put_sample(&trainer->network, lane, batch[lane]);
    }
    float logits[LSTM_BATCH], d_logits[LSTM_BATCH];
    lstm_forward(&trainer->network, trainer->weights, logits);
    for (unsigned lane = 0; lane < LSTM_BATCH; lane++) {
        trainer_loss(batch[lane], logits[lane], &d_logits[lane]);
        d_logits[lane] /= LSTM_BATCH;
    }
    lstm_backward(&trainer->network, trainer->weights, d_logits, trainer->gradients);
    adam(trainer);
}

/* Returns true after the last batch, when `loss` is the mean. */
static bool validate_batch(struct trainer *trainer, const float *weights)
{
    unsigned held = samples_held(&trainer->validation), first = trainer->batch++ * LSTM_BATCH;
    unsigned count = (unsigned)min_u64(held - first, LSTM_BATCH);
    const struct lstm_sample *samples = &trainer->validation.samples[first];
    float logits[LSTM_BATCH], unused;
    run(trainer, weights, samples, count, logits);
    for (unsigned lane = 0; lane < count; lane++)
        trainer->loss += trainer_loss(&samples[lane], logits[lane], &unused) / (float)held;
    return first + count == held;
}

static void enter(struct trainer *trainer, enum trainer_phase phase)
{
    trainer->phase = phase;
    trainer->batch = 0;
    trainer->loss = 0;
}

static bool stopped(const struct trainer *trainer)
{
    return trainer->stale_rounds >= TRAINER_PATIENCE;
}

/* Training resumes when the samples have changed, or when there are many more of them. */
static void end_look(struct trainer *trainer)
{
    uint64_t rest = min_u64(trainer->stopped_at / 2, REST_LOTS);
    if (trainer->loss > WORSENED * trainer->published_loss ||
        trainer->lots - trainer->stopped_at > rest)
        trainer->stale_rounds = 0;
    enter(trainer, TRAINER_IDLE);
}

static void end_check(struct trainer *trainer)
{
    trainer->published_loss = trainer->loss;
    trainer->checked_at = trainer->validation.added;
    enter(trainer, TRAINER_VALIDATING);
}

static void end_round(struct trainer *trainer)
{
    bool improved = !trainer->ready || trainer->loss < IMPROVED * trainer->published_loss;
    if (improved || trainer->loss < trainer->published_loss) {
        memcpy(trainer->published, trainer->average, trainer->weight_count * sizeof(float));
        trainer->published_loss = trainer->loss;
        trainer->ready = true;
    }
    trainer->stale_rounds = improved ? 0 : trainer->stale_rounds + 1;
    if (stopped(trainer)) {
        trainer->stopped_at = trainer->lots;
        trainer_adopt(trainer);
    }
    enter(trainer, TRAINER_IDLE);
}

void trainer_adopt(struct trainer *trainer)
{
    memcpy(trainer->weights, trainer->published, trainer->weight_count * sizeof(float));
    memcpy(trainer->average, trainer->published, trainer->weight_count * sizeof(float));
    trainer->checked_at = 0;
    trainer->ready = true;
}

bool trainer_step(struct trainer *trainer)
{
    if (trainer->phase == TRAINER_IDLE) {
        if (!trainer->validation.added ||
            trainer->lots - trainer->round_at < (stopped(trainer) ? LOOK_LOTS : 1))
            return false;
        trainer->round_at = trainer->lots;
        enter(trainer, stopped(trainer) ? TRAINER_CHECKING : TRAINER_FITTING);
    }
    if (trainer->phase == TRAINER_FITTING) {
        fit_batch(trainer);
        if (++trainer->batch == ROUND_BATCHES)
            enter(trainer, trainer->checked_at == trainer->validation.added ? TRAINER_VALIDATING
                                                                            : TRAINER_CHECKING);
    } else if (trainer->phase == TRAINER_CHECKING) {
        if (validate_batch(trainer, trainer->published))
            (stopped(trainer) ? end_look : end_check)(trainer);
    } else if (validate_batch(trainer, trainer->average)) {
        end_round(trainer);
    }
    return true;
}
