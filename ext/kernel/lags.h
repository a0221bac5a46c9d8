/* The sliding autocorrelation of the reference, u(n)·u(n − j), for one `real` type.
 * With two references it is the sum of each one's. */

/* Sliding sums are recomputed when u·u falls to this share of its peak, and on a schedule. */
#define CANCELLATION 1e-6
#define PARTS (GROUP / DOUBLE_LANES)
#define EDGE_GROUPS 16
#define EDGE_ROW ((EDGE_GROUPS + 1) * GROUP)
#define EDGES_PER_REFERENCE (3 * EDGE_ROW)

/* lags[16 − j] = u(n)·u(n − j) from scratch, where u(n) ends at `newest`. */
OUTLINE void TYPED(exact_lags)(const bcsm_kernel *kernel, const real *newest, double *lags) {
    doubles sums[PARTS] = {0};
    double energy = 0;
    for (size_t c = 0; c < kernel->references; c++) {
        const real *last = newest + c * kernel->stride;
        for (const real *x = last + 1 - kernel->taps; x <= last; x++) {
            const doubles sample = (double)*x - (doubles){0};
            UNROLLED for (int v = 0; v < PARTS; v++)
                sums[v] = MULADD_DOUBLES(sample, widen(x - GROUP + v * DOUBLE_LANES), sums[v]);
            energy = MULADD_SCALAR(sample[0], sample[0], energy);
        }
    }
    memcpy(lags, sums, sizeof sums);
    lags[GROUP] = energy;
}

/* Three rows that start a group before `newest` and cover `groups` from it: the samples that
 * enter u, those that leave, and what that does to u·u. They are made well ahead of their use,
 * since unaligned loads from fresh stores would stall. */
INLINE void TYPED(find_edges)(const real *newest, size_t taps, size_t groups, double *edges) {
    for (size_t t = 0; t < (groups + 1) * GROUP; t += DOUBLE_LANES) {
        const doubles in = widen(newest - GROUP + t), out = widen(newest - taps - GROUP + t);
        *(doubles *)(edges + t) = in;
        *(doubles *)(edges + EDGE_ROW + t) = out;
        *(doubles *)(edges + 2 * EDGE_ROW + t) = MULADD_DOUBLES(in, in, -(out * out));
    }
}

/* Slide along the group whose first u ends at `newest`. With `watchful` off, no sum is recomputed,
 * and the state is left alone and 0 returned if one should have been. */
INLINE int TYPED(slide)(bcsm_kernel *restrict kernel, group_work *restrict work, const real *newest,
                        const double *restrict edges, const int from, const int to,
                        const int watchful, const int references) {
    bcsm_state *state = &kernel->state;
    doubles lags[PARTS];
    UNROLLED for (int v = 0; v < PARTS; v++) lags[v] = ((doubles *)state->lags)[v];
    double energy = state->lags[GROUP], peak = state->energy_peak;
    double lowest = peak;
    UNROLLED for (int i = 0; i < GROUP; i++) {
        if (i < from || i >= to) continue;
        UNROLLED for (int c = 0; c < references; c++) {
            const double *entering = edges + c * EDGES_PER_REFERENCE + i;
            const double *leaving = entering + EDGE_ROW, *changes = leaving + EDGE_ROW;
            const doubles *in = (doubles *)entering, *out = (doubles *)leaving;
            const doubles added = entering[GROUP] - (doubles){0};
            const doubles removed = leaving[GROUP] - (doubles){0};
            UNROLLED for (int v = 0; v < PARTS; v++)
                lags[v] = MULADD_DOUBLES(-removed, out[v], MULADD_DOUBLES(added, in[v], lags[v]));
            energy += changes[GROUP];
        }
        peak = larger(peak, energy);
        lowest = smaller(lowest, energy);
        if (watchful && RARELY(energy < CANCELLATION * peak)) {
            TYPED(exact_lags)(kernel, newest + i, state->lags);
            UNROLLED for (int v = 0; v < PARTS; v++) lags[v] = ((doubles *)state->lags)[v];
            peak = energy = state->lags[GROUP];
        }
        work->energies[i] = energy;
        UNROLLED for (int v = (GROUP - 1 - i) / DOUBLE_LANES; v < PARTS; v++)
            ((doubles *)work->lags[i])[v] = lags[v];
    }
    if (!watchful && RARELY(lowest < CANCELLATION * peak)) return 0;
    UNROLLED for (int v = 0; v < PARTS; v++) ((doubles *)state->lags)[v] = lags[v];
    state->lags[GROUP] = energy;
    state->energy_peak = peak;
    return 1;
}

OUTLINE void TYPED(slide_watchfully)(bcsm_kernel *kernel, group_work *work, const real *newest,
                                     const double *edges, int from, int to) {
    TYPED(slide)(kernel, work, newest, edges, from, to, 1, 1);
}

OUTLINE void TYPED(slide_both)(bcsm_kernel *kernel, group_work *work, const real *newest,
                               const double *edges, int from, int to) {
    TYPED(slide)(kernel, work, newest, edges, from, to, 1, 2);
}

INLINE void TYPED(slide_lags)(bcsm_kernel *kernel, group_work *work, const real *newest,
                              const double *edges, const int from, const int to) {
    const int whole = __builtin_constant_p(to - from) && to - from == GROUP;
    if (!whole || !TYPED(slide)(kernel, work, newest, edges, 0, GROUP, 0, 1))
        TYPED(slide_watchfully)(kernel, work, newest, edges, from, to);
}
