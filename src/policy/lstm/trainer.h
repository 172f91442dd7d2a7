/*
 * Trains a network online, a batch at a time, on the latest samples. They come in lots, whose
 * members may be much alike, so a quarter of the lots are held out whole for validation.
 *
 * Each lot earns a round of training. The weights, averaged over the last steps, then replace the
 * published ones if they validate better. After TRAINER_PATIENCE rounds in which they did not,
 * training stops until the samples change.
 */
#ifndef GRAINFS_POLICY_LSTM_TRAINER_H
#define GRAINFS_POLICY_LSTM_TRAINER_H

#include "policy/lstm/network.h"

#include <stdbool.h>

#define TRAINER_INPUTS_MAX 9
#define TRAINER_PATIENCE 30

struct lstm_sample {
    uint8_t inputs[LSTM_STEPS][TRAINER_INPUTS_MAX]; /* from 0 to 1, in 255ths */
    float target, weight;                           /* the target is from 0 to 1 */
};

struct sample_ring {
    struct lstm_sample *samples;
    uint32_t room;
    uint64_t added;
};

enum trainer_phase {
    TRAINER_IDLE,
    TRAINER_CHECKING, /* the published weights, on the present validation samples */
    TRAINER_FITTING,
    TRAINER_VALIDATING,
};

struct trainer {
    struct lstm_network network;
    struct random random;
    size_t weight_count;
    float *published, *weights, *average, *gradients, *momentum, *variance;
    bool ready; /* the published weights have been trained */
    struct sample_ring training, validation;

    enum trainer_phase phase;
    unsigned batch;                      /* within the phase */
    double loss, published_loss;         /* summed over the phase; the last mean */
    unsigned stale_rounds;               /* since the loss last fell */
    uint64_t lots, round_at, stopped_at; /* added in all, and by those times */
    uint64_t checked_at;                 /* validation.added, when published_loss was taken */
    uint64_t steps;                      /* of Adam */
};

size_t trainer_bytes(struct lstm_shape shape);
int trainer_init(struct trainer *trainer, struct lstm_shape shape, uint64_t seed);
void trainer_free(struct trainer *trainer);

/* Adds one lot. */
void trainer_add(struct trainer *trainer, const struct lstm_sample *samples, unsigned count);

/* Takes one batch through the network. False if there is nothing to do until more samples come. */
bool trainer_step(struct trainer *trainer);

/* By the published weights, for at most LSTM_BATCH samples, whose targets are not read. */
void trainer_predict(struct trainer *trainer, const struct lstm_sample *samples, unsigned count,
                     float logits[LSTM_BATCH]);

/* Goes on from `published`, which the caller has filled. */
void trainer_adopt(struct trainer *trainer);

/* A sample's weighted cross-entropy, and its derivative by the logit. */
float trainer_loss(const struct lstm_sample *sample, float logit, float *d_logit);

#endif
