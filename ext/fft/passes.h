/* The transform, for one `real` type and one width of vector.
 *
 * 2N real samples are packed as N complex ones, z[n] = x[2n] + i·x[2n + 1], and those are laid out
 * as M vectors of L lanes. With W(n) = exp(−2πi / n):
 *
 *   1. Y_l[k] = Σ_m z[l + L·m]·W(M)^(mk)               in place, in all lanes at once
 *   2. Z[k + M·j] = Σ_l Y_l[k]·W(N)^(lk)·W(L)^(lj)     across the lanes, after a transposition
 *   3. X[k] = (Z[k] + Z*[N − k]) / 2 − i·W(2N)^k·(Z[k] − Z*[N − k]) / 2
 *
 * The inverse undoes 3, and then runs 1 and 2 with real and imaginary parts exchanged.
 */
#include "shuffle.h"

#define vector TYPED(vector)
#define pair TYPED(pair)
typedef real vector __attribute__((vector_size(LANES * sizeof(real)), aligned(4), may_alias));
typedef struct {
    vector re, im;
} pair;

#define ALTERNATE(lane, odd) (2 * (lane) + (odd))
#define ZIPPED(lane, half) ((half) * LANES / 2 + (lane) / 2 + (lane) % 2 * LANES)
#define REVERSED(lane, unused) (LANES - 1 - (lane))
#define EVEN_BLOCKS(lane, width) ((lane) & (width) ? LANES + (lane) - (width) : (lane))
#define ODD_BLOCKS(lane, width) ((lane) & (width) ? LANES + (lane) : ((lane) + (width)) % LANES)

INLINE pair TYPED(plus)(pair a, pair b) { return (pair){a.re + b.re, a.im + b.im}; }
INLINE pair TYPED(minus)(pair a, pair b) { return (pair){a.re - b.re, a.im - b.im}; }
INLINE pair TYPED(scaled)(pair a, real by) { return (pair){a.re * by, a.im * by}; }
INLINE pair TYPED(over_i)(pair a) { return (pair){a.im, -a.re}; }

