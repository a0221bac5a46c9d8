/* AVX2 with FMA. */
#if defined(__x86_64__)
#include <immintrin.h>

#define ROUTINES bcsm_avx2
#define TARGET BCSM_FOR_AVX2
#define VECTOR_BYTES 32
#define ACCUMULATORS 8
#define MULADD_FLOATS _mm256_fmadd_ps
#define MULADD_DOUBLES _mm256_fmadd_pd
#define MULADD_SCALAR __builtin_fma
#define WIDEN_FLOATS(from) _mm256_cvtps_pd(_mm_loadu_ps(from))

#include "kernel/instantiate.h"
#endif
