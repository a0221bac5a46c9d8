/* Builds the transform in both precisions for each instruction set. */
#include "fft.h"

#include <math.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline)) TARGET
#define OUTLINE static __attribute__((noinline)) TARGET
#define UNROLLED _Pragma("GCC unroll 16")

/* Angles are in turns. */
#define TURN 6.283185307179586
#define SIN_THIRD 0.8660254037844386
static const double COS_FIFTHS[] = {1, 0.30901699437494745, -0.8090169943749475,
                                    -0.8090169943749475, 0.30901699437494745};
static const double SIN_FIFTHS[] = {0, 0.9510565162951535, 0.5877852522924731, -0.5877852522924731,
                                    -0.9510565162951535};
static const double COS_SIXTEENTHS[] = {
    1,  0.9238795325112867,  0.7071067811865476,  0.3826834323650898,
    0,  -0.3826834323650898, -0.7071067811865476, -0.9238795325112867,
    -1, -0.9238795325112867, -0.7071067811865476, -0.3826834323650898};
static const int BITS_REVERSED[] = {0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15};

/* Half of a usual first-level cache. */
#define CACHED_BYTES 16384

/* Odd factors go first, since strides that are powers of two fight over the cache's sets. */
static size_t radix_for(size_t length) {
    if (length % 5 == 0) return 5;
    if (length % 3 == 0) return 3;
    if (length == 2) return 2;
    return __builtin_ctzll(length) % 3 ? 4 : 8;
}

/* Where the passes leave each element of a transform: at its index with the digits reversed. */
static void find_order(uint32_t *order, size_t length) {
    order[0] = 0;
    for (size_t known = 1, radix; length > 1; known *= radix) {
        length /= radix = radix_for(length);
        for (size_t k = known; k < known * radix; k++) order[k] = order[k - known] + (uint32_t)length;
    }
}

#define TARGET
#define real float
#define LANES 4
#define TYPED(name) name##_float_portable
#include "passes.h"
#define real double
#define LANES 2
#define TYPED(name) name##_double_portable
#include "passes.h"

#if defined(__x86_64__)
#undef TARGET
#define TARGET BCSM_FOR_AVX2
#define real float
#define LANES 8
#define TYPED(name) name##_float_avx2
#include "passes.h"
#define real double
#define LANES 4
#define TYPED(name) name##_double_avx2
#include "passes.h"

#undef TARGET
#define TARGET BCSM_FOR_AVX512
#define real float
#define LANES 16
#define TYPED(name) name##_float_avx512
#include "passes.h"
#define real double
#define LANES 8
#define TYPED(name) name##_double_avx512
#include "passes.h"
#endif

size_t bcsm_fft_table_bytes(size_t size, size_t sample_size, bcsm_isa isa) {
    const size_t lanes = (isa == BCSM_AVX512 ? 64 : isa == BCSM_AVX2 ? 32 : 16) / sample_size;
    return (2 * lanes * lanes + 3 * size / lanes) * sample_size + size / lanes * 2 + 64;
}

void bcsm_fft_plan(bcsm_fft *plan, size_t size, size_t sample_size, bcsm_isa isa, void *tables) {
    static void (*const planners[][2])(bcsm_fft *) = {
        [BCSM_PORTABLE] = {plan_float_portable, plan_double_portable},
#if defined(__x86_64__)
        [BCSM_AVX2] = {plan_float_avx2, plan_double_avx2},
        [BCSM_AVX512] = {plan_float_avx512, plan_double_avx512},
#endif
    };
    plan->size = size, plan->lane_roots = bcsm_aligned(tables);
    planners[isa][sample_size == sizeof(double)](plan);
}
