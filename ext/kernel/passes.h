/* The two passes over the weights that a group makes, for one `real` type.
 *
 * `x` holds padded + GROUP − 1 samples: u(i) is x[i .. i + padded). Samples i and i + LANES read
 * the same vectors of x one step apart, so each unaligned load feeds SHARERS multiply-adds.
 */

#define SHARERS (GROUP / LANES)
#define SHIFTS_PER_PASS (ACCUMULATORS / SHARERS)
#define TILE 8
/* Up to this many updates are quicker one by one than all together. */
#define SPARSE_UPDATES 10
/* The longest filter that has room on the stack for `filter_karatsuba`: a shadow's, at 96 kHz. */
#define KARATSUBA_TAPS 2080

/* Multiply x with `recent`, the latest vectors of weights, of which first..last exist. */
INLINE void TYPED(filter_step)(vector *sums, vector *recent, const real *weights, const real *x,
                               const int base, const int first, const int last) {
    UNROLLED for (int m = SHARERS - 1; m > 0; m--) recent[m] = recent[m - 1];
    if (first == 0) recent[0] = load(weights);
    UNROLLED for (int shift = base; shift < base + SHIFTS_PER_PASS; shift++) {
        const vector samples = window(x, shift);
        UNROLLED for (int m = first; m <= last; m++)
            sums[m * LANES + shift] = MULADD(recent[m], samples, sums[m * LANES + shift]);
    }
}

/* filtered[i] = u(i)·weights */
INLINE void TYPED(filter)(const real *weights, const real *x, size_t padded, double *filtered) {
    vector sums[GROUP];
    UNROLLED for (int base = 0; base < LANES; base += SHIFTS_PER_PASS) {
        vector recent[SHARERS];
        UNROLLED for (int m = 0; m < SHARERS; m++) {
            recent[m] = splat(0);
            UNROLLED for (int shift = base; shift < base + SHIFTS_PER_PASS; shift++)
                sums[m * LANES + shift] = splat(0);
        }
        size_t k = 0;
        UNROLLED for (int last = 0; last < SHARERS - 1; last++, k += LANES)
            TYPED(filter_step)(sums, recent, weights + k, x + k, base, 0, last);
        for (; k < padded; k += LANES)
            TYPED(filter_step)(sums, recent, weights + k, x + k, base, 0, SHARERS - 1);
        UNROLLED for (int first = 1; first < SHARERS; first++, k += LANES)
            TYPED(filter_step)(sums, recent, weights + k, x + k, base, first, SHARERS - 1);
    }
    real totals[GROUP];
    UNROLLED for (int i = 0; i < GROUP; i += LANES) store(totals + i, sum_each(sums + i));
    UNROLLED for (int i = 0; i < GROUP; i += DOUBLE_LANES)
        *(doubles *)(filtered + i) = widen(totals + i);
}

#if LANES == GROUP
/* The same for three sets of weights that lie `apart`. Where a vector holds a whole group, loads
 * and not multiply-adds bound `filter`, so here each load feeds all three. The bits are the same. */
OUTLINE void TYPED(filter_three)(const real *weights, size_t apart, const real *x, size_t padded,
                                 double (*filtered)[GROUP]) {
    vector sums[3][GROUP];
    UNROLLED for (int base = 0; base < GROUP; base += GROUP / 2) {
        vector half[3][GROUP / 2] = {0};
        for (size_t k = 0; k < padded; k += LANES) {
            vector taps[3];
            UNROLLED for (int set = 0; set < 3; set++) taps[set] = load(weights + set * apart + k);
            UNROLLED for (int i = 0; i < GROUP / 2; i++) {
                vector samples = window(x + k, base + i);
                IN_REGISTER(samples);
                UNROLLED for (int set = 0; set < 3; set++)
                    half[set][i] = MULADD(taps[set], samples, half[set][i]);
            }
        }
        UNROLLED for (int set = 0; set < 3; set++)
            UNROLLED for (int i = 0; i < GROUP / 2; i++) sums[set][base + i] = half[set][i];
    }
    for (int set = 0; set < 3; set++) {
        real totals[GROUP];
        store(totals, sum_each(sums[set]));
        UNROLLED for (int i = 0; i < GROUP; i += DOUBLE_LANES)
            *(doubles *)(filtered[set] + i) = widen(totals + i);
    }
}
#else
#if 2 * LANES == GROUP
/* sums[set][s] = Σ w·x[k + s ..] for four shifts s, over every other vector w of three sets of
 * weights. With `pairs`, w is the sum of that vector and the next. It needs every register. */
OUTLINE void TYPED(filter_alternate)(const real *weights, size_t apart, const real *x, size_t padded,
                                     int pairs, vector *sums) {
    vector some[3][4] = {0};
    for (size_t k = 0; k < padded; k += GROUP) {
        vector taps[3];
        UNROLLED for (int set = 0; set < 3; set++) {
            taps[set] = load(weights + set * apart + k);
            if (pairs) taps[set] += load(weights + set * apart + k + LANES);
        }
        UNROLLED for (int s = 0; s < 4; s++) {
            vector samples = load(x + k + s);
            IN_REGISTER(samples);
            UNROLLED for (int set = 0; set < 3; set++)
                some[set][s] = MULADD(taps[set], samples, some[set][s]);
        }
    }
    UNROLLED for (int set = 0; set < 3; set++)
        UNROLLED for (int s = 0; s < 4; s++) sums[set * LANES + s] = some[set][s];
}

