/* The weights as a whole, for one `real` type: their norm, and reading and replacing them. */

/* w·w, summed in order: BCSM_SHRINKAGE feeds its last bit back into the recursion. */
OUTLINE double TYPED(exact_norm)(const bcsm_kernel *kernel) {
    const real *weights = kernel->weights;
    const size_t count = kernel->references * kernel->padded;
    double sum = 0;
    for (size_t k = 0; k < count; k++) sum += (double)weights[k] * weights[k];
    return sum * kernel->state.scale * kernel->state.scale;
}

/* a·b over whole groups. */
OUTLINE double TYPED(dot)(const real *a, const real *b, size_t count) {
    doubles sums[PARTS] = {0};
    for (size_t k = 0; k < count; k += GROUP)
        UNROLLED for (int v = 0; v < PARTS; v++) {
            const size_t at = k + v * DOUBLE_LANES;
            sums[v] = MULADD_DOUBLES(widen(a + at), widen(b + at), sums[v]);
        }
    return group_sum((const double *)sums);
}

/* The newest sample of the first reference's u, for the next frame to be processed. */
INLINE const real *TYPED(next_sample)(const bcsm_kernel *kernel) {
    return (const real *)kernel->history + kernel->head - kernel->delay;
}

/* Replace the running sums, which drift, with exact ones. */
OUTLINE void TYPED(refresh)(bcsm_kernel *kernel) {
    bcsm_state *state = &kernel->state;
    TYPED(exact_lags)(kernel, TYPED(next_sample)(kernel) - 1, state->lags);
    state->energy_peak = state->lags[GROUP];
    if (kernel->rule == BCSM_SHRINKAGE) state->norm = TYPED(exact_norm)(kernel);
}

/* u·w at the latest sample, with the updates that are still owed. */
OUTLINE double TYPED(latest_output)(const bcsm_kernel *kernel) {
    const bcsm_state *state = &kernel->state;
    const real *weights = kernel->weights, *x = TYPED(next_sample)(kernel) - kernel->padded;
    double y = 0;
    for (size_t c = 0; c < kernel->references; c++)
        y += TYPED(dot)(weights + c * kernel->padded, x + c * kernel->stride, kernel->padded);
    const int pending = state->frames % GROUP;
    for (int i = 0; i <= pending; i++) y += state->gains[i] * state->lags[GROUP - pending + i];
    return y * state->scale;
}

OUTLINE void TYPED(read_weights)(const bcsm_kernel *kernel, double *restrict weights) {
    const bcsm_state *state = &kernel->state;
    const int pending = state->frames % GROUP;
    const size_t taps = kernel->taps;
    const double scale = state->scale;
    for (size_t c = 0; c < kernel->references; c++, weights += taps) {
        const real *stored = (const real *)kernel->weights + (c + 1) * kernel->padded - 1;
        for (size_t k = 0; k < taps; k++) weights[k] = *(stored - k);
        for (int i = -1; i < pending; i++) {
            const real *newest = TYPED(next_sample)(kernel) + c * kernel->stride - pending + i;
            const double gain = state->gains[i + 1];
            if (gain == 0) continue;
            for (size_t k = 0; k < taps; k++) weights[k] += gain * *(newest - k);
        }
        /* Weights that overflowed a moment ago are about to be restarted. */
        for (size_t k = 0; k < taps; k++) {
            const double weight = weights[k] * scale;
            weights[k] = fabs(weight) < ESTIMATE_LIMIT ? weight : 0;
        }
    }
}

OUTLINE void TYPED(load_weights)(bcsm_kernel *kernel, const double *restrict weights, size_t delay,
                                 int smooth) {
    bcsm_state *state = &kernel->state;
    const size_t taps = kernel->taps;
    const double before = smooth ? TYPED(latest_output)(kernel) : 0;
    for (size_t c = 0; c < kernel->references; c++, weights += taps) {
        real *stored = (real *)kernel->weights + (c + 1) * kernel->padded - 1;
        for (size_t k = 0; k < taps; k++) *(stored - k) = (real)weights[k];
    }
    memset(state->gains, 0, sizeof state->gains);
    state->scale = state->inverse_scale = 1;

    /* A smooth load may come on every hop, and the sliding sums hold while the delay does. */
    const int sums_hold = smooth && delay == kernel->delay && kernel->rule != BCSM_SHRINKAGE;
    kernel->delay = delay;
    if (!sums_hold) TYPED(refresh)(kernel);
    state->loaded_norm = state->mean_norm =
        kernel->rule == BCSM_SHRINKAGE
            ? state->norm
            : TYPED(dot)(kernel->weights, kernel->weights, kernel->references * kernel->padded);

    const double step = smooth ? before - TYPED(latest_output)(kernel) : NAN;
    if (fabs(step) < BCSM_SAMPLE_LIMIT) bcsm_start_fade(state, step);
    else state->fade_left = 0;
}
