/*
 * The LSTM's arithmetic. Every array is rows of LSTM_BATCH floats, one for each sequence of a
 * batch, so that vectors run across the batch and a layer may have any width.
 */
#ifndef GRAINFS_POLICY_LSTM_KERNEL_H
#define GRAINFS_POLICY_LSTM_KERNEL_H

#include <stddef.h>

#define LSTM_BATCH 32

/* Element (i, j) is at[i * row_step + j * column_step]. */
struct lstm_matrix {
    const float *at;
    size_t rows, columns, row_step, column_step;
};

/* One layer at one time. Each array has `width` rows, except as noted. */
struct lstm_cells {
    size_t width;
    float *gates; /* four times as many: input, forget, candidate, output */
    const float *memory_before;
    float *memory, *squashed; /* the cell state, and its tanh */
};

struct lstm_kernel {
    const char *name;

    /* out = matrix * in */
    void (*multiply)(struct lstm_matrix matrix, const float *in, float *out);

    /* sums[i][j] += row i of `left` . row j of `right`. `left_rows` is a multiple of 4. */
    void (*correlate)(const float *left, size_t left_rows, const float *right, size_t right_rows,
                      float *sums);

    /* Turns the gates' sums into their values, and gives the new memory and output. */
    void (*activate)(const struct lstm_cells *cells, float *output);

    /* Turns the gates' values into their sums' gradients, and takes d_memory one step back. */
    void (*differentiate)(const struct lstm_cells *cells, const float *d_output, float *d_memory);
};

const struct lstm_kernel *lstm_kernel_portable(void);

/* The fastest that this CPU can run. */
const struct lstm_kernel *lstm_kernel_best(void);

#endif
