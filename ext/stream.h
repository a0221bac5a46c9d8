/* Drives the recursion over a stream, for one `real` type: history, groups, upkeep and recovery.
 *
 * A block may end inside a group. The next one then repeats the filter pass, whose sums do not
 * depend on later samples, and resumes the recursion, so that no block split changes a bit.
 */
#include "passes.h"

/* Larger samples count as infinite: their squares and sums would overflow. */
#define SAMPLE_LIMIT 1e30
/* Sliding sums are recomputed when u·u falls to this share of its peak, and on a schedule. */
#define CANCELLATION 1e-6
#define DOUBLE_LANES (VECTOR_BYTES / 8)

#ifndef BCSM_DOUBLES_DEFINED
#define BCSM_DOUBLES_DEFINED
typedef double doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
#endif

/* The newest sample of u for the next frame to be processed. */
INLINE const real *TYPED(next_sample)(const bcsm_kernel *kernel) {
    return (const real *)kernel->history + kernel->head - kernel->delay;
}

/* lags[16 − j] = u(n)·u(n − j) from scratch, where u(n) ends at `newest`. */
OUTLINE void TYPED(exact_lags)(const real *newest, size_t taps, double *lags) {
    double sums[GROUP + 1] = {0};
    for (const real *x = newest + 1 - taps; x <= newest; x++)
        for (int t = 0; t <= GROUP; t++) sums[t] += (double)*x * x[t - GROUP];
    memcpy(lags, sums, sizeof sums);
}

OUTLINE double TYPED(exact_norm)(const bcsm_kernel *kernel) {
    const real *weights = kernel->weights;
    double sum = 0;
    for (size_t k = 0; k < kernel->padded; k++) sum += (double)weights[k] * weights[k];
    return sum * kernel->state.scale * kernel->state.scale;
}

/* Replace the running sums, which drift, with exact ones. */
OUTLINE void TYPED(refresh)(bcsm_kernel *kernel) {
    bcsm_state *state = &kernel->state;
    TYPED(exact_lags)(TYPED(next_sample)(kernel) - 1, kernel->taps, state->lags);
    state->energy_peak = state->lags[GROUP];
    if (kernel->rule == BCSM_SHRINKAGE) state->norm = TYPED(exact_norm)(kernel);
}

/* Slide the autocorrelation along the group whose first u ends at `newest`. */
INLINE void TYPED(slide_lags)(bcsm_kernel *restrict kernel, group_work *restrict work,
                              const real *newest, const int from, const int to) {
    double entering[2 * GROUP], leaving[2 * GROUP], peak = kernel->state.energy_peak;
    const real *oldest = newest - kernel->taps;
    for (int t = 0; t < 2 * GROUP; t++) entering[t] = newest[t - GROUP];
    for (int t = 0; t < 2 * GROUP; t++) leaving[t] = oldest[t - GROUP];

    enum { PARTS = GROUP / DOUBLE_LANES };
    doubles lags[PARTS];
    UNROLLED for (int v = 0; v < PARTS; v++) lags[v] = ((doubles *)kernel->state.lags)[v];
    double energy = work->energies[from] = kernel->state.lags[GROUP];
    for (int i = from; i < to; i++) {
        const doubles *in = (doubles *)(entering + i), *out = (doubles *)(leaving + i);
        const doubles added = entering[i + GROUP] - (doubles){0};
        const doubles removed = -(leaving[i + GROUP] - (doubles){0});
        doubles *row = (doubles *)work->lags[i];
        UNROLLED for (int v = 0; v < PARTS; v++)
            row[v] = lags[v] += MULADD_DOUBLES(added, in[v], removed * out[v]);

        energy += MULADD_SCALAR(added[0], added[0], removed[0] * leaving[i + GROUP]);
        peak = larger(peak, energy);
        if (RARELY(energy < CANCELLATION * peak)) {
            double *exact = kernel->state.lags;
            TYPED(exact_lags)(newest + i, kernel->taps, exact);
            UNROLLED for (int v = 0; v < PARTS; v++) row[v] = lags[v] = ((doubles *)exact)[v];
            peak = energy = exact[GROUP];
        }
        work->energies[i + 1] = energy;
    }
    UNROLLED for (int v = 0; v < PARTS; v++) ((doubles *)kernel->state.lags)[v] = lags[v];
    kernel->state.lags[GROUP] = energy;
    kernel->state.energy_peak = peak;
}

