/* The sample-by-sample recursion within one group, in float64 whatever the samples are.
 *
 * The weights stay as they were at the group's start. Sample i sees the updates before it through
 *     y(i) = scale · (u(i)·weights + Σ_{j<i} gains[j + 1] · u(i)·u(j)),
 * which is exact: this is the plain recursion, not block LMS. Each function runs samples `from`
 * to `to`, and returns a bit for each one that updated.
 */

/* An estimate beyond this has overflowed, or soon would as a float. */
#define ESTIMATE_LIMIT 1e32

typedef struct {
    double lags[GROUP][GROUP]; /* lags[i][16 − j] = u(i)·u(i − j), for j from 1 to i + 1 */
    double energies[GROUP];    /* u(i)·u(i) */
    double filtered[GROUP];    /* u(i)·weights */
    double observed[GROUP];
    double desired[GROUP];     /* d: observed, less any tail and offset */
    double estimate[GROUP];
} __attribute__((aligned(64))) group_work;

/* Zero in place of an estimate that has overflowed. */
INLINE double bounded(double y) { return fabs(y) < ESTIMATE_LIMIT ? y : 0; }

INLINE double group_sum(const double *values) {
    doubles sums = *(const doubles *)values;
    UNROLLED for (int i = DOUBLE_LANES; i < GROUP; i += DOUBLE_LANES)
        sums += *(const doubles *)(values + i);
    double sum = sums[0];
    UNROLLED for (int i = 1; i < DOUBLE_LANES; i++) sum += sums[i];
    return sum;
}

/* y(i) / scale, where u(first) is the oldest vector that is owed a gain. */
INLINE double corrected(const group_work *work, const double *gains, const int first, const int i) {
    double y = work->filtered[i];
    UNROLLED for (int j = first; j < i; j++)
        y = MULADD_SCALAR(gains[j + 1], work->lags[i][GROUP - i + j], y);
    return y;
}

INLINE double gate(const bcsm_kernel *kernel) {
    return kernel->adapting ? kernel->settings.bound : INFINITY;
}

/* nlms, sm-nlms and the paper's I. Here a and g / e depend on u·u alone, so every division is
 * vector work, and the serial part runs on errors divided by the scale. */
INLINE unsigned recurse_fixed(bcsm_kernel *restrict kernel, group_work *restrict work,
                              const int from, const int to, const int has_deadband) {
    const bcsm_settings *set = &kernel->settings;
    const double step = set->step, s = set->noise_var, padding = set->regularization + step * s;
    double rates[GROUP], shrinks[GROUP], inverses[GROUP]; /* g / (a·e), 1 / a and 1 / scale */
    VECTORISED for (int i = from; i < to; i++) {
        const double rate = step / (work->energies[i] + padding);
        /* With no reference there is no noise to compensate, and s·w would only inflate w. */
        rates[i] = work->energies[i] > 0 ? rate : 0;
        shrinks[i] = 1 - rates[i] * s;
    }

    const double bound = gate(kernel);
    double inverse = kernel->state.inverse_scale, *gains = kernel->state.gains;
    unsigned updated = 0;
    UNROLLED for (int i = 0; i < GROUP; i++) {
        if (i < from || i >= to) continue;
        const double y = work->estimate[i] = corrected(work, gains, 0, i);
        double e = MULADD_SCALAR(inverse, work->desired[i], -y), gain = 0;
        inverses[i] = inverse;
        if (fabs(e) > bound * inverse) {
            updated |= 1u << i;
            if (has_deadband) e -= copysign(set->deadband * inverse, e);
            gain = e * rates[i];
            inverse *= shrinks[i];
        }
        gains[i + 1] = gain;
    }
    VECTORISED for (int i = from; i < to; i++) work->estimate[i] /= inverses[i];
    kernel->state.inverse_scale = inverse;
    kernel->state.scale = 1 / inverse;
    return updated;
}

