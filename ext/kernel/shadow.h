/* The recursion as a shadow filter beside a foreground filter, for one `real` type. */

/* Filter a group with the shadow's weights, the foreground's and the shadow's older ones. */
INLINE void TYPED(filter_all)(const bcsm_kernel *kernel, const real *x, double (*filtered)[GROUP]) {
    const size_t padded = kernel->padded, apart = kernel->references * padded;
    TYPED(filter_three)(kernel->weights, apart, x, padded, filtered);
    if (!RARELY(kernel->references == 2)) return;
    double second[3][GROUP];
    TYPED(filter_three)((const real *)kernel->weights + padded, apart, x + kernel->stride, padded, second);
    for (int set = 0; set < 3; set++)
        VECTORISED for (int i = 0; i < GROUP; i++) filtered[set][i] += second[set][i];
}

/* Run samples `from` to `to` of a group, and leave the output stage's estimate in `work`. */
OUTLINE unsigned TYPED(run_shadow)(bcsm_kernel *restrict kernel, group_work *restrict work,
                                   const real *x, int from, int to) {
    const bcsm_settings *set = &kernel->settings;
    bcsm_state *state = &kernel->state;
    double filtered[3][GROUP];
    TYPED(filter_all)(kernel, x, filtered);
    memcpy(work->filtered, filtered[0], sizeof work->filtered);
    const double *tail = bcsm_tail_of_group(kernel);
    VECTORISED for (int i = from; i < to; i++) work->desired[i] -= tail[i] + set->observed_offset;
    const unsigned updated =
        to - from == GROUP ? recurse_whole(kernel, work) : recurse_part(kernel, work, from, to);

    bcsm_candidates candidates;
    bcsm_add_fade(state, filtered[1] + from, to - from);
    int64_t has_overflowed = 0;
    VECTORISED for (int i = from; i < to; i++) {
        has_overflowed |= !(fabs(work->estimate[i]) < ESTIMATE_LIMIT);
        candidates.observed[i] = work->observed[i] - set->observed_offset;
        candidates.foreground[i] = bounded(filtered[1][i] + tail[i]);
        candidates.older[i] = bounded(filtered[2][i] + tail[i]);
        candidates.shadow[i] = bounded(work->estimate[i] + tail[i]);
    }
    if (RARELY(has_overflowed)) state->strikes = STRIKES_TO_RECOVER;
    /* A frozen filter is a fixed convolution, with no guard. */
    if (kernel->adapting)
        bcsm_make_estimate(&state->output, &candidates, set->estimate_offset, set->samplerate, from,
                           to, work->estimate);
    else
        for (int i = from; i < to; i++)
            work->estimate[i] = bcsm_mixture(&state->output, &candidates, i) + set->estimate_offset;
    return updated;
}

/* After each whole group: judge the shadow, and take a snapshot of its weights when one is due. */
OUTLINE void TYPED(tend_shadow)(bcsm_kernel *kernel) {
    bcsm_state *state = &kernel->state;
    const bcsm_settings *set = &kernel->settings;
    bcsm_judge_shadow(&state->output, set->least_lead, set->foreground_noise, set->samplerate);
    if (state->frames % bcsm_snapshot_period(set->samplerate)) return;

    const size_t count = kernel->references * kernel->padded;
    real *weights = kernel->weights, *newer = kernel->newer;
    if (bcsm_shadow_is_lost(&state->output)) {
        memcpy(weights, kernel->foreground, count * sizeof(real));
        memcpy(newer, weights, count * sizeof(real));
        state->scale = 1;
        bcsm_forget_shadow(&state->output);
    }
    memcpy(kernel->older, newer, count * sizeof(real));
    for (size_t k = 0; k < count; k++) newer[k] = (real)(weights[k] * state->scale);
}

/* u·foreground at the latest sample. */
INLINE double TYPED(latest_foreground)(const bcsm_kernel *kernel) {
    const real *weights = kernel->foreground, *x = TYPED(next_sample)(kernel) - kernel->padded;
    double y = 0;
    for (size_t c = 0; c < kernel->references; c++)
        y += TYPED(dot)(weights + c * kernel->padded, x + c * kernel->stride, kernel->padded);
    return y;
}

/* Keep a set of weights at its lags while the first tap moves `by` samples later. */
OUTLINE void TYPED(shift_weights)(const bcsm_kernel *kernel, real *set, ptrdiff_t by) {
    const size_t taps = kernel->taps, distance = by < 0 ? -by : by;
    const size_t lost = distance < taps ? distance : taps, kept = taps - lost;
    for (size_t c = 0; c < kernel->references; c++) {
        real *longest = set + (c + 1) * kernel->padded - taps;
        memmove(longest + (by > 0 ? lost : 0), longest + (by > 0 ? 0 : lost), kept * sizeof(real));
        memset(longest + (by > 0 ? 0 : kept), 0, lost * sizeof(real));
    }
}

OUTLINE void TYPED(load_foreground)(bcsm_kernel *kernel, const double *restrict weights,
                                    size_t delay) {
    bcsm_state *state = &kernel->state;
    const double before = TYPED(latest_foreground)(kernel);
    TYPED(store_weights)(kernel, weights, kernel->foreground);
    if (delay != kernel->delay) {
        const ptrdiff_t by = (ptrdiff_t)delay - (ptrdiff_t)kernel->delay;
        TYPED(shift_weights)(kernel, kernel->weights, by);
        TYPED(shift_weights)(kernel, kernel->newer, by);
        TYPED(shift_weights)(kernel, kernel->older, by);
        /* The updates that an unfinished group is owed belong to vectors at the old delay. */
        memset(state->gains, 0, sizeof state->gains);
        kernel->delay = delay;
        TYPED(refresh)(kernel);
    }
    const double step = before - TYPED(latest_foreground)(kernel);
    if (fabs(step) < BCSM_SAMPLE_LIMIT) bcsm_start_fade(state, step);
    else state->fade_left = 0;
}
