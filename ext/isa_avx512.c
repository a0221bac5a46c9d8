/* AVX-512F. */
#if defined(__x86_64__)
#include <immintrin.h>

#define ROUTINES bcsm_avx512
#define TARGET __attribute__((target("avx512f,fma")))
#define VECTOR_BYTES 64
#define ACCUMULATORS 16
/* Every unaligned 64-byte load straddles two cache lines. */
#define SHIFT_IN_REGISTERS
#define MULADD_FLOATS _mm512_fmadd_ps
#define MULADD_DOUBLES _mm512_fmadd_pd
#define MULADD_SCALAR __builtin_fma

#include "instantiate.h"
#endif
