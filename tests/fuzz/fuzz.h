/* What every fuzz target defines, and the helpers that they share. */
#ifndef GRAINFS_TESTS_FUZZ_H
#define GRAINFS_TESTS_FUZZ_H

#include "base/random.h"
#include "base/util.h"

#include <stdio.h>
#include <stdlib.h>

#define FUZZ_SEED_MAX 1024

/* Runs one input. Aborts if it shows a fault. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Makes an input that gets deep into the code under test, and returns its size. */
size_t fuzz_seed(struct random *random, uint8_t seed[FUZZ_SEED_MAX]);

/* The folder below findings/ that holds this target's. */
extern const char fuzz_name[];

/* How many seeds the ordinary test runs, and libFuzzer starts from. */
extern const unsigned fuzz_seeds;

#define fuzz_require(condition)                                              \
    do {                                                                     \
        if (!(condition)) {                                                  \
            printf("%s:%d: not true: %s\n", __FILE__, __LINE__, #condition); \
            fflush(stdout);                                                  \
            abort();                                                         \
        }                                                                    \
    } while (0)

struct fuzz_input {
    const uint8_t *data;
    size_t size;
};

/* Takes a little-endian number of up to 8 bytes. Past the end come zeros. */
static inline uint64_t fuzz_take(struct fuzz_input *input, size_t bytes)
{
    uint64_t value = 0;
    for (size_t i = 0; i < bytes && input->size > 0; i++, input->size--)
        value |= (uint64_t)*input->data++ << (8 * i);
    return value;
}

static inline size_t fuzz_random_bytes(struct random *random, uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)random_next(random);
    return size;
}

#endif
