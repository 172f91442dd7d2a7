#include "policy/lstm/network.h"

#include "base/mapping.h"

#include <errno.h>
#include <math.h>
#include <string.h>

/*
 * The room holds a frame for each layer and step, and then the gradients that pass between frames.
 * A frame's rows are: the operands (last output, inputs, ones), the memory before, the squashed
 * memory after, and the gates. One more frame for each layer takes the last step's results.
 */
static size_t inputs_of(struct lstm_shape shape, unsigned layer)
{
    return layer ? shape.width : shape.inputs;
}

static size_t operands_of(struct lstm_shape shape, unsigned layer)
{
    return shape.width + inputs_of(shape, layer) + 1;
}

static size_t weights_before(struct lstm_shape shape, unsigned layer)
{
    size_t count = 0;
    while (layer-- > 0)
        count += 4 * operands_of(shape, layer) * shape.width;
    return count;
}

static size_t floats_before(struct lstm_shape shape, unsigned layer, unsigned step)
{
    size_t rows = step * (operands_of(shape, layer) + 6 * shape.width);
    while (layer-- > 0)
        rows += (LSTM_STEPS + 1) * (operands_of(shape, layer) + 6 * shape.width);
    return rows * LSTM_BATCH;
}

static float *frame(const struct lstm_network *network, unsigned layer, unsigned step)
{
    return network->room + floats_before(network->shape, layer, step);
}

static size_t layer_floats(struct lstm_shape shape)
{
    return (size_t)shape.width * LSTM_BATCH;
}

/* For a layer: the gradients of its memory, its last output, and its inputs. */
static float *carried(const struct lstm_network *network, unsigned layer)
{
    return frame(network, network->shape.layers, 0) + 3 * layer_floats(network->shape) * layer;
}

static struct lstm_cells cells_of(const struct lstm_network *network, unsigned layer, unsigned step)
{
    size_t operands = operands_of(network->shape, layer) * LSTM_BATCH;
    float *before = frame(network, layer, step) + operands;
    return (struct lstm_cells){.width = network->shape.width,
                               .memory_before = before,
                               .squashed = before + layer_floats(network->shape),
                               .gates = before + 2 * layer_floats(network->shape),
                               .memory = frame(network, layer, step + 1) + operands};
}

size_t lstm_weight_count(struct lstm_shape shape)
{
    return weights_before(shape, shape.layers) + shape.width + 1;
}

size_t lstm_network_bytes(struct lstm_shape shape)
{
    return (floats_before(shape, shape.layers, 0) + 3 * layer_floats(shape) * shape.layers) *
           sizeof(float);
}

void lstm_randomize(struct lstm_shape shape, float *weights, struct random *random)
{
    double bound = 1 / sqrt(shape.width);
    for (size_t i = 0; i < lstm_weight_count(shape); i++)
        weights[i] = (float)((2 * random_unit(random) - 1) * bound);
    /* Forget gates start open, so that early steps have a gradient. */
    for (unsigned layer = 0; layer < shape.layers; layer++)
        for (size_t row = shape.width; row < 2 * (size_t)shape.width; row++)
            weights[weights_before(shape, layer) + (row + 1) * operands_of(shape, layer) - 1] = 1;
}

int lstm_network_init(struct lstm_network *network, struct lstm_shape shape,
                      const struct lstm_kernel *kernel)
{
    *network = (struct lstm_network){shape, kernel, mapping_zeroed(lstm_network_bytes(shape))};
    if (!network->room)
        return -ENOMEM;
    for (unsigned layer = 0; layer < shape.layers; layer++)
        for (unsigned step = 0; step < LSTM_STEPS; step++)
            for (unsigned b = 0; b < LSTM_BATCH; b++)
                frame(network, layer, step)[(operands_of(shape, layer) - 1) * LSTM_BATCH + b] = 1;
    return 0;
}

void lstm_network_free(struct lstm_network *network)
{
    mapping_free(network->room, lstm_network_bytes(network->shape));
}

