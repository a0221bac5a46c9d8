/* The thin vector layer, for one `real` type: loads, stores and two kinds of shuffle. */

#define vector TYPED(vector)
#define load TYPED(load)
#define store TYPED(store)
#define splat TYPED(splat)
#define widen TYPED(widen)
#define window TYPED(window)
#define sum_each TYPED(sum_each)

typedef real vector __attribute__((vector_size(VECTOR_BYTES)));

#include "shuffle.h"

INLINE vector load(const real *from) {
    vector value;
    memcpy(&value, from, sizeof value);
    return value;
}

INLINE void store(real *to, vector value) { memcpy(to, &value, sizeof value); }

INLINE vector splat(real value) { return value - (vector){0}; }

/* DOUBLE_LANES samples as doubles. */
INLINE doubles widen(const real *from) {
#if defined(WIDEN_FLOATS)
    if (sizeof(real) == sizeof(float)) return WIDEN_FLOATS((const float *)from);
#endif
    doubles wide;
    UNROLLED for (int lane = 0; lane < DOUBLE_LANES; lane++) wide[lane] = from[lane];
    return wide;
}

/* Or the compiler may load it again for each use. */
#if defined(__x86_64__) && !defined(ANY_PROCESSOR)
#define IN_REGISTER(value) __asm__("" : "+v"(value))
#else
#define IN_REGISTER(value)
#endif

/* The vector at from + shift, for a constant shift below LANES. */
INLINE vector window(const real *from, const int shift) {
#if defined(SHIFT_IN_REGISTERS)
#define LATER(lane, by) ((lane) + (by) % LANES)
#define SHIFT_BY(n) case n: return SHUFFLE(load(from), load(from + LANES), EACH(LATER, n));
    switch (SHIFT_IN_REGISTERS(shift) ? shift : 0) {
        SHIFT_BY(1) SHIFT_BY(2) SHIFT_BY(3) SHIFT_BY(4) SHIFT_BY(5)
        SHIFT_BY(6) SHIFT_BY(7) SHIFT_BY(8) SHIFT_BY(9) SHIFT_BY(10)
        SHIFT_BY(11) SHIFT_BY(12) SHIFT_BY(13) SHIFT_BY(14) SHIFT_BY(15)
    }
#endif
    vector value = load(from + shift);
#if !defined(SHIFT_IN_REGISTERS)
    IN_REGISTER(value);
#endif
    return value;
}

/* Lane i of the result is the sum of the lanes of vectors[i], of which there are LANES.
 * Pairs are added within 16-byte blocks first, where shuffles are cheap, then across them. */
#define BLOCK (16 / (int)sizeof(real))
#define WITHIN(lane, odd) \
    ((lane) / BLOCK * BLOCK + (2 * (lane)) % BLOCK + (odd) + (lane) % BLOCK / (BLOCK / 2) * LANES)
#define ACROSS(lane, odd) ((((lane) / BLOCK * 2 + (odd)) * BLOCK + (lane) % BLOCK) % (2 * LANES))
INLINE vector sum_each(vector *vectors) {
    UNROLLED for (int count = LANES / 2; count > 0; count /= 2)
        UNROLLED for (int i = 0; i < count; i++) {
            const vector a = vectors[2 * i], b = vectors[2 * i + 1];
            if (count * BLOCK >= LANES)
                vectors[i] = SHUFFLE(a, b, EACH(WITHIN, 0)) + SHUFFLE(a, b, EACH(WITHIN, 1));
            else
                vectors[i] = SHUFFLE(a, b, EACH(ACROSS, 0)) + SHUFFLE(a, b, EACH(ACROSS, 1));
        }
    return vectors[0];
}
