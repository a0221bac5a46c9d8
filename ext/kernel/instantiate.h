/* Builds the kernel in both precisions for the instruction set that the including file describes:
 *
 *   ROUTINES      name of the resulting table
 *   TARGET        function attribute that enables the instructions
 *   VECTOR_BYTES  16, 32 or 64
 *   ACCUMULATORS  vector registers to spend on sums
 *   MULADD_*      a·b + c. Always spelt out, and built with -ffp-contract=off: a whole group and
 *                 a part of one run different copies of the code, which must round alike.
 */
#include <math.h>
#include <string.h>

#include "cpu.h"
#include "kernel.h"
#include "numbers.h"
#include "tail.h"

#define GROUP BCSM_GROUP
#define INLINE static inline __attribute__((always_inline)) TARGET
#define OUTLINE static __attribute__((noinline)) TARGET
#define UNROLLED _Pragma("GCC unroll 32")
/* Left as a loop, which is what compilers vectorise well. */
#define VECTORISED _Pragma("GCC unroll 1")
#define RARELY(condition) __builtin_expect(!!(condition), 0)

#define DOUBLE_LANES (VECTOR_BYTES / 8)
typedef double doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
typedef int64_t double_masks __attribute__((vector_size(VECTOR_BYTES)));

#include "recursion.h"

#define real float
#define lane_index int32_t
#define LANES (VECTOR_BYTES / 4)
#define MULADD MULADD_FLOATS
#define TYPED(name) name##_float
#include "stream.h"
#undef real
#undef lane_index
#undef LANES
#undef MULADD
#undef TYPED

#define real double
#define lane_index int64_t
#define LANES (VECTOR_BYTES / 8)
#define MULADD MULADD_DOUBLES
#define TYPED(name) name##_double
#include "stream.h"

OUTLINE void admit_tail(const double *samples, double *clean, size_t frames) {
    copy_good_double(samples, 1, clean, frames);
}

const bcsm_routines ROUTINES[2] = {
    {sizeof(float), admit_float, admit_tail, run_float, read_weights_float, load_weights_float,
     load_foreground_float, refresh_float},
    {sizeof(double), admit_double, admit_tail, run_double, read_weights_double, load_weights_double,
     load_foreground_double, refresh_double},
};