OUTLINE void TYPED(recover)(bcsm_kernel *kernel) {
    bcsm_state *state = &kernel->state;
    memset(kernel->weights, 0, kernel->padded * sizeof(real));
    state->scale = 1;
    state->norm = state->mean_norm = state->loaded_norm = state->error_power = 0;
    state->noise_var = state->last_error = state->gains[0] = 0;
    state->recoveries++;
}

/* Apply a finished group's updates, whose vectors start at x, and look after the weights. */
INLINE void TYPED(finish_group)(bcsm_kernel *kernel, const real *x) {
    bcsm_state *state = &kernel->state;
    real *weights = kernel->weights;
    /* The next sample may add to the last gain, which therefore waits for the next group. */
    const int carries = kernel->rule == BCSM_UNBIASED;
    TYPED(update)(weights, x - carries, kernel->padded, state->gains + 1 - carries);
    if (carries) state->gains[0] = state->gains[GROUP];
    for (size_t k = 0; k < kernel->padded - kernel->taps; k++) weights[k] = 0;

    if (RARELY(state->scale > 2)) {
        for (size_t k = 0; k < kernel->padded; k++) weights[k] = (real)(weights[k] * state->scale);
        state->gains[0] *= state->scale;
        state->scale = 1;
        /* The running w·w multiplies its rounding error by a², as the scale does. */
        if (kernel->rule == BCSM_SHRINKAGE) state->norm = TYPED(exact_norm)(kernel);
    }

    state->observed_peak = larger(state->observed_peak, state->group_observed);
    /* Weights that the caller gave have not run away, however badly they fit. */
    if (RARELY(state->group_residual > ABSURD_RESIDUAL * state->observed_peak) &&
        !(TYPED(exact_norm)(kernel) <= 4 * state->loaded_norm))
        state->strikes++;
    else if (state->strikes < STRIKES_TO_RECOVER)
        state->strikes = 0;
    if (RARELY(state->strikes >= STRIKES_TO_RECOVER)) {
        if (kernel->adapting) TYPED(recover)(kernel);
        state->strikes = 0;
    }

    state->observed_energy += state->group_observed;
    state->residual_energy += state->group_residual;
    state->group_observed = state->group_residual = 0;
    if (RARELY(state->frames % 65536 == 0)) TYPED(refresh)(kernel);
}

/* Process samples `from` to `to` of the current group. Their reference is in the history. */
INLINE void TYPED(run_group)(bcsm_kernel *kernel, const real *restrict observed,
                             real *restrict estimate, real *restrict residual, const int from,
                             const int to) {
    group_work work;
    const real *newest = TYPED(next_sample)(kernel) - from, *x = newest + 1 - kernel->padded;
    TYPED(slide_lags)(kernel, &work, newest, from, to);
    TYPED(filter)(kernel->weights, x, kernel->padded, work.filtered);

    for (int i = from; i < to; i++) work.observed[i] = observed[i - from];
    switch (kernel->rule) {
        case BCSM_FIXED: recurse(BCSM_FIXED, kernel, &work, from, to); break;
        case BCSM_SHRINKAGE: recurse(BCSM_SHRINKAGE, kernel, &work, from, to); break;
        default: recurse(BCSM_UNBIASED, kernel, &work, from, to);
    }
    for (int i = from; i < to; i++) {
        estimate[i - from] = (real)work.estimate[i];
        residual[i - from] = observed[i - from] - estimate[i - from];
    }

    kernel->head += to - from;
    kernel->state.frames += to - from;
    if (to == GROUP) TYPED(finish_group)(kernel, x);
}

