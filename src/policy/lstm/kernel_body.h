/*
 * The kernels, in the compiler's vector types. A file includes this once, having defined LANES, and
 * TARGET as the attribute that picks an instruction set.
 */
#include "policy/lstm/kernel.h"

#include <math.h>
#include <stdint.h>

#define INLINE TARGET static inline __attribute__((always_inline))
#define ROW (LSTM_BATCH / LANES) /* vectors */
#define TILE 4                   /* rows at once: with two vectors of each, 8 sums in registers */
#define SATURATED 30.0F

typedef float vector __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t integers __attribute__((vector_size(4 * LANES)));

INLINE void multiply_rows(struct lstm_matrix matrix, size_t first, size_t rows, const vector *in,
                          vector *out)
{
    for (size_t part = 0; part < ROW; part += 2) {
        vector sums[TILE][2] = {0};
        const float *column = matrix.at + first * matrix.row_step;
        for (size_t j = 0; j < matrix.columns; j++) {
#pragma GCC unroll 4
            for (size_t i = 0; i < rows; i++) {
                float weight = column[i * matrix.row_step + j * matrix.column_step];
                sums[i][0] += weight * in[j * ROW + part];
                sums[i][1] += weight * in[j * ROW + part + 1];
            }
        }
#pragma GCC unroll 4
        for (size_t i = 0; i < rows; i++) {
            out[(first + i) * ROW + part] = sums[i][0];
            out[(first + i) * ROW + part + 1] = sums[i][1];
        }
    }
}

TARGET static void multiply(struct lstm_matrix matrix, const float *in, float *out)
{
    size_t row = 0;
    for (; row + TILE <= matrix.rows; row += TILE)
        multiply_rows(matrix, row, TILE, (const vector *)in, (vector *)out);
    for (; row < matrix.rows; row++)
        multiply_rows(matrix, row, 1, (const vector *)in, (vector *)out);
}

/* With `right` turned on its side, a strip at a time, no sum has to cross a vector's lanes. */
TARGET static void correlate(const float *left, size_t left_rows, const float *right,
                             size_t right_rows, float *sums)
{
    for (size_t first = 0; first < right_rows; first += LSTM_BATCH) {
        size_t count = right_rows - first < LSTM_BATCH ? right_rows - first : LSTM_BATCH;
        float turned[LSTM_BATCH][LSTM_BATCH] = {0}, products[TILE][LSTM_BATCH];
        for (size_t j = 0; j < count; j++)
            for (size_t b = 0; b < LSTM_BATCH; b++)
                turned[b][j] = right[(first + j) * LSTM_BATCH + b];
        for (size_t row = 0; row < left_rows; row += TILE) {
            struct lstm_matrix tile = {left + row * LSTM_BATCH, TILE, LSTM_BATCH, LSTM_BATCH, 1};
            multiply_rows(tile, 0, TILE, (const vector *)turned, (vector *)products);
            for (size_t i = 0; i < TILE; i++) {
                float *out = sums + (row + i) * right_rows + first;
                size_t j = 0;
                for (; j + LANES <= count; j += LANES)
                    *(vector *)&out[j] += *(const vector *)&products[i][j];
                for (; j < count; j++)
                    out[j] += products[i][j];
            }
        }
    }
}

INLINE vector replace(vector x, integers where, float value)
{
    return (vector)(((integers)x & ~where) | ((integers)((vector){0} + value) & where));
}

/* e^-x = 2^n e^r with |r| <= ln(2)/2, where seven terms of the series fill a float. */
INLINE vector sigmoid(vector x)
{
    x = -replace(replace(x, x > SATURATED, SATURATED), x < -SATURATED, -SATURATED);
    integers exponent = __builtin_convertvector(x * (float)M_LOG2E + 127.5F, integers);
    vector r = x - __builtin_convertvector(exponent - 127, vector) * (float)M_LN2;
    vector high = 1.0F / 6 + r * (1.0F / 24 + r * (1.0F / 120 + r * (1.0F / 720)));
    vector series = 1 + r * (1 + r * (0.5F + r * high));
    return 1 / (1 + series * (vector)(exponent << 23));
}

INLINE vector squash(vector x)
{
    return 2 * sigmoid(2 * x) - 1;
}

TARGET static void activate(const struct lstm_cells *cells, float *output)
{
    size_t count = cells->width * ROW;
    vector *in = (vector *)cells->gates, *forget = in + count;
    vector *candidate = forget + count, *out = candidate + count;
    vector *memory = (vector *)cells->memory, *squashed = (vector *)cells->squashed;
    const vector *before = (const vector *)cells->memory_before;
    for (size_t i = 0; i < count; i++) {
        in[i] = sigmoid(in[i]);
        forget[i] = sigmoid(forget[i]);
        candidate[i] = squash(candidate[i]);
        out[i] = sigmoid(out[i]);
    }
    for (size_t i = 0; i < count; i++) {
        memory[i] = forget[i] * before[i] + in[i] * candidate[i];
        squashed[i] = squash(memory[i]);
        ((vector *)output)[i] = out[i] * squashed[i];
    }
}

/* Gradients that fade on their way back would end as denormal numbers, which are slow. */
INLINE vector flush(vector x)
{
    return replace(x, (x < 1e-15F) & (x > -1e-15F), 0);
}

TARGET static void differentiate(const struct lstm_cells *cells, const float *d_output,
                                 float *d_memory)
{
    size_t count = cells->width * ROW;
    vector *gates = (vector *)cells->gates;
    for (size_t i = 0; i < count; i++) {
        vector in = gates[i], forget = gates[count + i];
        vector candidate = gates[2 * count + i], out = gates[3 * count + i];
        vector squashed = ((const vector *)cells->squashed)[i];
        vector before = ((const vector *)cells->memory_before)[i];
        vector d_out = ((const vector *)d_output)[i];
        vector d_cell = ((vector *)d_memory)[i] + d_out * out * (1 - squashed * squashed);
        gates[i] = flush(d_cell * candidate * in * (1 - in));
        gates[count + i] = flush(d_cell * before * forget * (1 - forget));
        gates[2 * count + i] = flush(d_cell * in * (1 - candidate * candidate));
        gates[3 * count + i] = flush(d_out * squashed * out * (1 - out));
        ((vector *)d_memory)[i] = flush(d_cell * forget);
    }
}
