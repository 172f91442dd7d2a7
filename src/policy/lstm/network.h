/*
 * LSTM layers and a dense one, from a sequence to one logit, a batch at a time.
 *
 * The weights are one array. Each layer has a matrix of 4 * width rows, in PyTorch's order of
 * gates, whose columns are its last output, its inputs and the bias. Then come the dense layer's
 * `width` weights and its bias.
 */
#ifndef GRAINFS_POLICY_LSTM_NETWORK_H
#define GRAINFS_POLICY_LSTM_NETWORK_H

#include "base/random.h"
#include "policy/lstm/kernel.h"

#define LSTM_STEPS 20 /* the length of a sequence */

struct lstm_shape {
    unsigned inputs, layers, width;
};

/* Room for one batch's pass, forward and back. */
struct lstm_network {
    struct lstm_shape shape;
    const struct lstm_kernel *kernel;
    float *room;
};

size_t lstm_weight_count(struct lstm_shape shape);
size_t lstm_network_bytes(struct lstm_shape shape);
void lstm_randomize(struct lstm_shape shape, float *weights, struct random *random);

int lstm_network_init(struct lstm_network *network, struct lstm_shape shape,
                      const struct lstm_kernel *kernel);
void lstm_network_free(struct lstm_network *network);

/* Where the caller puts one step of the batch: a row for each input. */
float *lstm_inputs(const struct lstm_network *network, unsigned step);

void lstm_forward(struct lstm_network *network, const float *weights, float logits[LSTM_BATCH]);

/* Follows lstm_forward() with the same weights, and sets the gradient of each. */
void lstm_backward(struct lstm_network *network, const float *weights,
                   const float d_logits[LSTM_BATCH], float *gradients);

#endif
