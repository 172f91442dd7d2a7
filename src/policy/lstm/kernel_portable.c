/* Vectors of four, which every x86-64 and arm64 has. */
#define LANES 4
#define TARGET
#include "policy/lstm/kernel_body.h"

const struct lstm_kernel *lstm_kernel_portable(void)
{
    static const struct lstm_kernel kernel = {"portable", multiply, correlate, activate,
                                              differentiate};
    return &kernel;
}
