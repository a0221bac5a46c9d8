/* AVX-512F. */
#if defined(__x86_64__)
#include <immintrin.h>

#if !defined(ROUTINES)
#define ROUTINES bcsm_avx512
/* An unaligned 64-byte load straddles two cache lines, and a shuffle takes a port from the
 * multiply-adds. One shuffle to two loads keeps both busy. */
#define SHIFT_IN_REGISTERS(shift) ((shift) % 3 == 0)
#endif
#define TARGET BCSM_FOR_AVX512
#define VECTOR_BYTES 64
#define ACCUMULATORS 16
#define MULADD_FLOATS _mm512_fmadd_ps
#define MULADD_DOUBLES _mm512_fmadd_pd
#define MULADD_SCALAR __builtin_fma
#define WIDEN_FLOATS(from) _mm512_cvtps_pd(_mm256_loadu_ps(from))

#include "kernel/instantiate.h"
#endif
