/*
 * lstm-steps [BLAS]: for scripts/bench-placement. Times a batch's forward pass and whole training
 * pass with each kernel, and with the matrix products left to that shared library's cblas_sgemm().
 * Prints lines of: kernel, layers, width, and the two times in nanoseconds of CPU.
 */
#include "base/clock.h"
#include "base/util.h"
#include "policy/lstm/trainer.h"

#include <dlfcn.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define SPAN (300 * NS_PER_MS)

enum {
    ROW_MAJOR = 101,
    PLAIN = 111,
    TRANSPOSED = 112
};

static void (*sgemm)(int layout, int a_form, int b_form, int m, int n, int k, float alpha,
                     const float *a, int a_step, const float *b, int b_step, float beta, float *c,
                     int c_step);

static void blas_multiply(struct lstm_matrix matrix, const float *in, float *out)
{
    bool plain = matrix.column_step == 1;
    size_t step = plain ? max_u64(matrix.row_step, matrix.columns) : matrix.column_step;
    sgemm(ROW_MAJOR, plain ? PLAIN : TRANSPOSED, PLAIN, (int)matrix.rows, LSTM_BATCH,
          (int)matrix.columns, 1, matrix.at, (int)step, in, LSTM_BATCH, 0, out, LSTM_BATCH);
}

static void blas_correlate(const float *left, size_t left_rows, const float *right,
                           size_t right_rows, float *sums)
{
    sgemm(ROW_MAJOR, PLAIN, TRANSPOSED, (int)left_rows, (int)right_rows, LSTM_BATCH, 1, left,
          LSTM_BATCH, right, LSTM_BATCH, 1, sums, (int)right_rows);
}

/* Takes the fastest of many passes. */
static void measure(const struct lstm_kernel *kernel, struct lstm_shape shape)
{
    struct trainer trainer;
    if (trainer_init(&trainer, shape, 1) != 0)
        abort();
    struct lstm_network *network = &trainer.network;
    network->kernel = kernel;
    for (unsigned step = 0; step < LSTM_STEPS; step++)
        for (unsigned i = 0; i < shape.inputs * LSTM_BATCH; i++)
            lstm_inputs(network, step)[i] = (float)random_unit(&trainer.random);
    uint64_t forward = UINT64_MAX, whole = UINT64_MAX;
    for (uint64_t first = clock_thread_ns(), start; (start = clock_thread_ns()) < first + SPAN;) {
        float logits[LSTM_BATCH];
        lstm_forward(network, trainer.weights, logits);
        forward = min_u64(forward, clock_thread_ns() - start);
        lstm_backward(network, trainer.weights, logits, trainer.gradients);
        whole = min_u64(whole, clock_thread_ns() - start);
    }
    printf("%s %u %u %" PRIu64 " %" PRIu64 "\n", kernel->name, shape.layers, shape.width, forward,
           whole);
    trainer_free(&trainer);
}

int main(int argc, char **argv)
{
    static const struct lstm_shape SHAPES[] = {{9, 1, 16}, {9, 1, 64}, {9, 2, 256}};
    void *library = argc > 1 ? dlopen(argv[1], RTLD_NOW) : NULL;
    sgemm = library ? dlsym(library, "cblas_sgemm") : NULL;
    if (argc > 1 && !sgemm)
        fprintf(stderr, "lstm-steps: no BLAS to compare with: %s\n", dlerror());
    struct lstm_kernel blas = *lstm_kernel_best();
    blas.name = "blas";
    blas.multiply = blas_multiply;
    blas.correlate = blas_correlate;
    for (size_t i = 0; i < ARRAY_COUNT(SHAPES); i++) {
        measure(lstm_kernel_portable(), SHAPES[i]);
        if (lstm_kernel_best() != lstm_kernel_portable())
            measure(lstm_kernel_best(), SHAPES[i]);
        if (sgemm)
            measure(&blas, SHAPES[i]);
    }
    return fflush(stdout) != 0;
}