/* The paper's II: eqs. 18 to 21 estimate s on every sample. */
INLINE unsigned recurse_shrinkage(bcsm_kernel *restrict kernel, group_work *restrict work,
                                  const int from, const int to) {
    const bcsm_settings *set = &kernel->settings;
    bcsm_state *state = &kernel->state;
    const double bound = gate(kernel);
    unsigned updated = 0;
    UNROLLED for (int i = 0; i < GROUP; i++) {
        if (i < from || i >= to) continue;
        const double y = work->estimate[i] = state->scale * corrected(work, state->gains, 0, i);
        const double e = work->desired[i] - y, energy = work->energies[i];

        const double shrunk = larger(fabs(e) - set->shrink_threshold, 0);
        state->error_power += set->smoothing * (shrunk * shrunk - state->error_power);
        state->mean_norm += set->smoothing * (state->norm - state->mean_norm);
        double s = state->mean_norm > 0 ? set->noise_var : 0;
        if (state->error_power < s * state->mean_norm) s = state->error_power / state->mean_norm;
        state->noise_var = s;

        double gain = 0;
        if (fabs(e) > bound) {
            updated |= 1u << i;
            if (energy > 0) {
                const double p = energy + set->regularization + set->noise_regularization * s;
                const double rate = set->step / p, a = 1 + rate * s, g = rate * e;
                state->scale *= a;
                gain = g / state->scale;
                state->norm = a * (a * state->norm + 2 * g * y) + g * g * energy;
            }
        }
        state->gains[i + 1] = gain;
    }
    return updated;
}

/* auto */
INLINE unsigned recurse_unbiased(bcsm_kernel *restrict kernel, group_work *restrict work,
                                 const int from, const int to) {
    const bcsm_settings *set = &kernel->settings;
    const double bound = gate(kernel);
    double scale = kernel->state.scale, *gains = kernel->state.gains;
    unsigned updated = 0;
    UNROLLED for (int i = 0; i < GROUP; i++) {
        if (i < from || i >= to) continue;
        const double stored = corrected(work, gains, -1, i), y = work->estimate[i] = scale * stored;
        const double e = MULADD_SCALAR(-scale, stored, work->desired[i]);

        double gain = 0;
        if (fabs(e) > bound) {
            updated |= 1u << i;
            const double uu = work->energies[i];
            if (uu > 0) {
                const double p = uu + set->regularization, drive = e - copysign(set->deadband, e);
                if (set->noise_var == 0) {
                    gain = drive * set->step / (p * scale);
                } else {
                    const double inverse = 1 / p;
                    const double share = smaller(set->noise_var, set->noise_share * uu) * inverse;
                    const double g = MULADD_SCALAR(-2 * y, share, drive) * (set->step * inverse);
                    scale *= MULADD_SCALAR(set->step, share, 1);
                    gain = g / scale;
                }
            }
        }
        gains[i + 1] = gain;
    }
    kernel->state.scale = scale;
    return updated;
}

INLINE unsigned recurse(bcsm_kernel *kernel, group_work *work, const int from, const int to) {
    if (kernel->rule >= BCSM_UNBIASED) return recurse_unbiased(kernel, work, from, to);
    if (kernel->rule == BCSM_SHRINKAGE) return recurse_shrinkage(kernel, work, from, to);
    if (kernel->settings.deadband) return recurse_fixed(kernel, work, from, to, 1);
    return recurse_fixed(kernel, work, from, to, 0);
}

/* Both precisions share these two copies, which take most of the time to compile. */
OUTLINE unsigned recurse_whole(bcsm_kernel *restrict kernel, group_work *restrict work) {
    return recurse(kernel, work, 0, GROUP);
}

OUTLINE unsigned recurse_part(bcsm_kernel *restrict kernel, group_work *restrict work, int from,
                              int to) {
    return recurse(kernel, work, from, to);
}
