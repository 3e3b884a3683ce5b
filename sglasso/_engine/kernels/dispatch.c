/* Chooses among the compiled SIMD levels. This file itself must run on any CPU. */
#include "kernels.h"

extern const Kernels kernels_portable, kernels_avx2, kernels_avx512;

const Kernels *supported_kernels(int rank)
{
#ifdef X86_LEVELS
    __builtin_cpu_init();
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                 __builtin_cpu_supports("avx512vl");
    if (avx512 && rank-- == 0) return &kernels_avx512;
    if (avx2 && rank-- == 0) return &kernels_avx2;
#endif
    return rank == 0 ? &kernels_portable : NULL;
}