float *lstm_inputs(const struct lstm_network *network, unsigned step)
{
    return frame(network, 0, step) + layer_floats(network->shape);
}

void lstm_forward(struct lstm_network *network, const float *weights, float logits[LSTM_BATCH])
{
    struct lstm_shape shape = network->shape;
    size_t floats = layer_floats(shape);
    for (unsigned layer = 0; layer < shape.layers; layer++) {
        size_t columns = operands_of(shape, layer);
        struct lstm_matrix matrix = {weights + weights_before(shape, layer),
                                     4 * (size_t)shape.width, columns, columns, 1};
        for (unsigned step = 0; step < LSTM_STEPS; step++) {
            float *operands = frame(network, layer, step);
            if (layer)
                memcpy(operands + floats, frame(network, layer - 1, step + 1),
                       floats * sizeof(float));
            struct lstm_cells cells = cells_of(network, layer, step);
            network->kernel->multiply(matrix, operands, cells.gates);
            network->kernel->activate(&cells, frame(network, layer, step + 1));
        }
    }
    const float *dense = weights + weights_before(shape, shape.layers);
    network->kernel->multiply((struct lstm_matrix){dense, 1, shape.width, 0, 1},
                              frame(network, shape.layers - 1, LSTM_STEPS), logits);
    for (unsigned b = 0; b < LSTM_BATCH; b++)
        logits[b] += dense[shape.width];
}

static void backward_dense(struct lstm_network *network, const float *weights,
                           const float *d_logits, float *gradients)
{
    struct lstm_shape shape = network->shape;
    size_t dense = weights_before(shape, shape.layers);
    const float *output = frame(network, shape.layers - 1, LSTM_STEPS);
    float *d_output = carried(network, shape.layers - 1) + layer_floats(shape);
    for (unsigned b = 0; b < LSTM_BATCH; b++) {
        gradients[dense + shape.width] += d_logits[b];
        for (size_t unit = 0; unit < shape.width; unit++) {
            gradients[dense + unit] += d_logits[b] * output[unit * LSTM_BATCH + b];
            d_output[unit * LSTM_BATCH + b] = d_logits[b] * weights[dense + unit];
        }
    }
}

static void backward_frame(struct lstm_network *network, const float *weights, unsigned layer,
                           unsigned step, float *gradients)
{
    struct lstm_shape shape = network->shape;
    size_t floats = layer_floats(shape), first = weights_before(shape, layer);
    size_t gates = 4 * (size_t)shape.width, columns = operands_of(shape, layer);
    float *d_memory = carried(network, layer), *d_output = d_memory + floats;
    if (layer + 1 < shape.layers) {
        const float *from_above = carried(network, layer + 1) + 2 * floats;
        for (size_t i = 0; i < floats; i++)
            d_output[i] += from_above[i];
    }
    struct lstm_cells cells = cells_of(network, layer, step);
    network->kernel->differentiate(&cells, d_output, d_memory);
    network->kernel->correlate(cells.gates, gates, frame(network, layer, step), columns,
                               gradients + first);
    /* Nothing needs the gradient of the first layer's inputs. */
    size_t needed = (size_t)shape.width * (layer ? 2 : 1);
    network->kernel->multiply((struct lstm_matrix){weights + first, needed, gates, 1, columns},
                              cells.gates, d_output);
}

void lstm_backward(struct lstm_network *network, const float *weights,
                   const float d_logits[LSTM_BATCH], float *gradients)
{
    struct lstm_shape shape = network->shape;
    memset(gradients, 0, lstm_weight_count(shape) * sizeof(float));
    memset(carried(network, 0), 0, 3 * layer_floats(shape) * shape.layers * sizeof(float));
    backward_dense(network, weights, d_logits, gradients);
    for (unsigned step = LSTM_STEPS; step-- > 0;)
        for (unsigned layer = shape.layers; layer-- > 0;)
            backward_frame(network, weights, layer, step, gradients);
}
