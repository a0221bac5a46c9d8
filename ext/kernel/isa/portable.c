/* 16-byte vectors that the compiler maps to whatever the baseline has: SSE2, NEON or scalars. */
#define ROUTINES bcsm_portable
#define TARGET
#define VECTOR_BYTES 16

#if defined(__aarch64__)
#include <arm_neon.h>
#define ACCUMULATORS 16
#define MULADD_FLOATS(a, b, c) vfmaq_f32(c, a, b)
#define MULADD_DOUBLES(a, b, c) vfmaq_f64(c, a, b)
#define MULADD_SCALAR __builtin_fma
#else
#define ACCUMULATORS 8
#define MULADD_SCALAR(a, b, c) ((a) * (b) + (c))
#define MULADD_FLOATS MULADD_SCALAR
#define MULADD_DOUBLES MULADD_SCALAR
#endif

#include "kernel/instantiate.h"
