/* The thin vector layer, for one `real` type: loads, stores and two kinds of shuffle. */

#define vector TYPED(vector)
#define load TYPED(load)
#define store TYPED(store)
#define splat TYPED(splat)
#define window TYPED(window)
#define sum_each TYPED(sum_each)

typedef real vector __attribute__((vector_size(VECTOR_BYTES)));
typedef lane_index TYPED(lane_indices) __attribute__((vector_size(VECTOR_BYTES)));

/* The list first, first + stride, ... with one entry per lane. */
#undef EVERY
#define EVERY2(first, stride) (first), (first) + (stride)
#define EVERY4(first, stride) EVERY2(first, stride), EVERY2((first) + 2 * (stride), stride)
#define EVERY8(first, stride) EVERY4(first, stride), EVERY4((first) + 4 * (stride), stride)
#define EVERY16(first, stride) EVERY8(first, stride), EVERY8((first) + 8 * (stride), stride)
#if LANES == 2
#define EVERY EVERY2
#elif LANES == 4
#define EVERY EVERY4
#elif LANES == 8
#define EVERY EVERY8
#else
#define EVERY EVERY16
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

/* The vector at from + shift, for a constant shift below LANES. */
INLINE vector window(const real *from, const int shift) {
#if defined(SHIFT_IN_REGISTERS)
#define SHIFT_BY(n) case n: return SHUFFLE(load(from), load(from + LANES), EVERY(n % LANES, 1));
    switch (shift) {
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

/* Lane i of the result is the sum of the lanes of vectors[i], of which there are LANES. */
INLINE vector sum_each(vector *vectors) {
    UNROLLED for (int count = LANES / 2; count > 0; count /= 2)
        UNROLLED for (int i = 0; i < count; i++) {
            const vector a = vectors[2 * i], b = vectors[2 * i + 1];
            vectors[i] = SHUFFLE(a, b, EVERY(0, 2)) + SHUFFLE(a, b, EVERY(1, 2));
        }
    return vectors[0];
}
