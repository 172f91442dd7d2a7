#include "base/util.h"
#include "policy/lstm/trainer.h"
#include "unit.h"

#include "lstm_torch.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define LOT 64

static const struct lstm_kernel *(*const KERNELS[])(void) = {lstm_kernel_portable,
                                                             lstm_kernel_best};

/* From 0 to 1, the same in any language. */
static double pattern(uint64_t i)
{
    return (double)((i * i * 31 + i * 7919) % 10007) / 10007;
}

/* Sets the network's inputs, and returns its weights. */
static float *prepare(struct lstm_network *network, struct lstm_shape shape,
                      const struct lstm_kernel *kernel)
{
    assert_int_equal(lstm_network_init(network, shape, kernel), 0);
    size_t floats = (size_t)shape.inputs * LSTM_BATCH;
    for (unsigned step = 0; step < LSTM_STEPS; step++)
        for (size_t i = 0; i < floats; i++)
            lstm_inputs(network, step)[i] = (float)pattern(step * floats + i);
    float *weights = test_calloc(lstm_weight_count(shape), sizeof(float));
    for (size_t i = 0; i < lstm_weight_count(shape); i++)
        weights[i] = (float)((2 * pattern(i) - 1) * 3 / sqrt(shape.width));
    return weights;
}

/* Without AVX2 both are the portable one, and under emulation a second pass takes long. */
static size_t kernel_count(void)
{
    return KERNELS[1]() == KERNELS[0]() ? 1 : ARRAY_COUNT(KERNELS);
}

static void assert_near(double value, double expected, double tolerance)
{
    if (!(fabs(value - expected) <= tolerance))
        fail_msg("%.8g is not within %g of %.8g", value, tolerance, expected);
}

static void the_forward_pass_agrees_with_pytorch(void **state)
{
    (void)state;
    size_t kernels = kernel_count();
    for (size_t i = 0; i < ARRAY_COUNT(TORCH) * kernels; i++) {
        struct lstm_network network;
        float *weights = prepare(&network, TORCH[i / kernels].shape, KERNELS[i % kernels]());
        float logits[LSTM_BATCH];
        lstm_forward(&network, weights, logits);
        for (unsigned lane = 0; lane < LSTM_BATCH; lane++)
            assert_near(logits[lane], TORCH[i / kernels].logits[lane], 1e-5);
        lstm_network_free(&network);
        test_free(weights);
    }
}

static double batch_loss(struct lstm_network *network, const float *weights, float *d_logits)
{
    float logits[LSTM_BATCH];
    lstm_forward(network, weights, logits);
    double loss = 0;
    for (unsigned lane = 0; lane < LSTM_BATCH; lane++) {
        struct lstm_sample sample = {.target = (float)pattern(lane + 100),
                                     .weight = 1 + (float)pattern(lane + 200)};
        loss += trainer_loss(&sample, logits[lane], &d_logits[lane]);
    }
    return loss;
}

/* Checks every `stride`th weight. */
static void check_gradients(struct lstm_shape shape, const struct lstm_kernel *kernel,
                            size_t stride)
{
    const float nudge = 0.01F;
    struct lstm_network network;
    float *weights = prepare(&network, shape, kernel), d_logits[LSTM_BATCH];
    float *gradients = test_calloc(lstm_weight_count(shape), sizeof(float));
    /* Twice, for a pass must leave nothing behind for the next. */
    for (int pass = 0; pass < 2; pass++) {
        batch_loss(&network, weights, d_logits);
        lstm_backward(&network, weights, d_logits, gradients);
    }
    double error = 0, size = 0;
    for (size_t i = 0; i < lstm_weight_count(shape); i += stride) {
        float kept = weights[i];
        weights[i] = kept + nudge;
        double above = batch_loss(&network, weights, d_logits);
        weights[i] = kept - nudge;
        double slope = (above - batch_loss(&network, weights, d_logits)) / (2 * nudge);
        weights[i] = kept;
        assert_near(gradients[i], slope, 1e-3 + 0.01 * fabs(slope));
        error += fabs(gradients[i] - slope);
        size += fabs(slope);
    }
    assert_true(error < 0.003 * size);
    lstm_network_free(&network);
    test_free(gradients);
    test_free(weights);
}

static void gradients_agree_with_differences(void **state)
{
    (void)state;
    for (size_t i = 0; i < kernel_count(); i++) {
        check_gradients((struct lstm_shape){3, 2, 5}, KERNELS[i](), 1);
        check_gradients((struct lstm_shape){9, 1, 16}, KERNELS[i](), 17);
        check_gradients((struct lstm_shape){9, 2, 37}, KERNELS[i](), 601);
    }
}