/* Three products in place of four, by Karatsuba's trick. For two vectors of weights v and w, and
 * three successive vectors of samples a, b and c, the two halves of the group are
 *
 *   v·a + w·b = (v + w)·b + v·(a − b)        v·b + w·c = (v + w)·b − w·(b − c)
 *
 * Neither uses a sample that the plain sum would not, so a later one still changes no bit. */
INLINE void TYPED(filter_karatsuba)(const real *weights, size_t apart, const real *x, size_t padded,
                                    double (*filtered)[GROUP]) {
    real steps[KARATSUBA_TAPS + LANES] __attribute__((aligned(64)));
    vector now = load(x), next;
    _Pragma("GCC unroll 4") for (size_t n = 0; n < padded; n += LANES, now = next)
        store(steps + n, now - (next = load(x + n + LANES)));
    store(steps + padded - 1, load(x + padded - 1) - load(x + padded - 1 + LANES));
    vector both[3 * LANES], first[3 * LANES], second[3 * LANES];
    for (int s = 0; s < LANES; s += 4) {
        TYPED(filter_alternate)(weights, apart, x + LANES + s, padded, 1, both + s);
        TYPED(filter_alternate)(weights, apart, steps + s, padded, 0, first + s);
        TYPED(filter_alternate)(weights + LANES, apart, steps + LANES + s, padded, 0, second + s);
    }
    UNROLLED for (int set = 0; set < 3; set++) {
        UNROLLED for (int i = set * LANES; i < (set + 1) * LANES; i++)
            first[i] += both[i], second[i] = both[i] - second[i];
        real totals[GROUP];
        store(totals, sum_each(first + set * LANES));
        store(totals + LANES, sum_each(second + set * LANES));
        UNROLLED for (int i = 0; i < GROUP; i += DOUBLE_LANES)
            *(doubles *)(filtered[set] + i) = widen(totals + i);
    }
}
#endif

OUTLINE void TYPED(filter_three)(const real *weights, size_t apart, const real *x, size_t padded,
                                 double (*filtered)[GROUP]) {
#if 2 * LANES == GROUP
    if (padded <= KARATSUBA_TAPS) {
        TYPED(filter_karatsuba)(weights, apart, x, padded, filtered);
        return;
    }
#endif
    VECTORISED for (int set = 0; set < 3; set++)
        TYPED(filter)(weights + set * apart, x, padded, filtered[set]);
}
#endif

/* Add the second reference's share to `filtered`. `weights` and `x` are the first one's. */
OUTLINE void TYPED(filter_second)(const bcsm_kernel *kernel, const real *weights, const real *x,
                                  double *filtered) {
    double second[GROUP];
    TYPED(filter)(weights + kernel->padded, x + kernel->stride, kernel->padded, second);
    VECTORISED for (int i = 0; i < GROUP; i++) filtered[i] += second[i];
}

/* weights += Σ gains[i]·u(i), over `size` vectors. */
INLINE void TYPED(update_tile)(real *weights, const real *x, const real *gains, const int size) {
    vector tile[TILE];
    UNROLLED for (int t = 0; t < size; t++) tile[t] = load(weights + t * LANES);
    UNROLLED for (int shift = 0; shift < LANES; shift++)
        UNROLLED for (int t = 0; t < size + SHARERS - 1; t++) {
            const vector samples = window(x + t * LANES, shift);
            UNROLLED for (int m = 0; m < SHARERS; m++)
                if (t >= m && t - m < size)
                    tile[t - m] = MULADD(splat(gains[m * LANES + shift]), samples, tile[t - m]);
        }
    UNROLLED for (int t = 0; t < size; t++) store(weights + t * LANES, tile[t]);
}

/* The same for only the samples whose bits are set in `chosen`. */
INLINE void TYPED(update_sparse_tile)(real *weights, const real *x, const real *gains,
                                      unsigned chosen, const int size) {
    vector tile[TILE];
    UNROLLED for (int t = 0; t < size; t++) tile[t] = load(weights + t * LANES);
    for (; chosen; chosen &= chosen - 1) {
        const int i = __builtin_ctz(chosen);
        UNROLLED for (int t = 0; t < size; t++)
            tile[t] = MULADD(splat(gains[i]), load(x + i + t * LANES), tile[t]);
    }
    UNROLLED for (int t = 0; t < size; t++) store(weights + t * LANES, tile[t]);
}

OUTLINE void TYPED(update)(real *restrict weights, const real *restrict x, size_t padded,
                           const double *restrict exact_gains, unsigned chosen) {
    real gains[GROUP];
    for (int i = 0; i < GROUP; i++) gains[i] = (real)exact_gains[i];

    size_t k = 0;
    if (__builtin_popcount(chosen) <= SPARSE_UPDATES) {
        for (; k + TILE * LANES <= padded; k += TILE * LANES)
            TYPED(update_sparse_tile)(weights + k, x + k, gains, chosen, TILE);
        for (; k < padded; k += GROUP)
            TYPED(update_sparse_tile)(weights + k, x + k, gains, chosen, SHARERS);
    } else {
        for (; k + TILE * LANES <= padded; k += TILE * LANES)
            TYPED(update_tile)(weights + k, x + k, gains, TILE);
        for (; k < padded; k += GROUP) TYPED(update_tile)(weights + k, x + k, gains, SHARERS);
    }
}