INLINE pair TYPED(times)(pair a, pair b) {
    return (pair){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

INLINE pair TYPED(turned)(pair a, real re, real im) {
    return (pair){a.re * re - a.im * im, a.re * im + a.im * re};
}

/* LANES complex numbers from element k on: from two rows, or from one if `im` is NULL. */
INLINE pair TYPED(fetch)(const real *re, const real *im, size_t k) {
    if (im) return (pair){*(const vector *)(re + k), *(const vector *)(im + k)};
    const vector a = *(const vector *)(re + 2 * k), b = *(const vector *)(re + 2 * k + LANES);
    return (pair){SHUFFLE(a, b, EACH(ALTERNATE, 0)), SHUFFLE(a, b, EACH(ALTERNATE, 1))};
}

INLINE void TYPED(put)(real *re, real *im, size_t k, pair z) {
    if (im) {
        *(vector *)(re + k) = z.re, *(vector *)(im + k) = z.im;
        return;
    }
    *(vector *)(re + 2 * k) = SHUFFLE(z.re, z.im, EACH(ZIPPED, 0));
    *(vector *)(re + 2 * k + LANES) = SHUFFLE(z.re, z.im, EACH(ZIPPED, 1));
}

/* The conjugates of element k and of those before it, in that order. */
INLINE pair TYPED(fetch_mirrored)(const real *re, const real *im, size_t k) {
    const pair z = TYPED(fetch)(re, im, k + 1 - LANES);
    return (pair){SHUFFLE(z.re, z.re, EACH(REVERSED, 0)), -SHUFFLE(z.im, z.im, EACH(REVERSED, 0))};
}

/* The DFT of n points in place, for a constant n of 3, 5, or a power of two up to 16. */
INLINE void TYPED(butterfly)(pair *a, const int n) {
    if (n == 3) {
        const pair sum = TYPED(plus)(a[1], a[2]), mid = TYPED(minus)(a[0], TYPED(scaled)(sum, 0.5));
        const pair side = TYPED(over_i)(TYPED(scaled)(TYPED(minus)(a[1], a[2]), (real)SIN_THIRD));
        a[0] = TYPED(plus)(a[0], sum), a[1] = TYPED(plus)(mid, side), a[2] = TYPED(minus)(mid, side);
        return;
    }
    if (n == 5) {
        const pair first = a[0], sums[2] = {TYPED(plus)(a[1], a[4]), TYPED(plus)(a[2], a[3])};
        const pair differences[2] = {TYPED(minus)(a[1], a[4]), TYPED(minus)(a[2], a[3])};
        a[0] = TYPED(plus)(first, TYPED(plus)(sums[0], sums[1]));
        UNROLLED for (int k = 1; k <= 2; k++) {
            pair mid = first, side = TYPED(scaled)(differences[0], (real)SIN_FIFTHS[k]);
            side = TYPED(plus)(side, TYPED(scaled)(differences[1], (real)SIN_FIFTHS[2 * k]));
            mid = TYPED(plus)(mid, TYPED(scaled)(sums[0], (real)COS_FIFTHS[k]));
            mid = TYPED(plus)(mid, TYPED(scaled)(sums[1], (real)COS_FIFTHS[2 * k]));
            a[k] = TYPED(plus)(mid, TYPED(over_i)(side));
            a[5 - k] = TYPED(minus)(mid, TYPED(over_i)(side));
        }
        return;
    }
    /* Decimation in frequency, which leaves the bins in bit-reversed order. */
    UNROLLED for (int stage = 0; stage < 4; stage++) {
        const int half = 8 >> stage;
        UNROLLED for (int i = 0; i < n; i++) {
            if (half >= n || i & half) continue;
            const pair difference = TYPED(minus)(a[i], a[i + half]);
            const int turn = i % half << stage; /* in sixteenths */
            a[i] = TYPED(plus)(a[i], a[i + half]);
            a[i + half] = turn == 0   ? difference
                          : turn == 4 ? TYPED(over_i)(difference)
                                      : TYPED(turned)(difference, (real)COS_SIXTEENTHS[turn],
                                                      (real)COS_SIXTEENTHS[turn + 4]);
        }
    }
    UNROLLED for (int i = 0; i < n; i++) {
        const int j = BITS_REVERSED[i] * n / 16;
        if (i >= j) continue;
        const pair kept = a[i];
        a[i] = a[j], a[j] = kept;
    }
}

/* One pass of decimation in frequency splits each of `blocks` transforms into `radix` shorter ones.
 * It takes radix − 1 twiddles for each element of the first of those. */
INLINE void TYPED(pass)(pair *restrict block, size_t length, size_t blocks, const real *twiddles,
                        const int radix) {
    const size_t part = length / radix;
    for (; blocks--; block += length)
        for (size_t p = 0; p < part; p++) {
            const real *root = twiddles + 2 * (radix - 1) * p;
            pair a[8];
            UNROLLED for (int j = 0; j < radix; j++) a[j] = block[p + j * part];
            TYPED(butterfly)(a, radix);
            block[p] = a[0];
            if (p)
                UNROLLED for (int j = 1; j < radix; j++)
                    block[p + j * part] = TYPED(turned)(a[j], root[2 * j - 2], root[2 * j - 1]);
            else
                UNROLLED for (int j = 1; j < radix; j++) block[j * part] = a[j];
        }
}

/* Step 1, which leaves Y[k] at the plan's order[k]. It goes depth first until the work fits the
 * cache, since a long transform is bound by memory. */
OUTLINE void TYPED(split)(pair *block, size_t length, const real *twiddles) {
    for (size_t blocks = 1; length > 1;) {
        if (blocks > 1 && blocks * length * sizeof(pair) > CACHED_BYTES) {
            for (; blocks--; block += length) TYPED(split)(block, length, twiddles);
            return;
        }
        const size_t radix = radix_for(length);
        if (radix == 8) TYPED(pass)(block, length, blocks, twiddles, 8);
        else if (radix == 4) TYPED(pass)(block, length, blocks, twiddles, 4);
        else if (radix == 2) TYPED(pass)(block, length, blocks, twiddles, 2);
        else if (radix == 3) TYPED(pass)(block, length, blocks, twiddles, 3);
        else TYPED(pass)(block, length, blocks, twiddles, 5);
        length /= radix, blocks *= radix, twiddles += 2 * (radix - 1) * length;
    }
}

#define EXCHANGE(a, b, width)                                          \
    do {                                                               \
        const vector even = SHUFFLE(a, b, EACH(EVEN_BLOCKS, width));   \
        b = SHUFFLE(a, b, EACH(ODD_BLOCKS, width)), a = even;          \
    } while (0)
#define EXCHANGE_BLOCKS(rows, width)                                   \
    UNROLLED for (int i = 0; i < LANES; i++) {                         \
        if (i & (width)) continue;                                     \
        EXCHANGE(rows[i].re, rows[i + (width)].re, width);             \
        EXCHANGE(rows[i].im, rows[i + (width)].im, width);             \
    }

INLINE void TYPED(transpose)(pair *rows) {
    EXCHANGE_BLOCKS(rows, 1)
#if LANES > 2
    EXCHANGE_BLOCKS(rows, 2)
#endif
#if LANES > 4
    EXCHANGE_BLOCKS(rows, 4)
#endif
#if LANES > 8
    EXCHANGE_BLOCKS(rows, 8)
#endif
}

/* Steps 1 and 2 on the pairs at the start of `scratch`. Returns the N real parts, which the
 * imaginary parts follow after LANES spare elements. */
OUTLINE real *TYPED(transform)(const bcsm_fft *plan, void *scratch) {
    const size_t bins = plan->size / 2, count = bins / LANES;
    const real *roots = plan->roots;
    const pair *lane_roots = plan->lane_roots;
    pair *from = scratch;
    TYPED(split)(from, count, plan->twiddles);

    real *re = (real *)(from + count + 1), *im = re + bins + LANES;
    for (size_t k = 0; k < count; k += LANES) {
        pair a[LANES];
        UNROLLED for (int l = 0; l < LANES; l++) a[l] = from[plan->order[k + l]];
        TYPED(transpose)(a);
        UNROLLED for (int l = 1; l < LANES; l++) {
            const real *root = roots + 4 * l * (k / LANES);
            a[l] = TYPED(turned)(TYPED(times)(a[l], lane_roots[l]), root[0], root[1]);
        }
        TYPED(butterfly)(a, LANES);
        UNROLLED for (int j = 0; j < LANES; j++) TYPED(put)(re, im, k + count * j, a[j]);
    }
    return re;
}

/* W(2N)^k, from that k on. */
INLINE pair TYPED(unpacking_roots)(const bcsm_fft *plan, size_t k) {
    const real *root = (const real *)plan->roots + 2 * (k / LANES);
    return TYPED(turned)(*(const pair *)plan->lane_roots, root[0], root[1]);
}

OUTLINE void TYPED(forward)(const bcsm_fft *plan, const void *samples, size_t count, void *out_re,
                            void *out_im, void *scratch) {
    const size_t bins = plan->size / 2, whole = count / (2 * LANES);
    pair *packed = scratch;
    for (size_t m = 0; m < whole; m++) packed[m] = TYPED(fetch)(samples, NULL, m * LANES);
    memset(packed + whole, 0, (bins / LANES - whole) * sizeof(pair));
    if (count % (2 * LANES)) {
        memcpy(packed + whole, (const real *)samples + 2 * LANES * whole,
               count % (2 * LANES) * sizeof(real));
        packed[whole] = TYPED(fetch)((const real *)(packed + whole), NULL, 0);
    }

    real *re = TYPED(transform)(plan, scratch), *im = re + bins + LANES;
    re[bins] = re[0], im[bins] = im[0];
    for (size_t k = 0; k < bins; k += LANES) {
        const pair z = TYPED(fetch)(re, im, k), mirrored = TYPED(fetch_mirrored)(re, im, bins - k);
        const pair odd = TYPED(times)(TYPED(minus)(z, mirrored), TYPED(unpacking_roots)(plan, k));
        const pair twice = TYPED(plus)(TYPED(plus)(z, mirrored), TYPED(over_i)(odd));
        TYPED(put)(out_re, out_im, k, TYPED(scaled)(twice, 0.5));
    }
    real *last = out_im ? (real *)out_re + bins : (real *)out_re + 2 * bins;
    *last = re[0] - im[0];
    *(out_im ? (real *)out_im + bins : last + 1) = 0;
}

OUTLINE void TYPED(inverse)(const bcsm_fft *plan, const void *in_re, const void *in_im,
                            void *samples, size_t count, void *scratch) {
    const size_t bins = plan->size / 2, whole = count / (2 * LANES);
    const real scale = (real)(1.0 / (double)plan->size);
    pair *packed = scratch;
    for (size_t k = 0; k < bins; k += LANES) {
        pair x = TYPED(fetch)(in_re, in_im, k), root = TYPED(unpacking_roots)(plan, k);
        pair mirrored = TYPED(fetch_mirrored)(in_re, in_im, bins - k);
        if (!k) x.im[0] = mirrored.im[0] = 0; /* the first bin and the last are real */
        root.im = -root.im;
        const pair odd = TYPED(over_i)(TYPED(times)(TYPED(minus)(x, mirrored), root));
        const pair z = TYPED(scaled)(TYPED(minus)(TYPED(plus)(x, mirrored), odd), scale);
        packed[k / LANES] = (pair){z.im, z.re};
    }

    const real *odd = TYPED(transform)(plan, scratch), *even = odd + bins + LANES;
    for (size_t k = 0; k < whole * LANES; k += LANES)
        TYPED(put)(samples, NULL, k, TYPED(fetch)(even, odd, k));
    for (size_t n = 2 * LANES * whole; n < count; n++) ((real *)samples)[n] = (n % 2 ? odd : even)[n / 2];
}

/* roots[j] = W(2M)^j. Lane k of lane_roots[l] is W(N)^(lk), but for l = 0 it is W(2N)^k. */
static void TYPED(plan)(bcsm_fft *plan) {
    const size_t count = plan->size / LANES;
    real *lane_roots = plan->lane_roots, *roots = plan->roots = lane_roots + 2 * LANES * LANES;
    for (size_t l = 0; l < LANES; l++)
        for (size_t k = 0; k < LANES; k++) {
            const double angle = -TURN * (double)(l ? 2 * l * k : k) / (double)plan->size;
            lane_roots[2 * l * LANES + k] = (real)cos(angle);
            lane_roots[(2 * l + 1) * LANES + k] = (real)sin(angle);
        }
    for (size_t j = 0; j < count / 4; j++) {
        const double angle = -TURN * (double)j / (double)count;
        real re = (real)cos(angle), im = (real)sin(angle);
        for (size_t at = j; at < count; at += count / 4) {
            const real kept = roots[2 * at] = re;
            re = roots[2 * at + 1] = im;
            im = -kept;
        }
    }
    real *twiddles = plan->twiddles = roots + 2 * count;
    for (size_t length = count / 2, radix; length > 1; length /= radix) {
        radix = radix_for(length);
        for (size_t p = 0; p < length / radix; p++)
            for (size_t j = 1; j < radix; j++, twiddles += 2)
                memcpy(twiddles, roots + 2 * j * p * (count / length), 2 * sizeof(real));
    }
    find_order(plan->order = (uint32_t *)(roots + 3 * count), count / 2);
    plan->forward = TYPED(forward), plan->inverse = TYPED(inverse);
}

#undef real
#undef LANES
#undef TYPED