/* Append as much of the reference as fits to the history, and return how much that is. */
INLINE size_t TYPED(remember)(bcsm_kernel *kernel, const real *restrict reference, size_t frames) {
    real *history = kernel->history;
    if (kernel->head == kernel->capacity) {
        memcpy(history, history + kernel->head - kernel->span, kernel->span * sizeof(real));
        kernel->head = kernel->span;
    }
    if (frames > kernel->capacity - kernel->head) frames = kernel->capacity - kernel->head;
    const real offset = (real)kernel->settings.reference_offset;
    real *to = history + kernel->head;
    for (size_t n = 0; n < frames; n++) to[n] = reference[n] - offset;
    return frames;
}

OUTLINE void TYPED(run_block)(bcsm_kernel *kernel, const real *reference, const real *observed,
                              real *estimate, real *residual, size_t frames) {
    for (size_t n = 0; n < frames;) {
        const size_t end = n + TYPED(remember)(kernel, reference + n, frames - n);
        while (n < end) {
            const int from = kernel->state.frames % GROUP;
            const int to = end - n < (size_t)(GROUP - from) ? from + (int)(end - n) : GROUP;
            if (to - from == GROUP)
                TYPED(run_group)(kernel, observed + n, estimate + n, residual + n, 0, GROUP);
            else
                TYPED(run_group)(kernel, observed + n, estimate + n, residual + n, from, to);
            n += to - from;
        }
    }
}

OUTLINE void TYPED(run)(bcsm_kernel *kernel, const void *reference, const void *observed,
                        void *estimate, void *residual, size_t frames) {
    const uint64_t callers_mode = bcsm_fpu_mode();
    bcsm_set_fpu_mode(callers_mode | BCSM_FLUSH_DENORMALS);
    TYPED(run_block)(kernel, reference, observed, estimate, residual, frames);
    bcsm_set_fpu_mode(callers_mode);
}

OUTLINE void TYPED(admit)(bcsm_kernel *kernel, const void *samples, void *clean, size_t frames) {
    lane_index bad = 0;
    for (size_t n = 0; n < frames; n++) {
        const real sample = ((const real *)samples)[n];
        const int good = (sample <= (real)SAMPLE_LIMIT) & (sample >= -(real)SAMPLE_LIMIT);
        ((real *)clean)[n] = good ? sample : 0;
        bad += !good;
    }
    kernel->state.bad_samples += bad;
}

OUTLINE void TYPED(read_weights)(const bcsm_kernel *kernel, double *weights) {
    const bcsm_state *state = &kernel->state;
    const int pending = state->frames % GROUP;
    const real *stored = (const real *)kernel->weights + kernel->padded - 1;
    for (size_t k = 0; k < kernel->taps; k++) weights[k] = *(stored - k);
    for (int i = -1; i < pending; i++) {
        const real *newest = TYPED(next_sample)(kernel) - pending + i;
        const double gain = state->gains[i + 1];
        if (gain == 0) continue;
        for (size_t k = 0; k < kernel->taps; k++) weights[k] += gain * *(newest - k);
    }
    /* Weights that overflowed a moment ago are about to be restarted. */
    for (size_t k = 0; k < kernel->taps; k++) {
        const double weight = weights[k] * state->scale;
        weights[k] = fabs(weight) < ESTIMATE_LIMIT ? weight : 0;
    }
}

OUTLINE void TYPED(load_weights)(bcsm_kernel *kernel, const double *weights, size_t delay) {
    bcsm_state *state = &kernel->state;
    real *stored = (real *)kernel->weights + kernel->padded - 1;
    for (size_t k = 0; k < kernel->taps; k++) *(stored - k) = (real)weights[k];
    memset(state->gains, 0, sizeof state->gains);
    state->scale = 1;
    state->last_error = 0;
    state->loaded_norm = state->mean_norm = TYPED(exact_norm)(kernel);
    kernel->delay = delay;
    TYPED(refresh)(kernel);
}