static void the_loss_is_weighted_cross_entropy(void **state)
{
    (void)state;
    struct lstm_sample sample = {.target = 0.25F, .weight = 3};
    float slope;
    assert_near(trainer_loss(&sample, logf(4), &slope), -3 * (0.25 * log(0.8) + 0.75 * log(0.2)),
                1e-5);
    assert_near(slope, 3 * (0.8 - 0.25), 1e-5);
    assert_near(trainer_loss(&sample, -1000, &slope), 750, 1e-3);
    assert_near(slope, -0.75, 1e-6);
}

/* Random bits, of which the one `lag` steps back decides the target. */
static void draw_lot(struct lstm_sample *samples, unsigned lag, struct random *random)
{
    for (struct lstm_sample *sample = samples; sample < samples + LOT; sample++) {
        for (unsigned step = 0; step < LSTM_STEPS; step++)
            sample->inputs[step][0] = random_below(random, 2) ? 255 : 0;
        sample->target = sample->inputs[LSTM_STEPS - lag][0] ? 0.9F : 0.1F;
        sample->weight = 1;
    }
}

static void feed(struct trainer *trainer, unsigned lag, struct random *random)
{
    struct lstm_sample samples[LOT] = {0};
    draw_lot(samples, lag, random);
    trainer_add(trainer, samples, LOT);
    while (trainer_step(trainer))
        continue;
}

static bool knows(struct trainer *trainer, unsigned lag, struct random *random)
{
    struct lstm_sample samples[LOT] = {0};
    float logits[LSTM_BATCH];
    draw_lot(samples, lag, random);
    trainer_predict(trainer, samples, LSTM_BATCH, logits);
    bool all = true;
    for (unsigned lane = 0; lane < LSTM_BATCH; lane++)
        all &= fabsf(1 / (1 + expf(-logits[lane])) - samples[lane].target) < 0.1F;
    return all;
}

static void training_learns_stops_early_and_resumes_on_a_change(void **state)
{
    (void)state;
    struct random random = {1};
    struct trainer trainer;
    assert_int_equal(trainer_init(&trainer, (struct lstm_shape){1, 1, 4}, 1), 0);
    assert_false(trainer_step(&trainer));
    feed(&trainer, 2, &random);
    assert_false(trainer.ready); /* nothing to validate on yet */

    while (trainer.stale_rounds < TRAINER_PATIENCE) {
        assert_true(trainer.lots < 100);
        feed(&trainer, 2, &random);
    }
    assert_true(knows(&trainer, 2, &random));
    assert_in_range(100 * trainer.validation.added / (trainer.lots * LOT), 10, 40);
    uint64_t steps = trainer.steps;
    for (int i = 0; i < 8; i++)
        feed(&trainer, 2, &random);
    assert_int_equal(trainer.steps, steps);

    /* Long before its rest would end. */
    trainer.lots = trainer.round_at = trainer.stopped_at = 1000;
    while (trainer.steps == steps) {
        assert_true(trainer.lots < 1024);
        feed(&trainer, 1, &random);
    }
    trainer_free(&trainer);
}

static void weights_that_validate_worse_are_not_published(void **state)
{
    (void)state;
    struct random random = {2};
    struct trainer trainer;
    assert_int_equal(trainer_init(&trainer, (struct lstm_shape){1, 1, 4}, 1), 0);
    for (int i = 0; i < 10; i++)
        feed(&trainer, 1, &random);
    for (uint64_t i = 0; i < trainer.training.added; i++)
        trainer.training.samples[i].target = 1 - trainer.training.samples[i].target;
    feed(&trainer, 1, &random);
    feed(&trainer, 1, &random);
    assert_true(trainer.stale_rounds > 0);
    assert_true(knows(&trainer, 1, &random));
    memcpy(trainer.published, trainer.average, trainer.weight_count * sizeof(float));
    assert_false(knows(&trainer, 1, &random));
    trainer_free(&trainer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_forward_pass_agrees_with_pytorch),
        cmocka_unit_test(gradients_agree_with_differences),
        cmocka_unit_test(the_loss_is_weighted_cross_entropy),
        cmocka_unit_test(training_learns_stops_early_and_resumes_on_a_change),
        cmocka_unit_test(weights_that_validate_worse_are_not_published),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
