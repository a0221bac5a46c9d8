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

/* Lay out `taps` weights for each reference, shortest lag first, as the passes read them. */
OUTLINE void TYPED(store_weights)(const bcsm_kernel *kernel, const double *restrict weights,
                                  real *restrict set) {
    for (size_t c = 0; c < kernel->references; c++, weights += kernel->taps) {
        real *stored = set + (c + 1) * kernel->padded - 1;
        for (size_t k = 0; k < kernel->taps; k++) *(stored - k) = (real)weights[k];
    }
}

OUTLINE void TYPED(load_weights)(bcsm_kernel *kernel, const double *restrict weights, size_t delay) {
    bcsm_state *state = &kernel->state;
    TYPED(store_weights)(kernel, weights, kernel->weights);
    if (kernel->rule == BCSM_SHADOW) {
        TYPED(store_weights)(kernel, weights, kernel->foreground);
        TYPED(store_weights)(kernel, weights, kernel->newer);
        TYPED(store_weights)(kernel, weights, kernel->older);
        bcsm_forget_shadow(&state->output);
    }
    memset(state->gains, 0, sizeof state->gains);
    state->scale = state->inverse_scale = 1;
    state->fade_left = 0;
    kernel->delay = delay;
    TYPED(refresh)(kernel);
    state->loaded_norm = state->mean_norm =
        kernel->rule == BCSM_SHRINKAGE
            ? state->norm
            : TYPED(dot)(kernel->weights, kernel->weights, kernel->references * kernel->padded);
}
