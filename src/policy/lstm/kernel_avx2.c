#include "policy/lstm/kernel.h"

#ifdef __x86_64__
#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#include "policy/lstm/kernel_body.h"
#endif

const struct lstm_kernel *lstm_kernel_best(void)
{
#ifdef __x86_64__
    static const struct lstm_kernel avx2 = {"avx2", multiply, correlate, activate, differentiate};
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &avx2;
#endif
    return lstm_kernel_portable();
}
