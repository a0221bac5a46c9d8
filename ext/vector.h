/* The thin vector layer, for one `real` type: loads, stores and two kinds of shuffle. */

#define vector TYPED(vector)
#define load TYPED(load)
#define store TYPED(store)
#define splat TYPED(splat)
#define widen TYPED(widen)
#define window TYPED(window)
#define sum_each TYPED(sum_each)

typedef real vector __attribute__((vector_size(VECTOR_BYTES)));
typedef lane_index TYPED(lane_indices) __attribute__((vector_size(VECTOR_BYTES)));

/* The list index(0, arg), index(1, arg), ... with one entry per lane. */
#undef EACH
#define EACH2(index, arg, at) index(at, arg), index(at + 1, arg)
#define EACH4(index, arg, at) EACH2(index, arg, at), EACH2(index, arg, at + 2)
#define EACH8(index, arg, at) EACH4(index, arg, at), EACH4(index, arg, at + 4)
#if LANES == 2
#define EACH(index, arg) EACH2(index, arg, 0)
#elif LANES == 4
#define EACH(index, arg) EACH4(index, arg, 0)
#elif LANES == 8
#define EACH(index, arg) EACH8(index, arg, 0)
#else
#define EACH(index, arg) EACH8(index, arg, 0), EACH8(index, arg, 8)
#endif

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (TYPED(lane_indices)){__VA_ARGS__})
#endif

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
#if defined(__x86_64__) && !defined(SHIFT_IN_REGISTERS)
    __asm__("" : "+x"(value)); /* or the compiler loads it again for each use */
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
