/* Drives the recursion over a stream, for one `real` type: history, groups, upkeep and recovery.
 *
 * A block may end inside a group. The next one then repeats the filter pass, whose sums do not
 * depend on later samples, and resumes the recursion, so that no block split changes a bit.
 */
#include "vector.h"

#include "lags.h"
#include "passes.h"
#include "weights.h"

/* A group whose residual has this many times the loudest group's energy is a strike. */
#define ABSURD_RESIDUAL 1e4
#define STRIKES_TO_RECOVER 4

#include "shadow.h"

OUTLINE void TYPED(recover)(bcsm_kernel *kernel) {
    bcsm_state *state = &kernel->state;
    memset(kernel->weights, 0, kernel->references * kernel->padded * sizeof(real));
    state->scale = state->inverse_scale = 1;
    state->norm = state->mean_norm = state->loaded_norm = 0;
    state->noise_var = state->gains[0] = 0;
    state->recoveries++;
}

/* Apply a finished group's updates, whose vectors start at x, and look after the weights. */
INLINE void TYPED(finish_group)(bcsm_kernel *kernel, const real *x) {
    bcsm_state *state = &kernel->state;
    real *weights = kernel->weights;
    /* Here the last gain waits for the next group, as saved states have it. */
    const int carries = kernel->rule == BCSM_UNBIASED;
    unsigned owed = (unsigned)state->updated;
    if (carries) {
        owed = 0;
        for (int i = 0; i < GROUP; i++) owed |= (unsigned)(state->gains[i] != 0) << i;
    }
    owed &= (1u << GROUP) - 1;
    const size_t padded = kernel->padded;
    const double *gains = state->gains + 1 - carries;
    if (owed) TYPED(update)(weights, x - carries, padded, gains, owed);
    for (size_t k = 0; k < padded - kernel->taps; k++) weights[k] = 0;
    if (RARELY(kernel->references == 2)) {
        if (owed) TYPED(update)(weights + padded, x + kernel->stride - carries, padded, gains, owed);
        for (size_t k = 0; k < padded - kernel->taps; k++) weights[padded + k] = 0;
    }
    if (carries) state->gains[0] = state->gains[GROUP];
    state->updated = 0;

    if (RARELY(state->scale > 2)) {
        for (size_t k = 0; k < kernel->references * padded; k++)
            weights[k] = (real)(weights[k] * state->scale);
        state->gains[0] *= state->scale;
        state->scale = state->inverse_scale = 1;
        /* The running w·w multiplies its rounding error by a², as the scale does. */
        if (kernel->rule == BCSM_SHRINKAGE) state->norm = TYPED(exact_norm)(kernel);
    }

    const double observed = group_sum(state->observed_squares);
    const double residual = group_sum(state->residual_squares);
    state->observed_peak = larger(state->observed_peak, observed);
    /* Weights that the caller gave have not run away, however badly they fit. */
    if (RARELY(residual > ABSURD_RESIDUAL * state->observed_peak) && kernel->rule != BCSM_SHADOW &&
        !(TYPED(exact_norm)(kernel) <= 4 * state->loaded_norm))
        state->strikes++;
    else if (state->strikes < STRIKES_TO_RECOVER)
        state->strikes = 0;
    if (RARELY(state->strikes >= STRIKES_TO_RECOVER)) {
        if (kernel->adapting) TYPED(recover)(kernel);
        state->error_power = 0;
        state->strikes = 0;
    }

    if (kernel->rule == BCSM_SHADOW && kernel->adapting) TYPED(tend_shadow)(kernel);

    state->observed_energy += observed;
    state->residual_energy += residual;
    if (RARELY(state->frames % 65536 == 0)) TYPED(refresh)(kernel);
}

/* Hand out the estimates of samples `from` to `to`, with zero in place of any that overflowed. */
INLINE void TYPED(deliver)(bcsm_state *restrict state, group_work *restrict work,
                           const real *restrict observed, real *restrict estimate,
                           real *restrict residual, const int from, const int to) {
    double_masks sound = ~(double_masks){0};
    UNROLLED for (int i = 0; i < GROUP; i += DOUBLE_LANES) {
        if (to - from < GROUP) break;
        const doubles y = *(doubles *)(work->estimate + i), d = *(doubles *)(work->observed + i);
        sound &= y * y < ESTIMATE_LIMIT * ESTIMATE_LIMIT;
        *(doubles *)(state->observed_squares + i) = d * d;
        *(doubles *)(state->residual_squares + i) = (d - y) * (d - y);
    }
    UNROLLED for (int lane = 1; lane < DOUBLE_LANES; lane++) sound[0] &= sound[lane];
    if (to - from < GROUP || RARELY(!sound[0]))
        VECTORISED for (int i = from; i < to; i++) {
            double *y = work->estimate + i, d = work->observed[i];
            if (RARELY(!(*y * *y < ESTIMATE_LIMIT * ESTIMATE_LIMIT))) {
                state->strikes = STRIKES_TO_RECOVER;
                *y = 0;
            }
            state->observed_squares[i] = d * d;
            state->residual_squares[i] = (d - *y) * (d - *y);
        }
    VECTORISED for (int i = from; i < to; i++) {
        estimate[i - from] = (real)work->estimate[i];
        residual[i - from] = observed[i - from] - estimate[i - from];
    }
}

/* Process samples `from` to `to` of the current group. Their reference is in the history. */
INLINE void TYPED(run_group)(bcsm_kernel *kernel, const double *edges, const real *restrict observed,
                             real *restrict estimate, real *restrict residual, const int from,
                             const int to) {
    group_work work;
    bcsm_state *state = &kernel->state;
    const real *newest = TYPED(next_sample)(kernel) - from, *x = newest + 1 - kernel->padded;
    const int is_shadow = kernel->rule == BCSM_SHADOW;
    if (!is_shadow) TYPED(filter)(kernel->weights, x, kernel->padded, work.filtered);
    if (RARELY(kernel->references == 2)) {
        if (!is_shadow) TYPED(filter_second)(kernel, kernel->weights, x, work.filtered);
        TYPED(slide_both)(kernel, &work, newest, edges, from, to);
    } else {
        TYPED(slide_lags)(kernel, &work, newest, edges, from, to);
    }
    VECTORISED for (int i = from; i < to; i++)
        work.desired[i] = work.observed[i] = observed[i - from];
    const unsigned updated = is_shadow            ? TYPED(run_shadow)(kernel, &work, x, from, to)
                             : to - from == GROUP ? recurse_whole(kernel, &work)
                                                  : recurse_part(kernel, &work, from, to);
    TYPED(deliver)(state, &work, observed, estimate, residual, from, to);

    state->updated |= updated;
    state->updates += __builtin_popcount(updated);
    state->frames += to - from;
    kernel->head += to - from;
    if (to == GROUP) TYPED(finish_group)(kernel, x);
}

OUTLINE void TYPED(run_part)(bcsm_kernel *kernel, const double *edges, const real *observed,
                             real *estimate, real *residual, int from, int to) {
    TYPED(run_group)(kernel, edges, observed, estimate, residual, from, to);
}

/* Append as much of the reference as fits to the history, and return how much that is. */
INLINE size_t TYPED(remember)(bcsm_kernel *kernel, const real *restrict reference, size_t frames) {
    const int full = kernel->head == kernel->capacity;
    if (full) kernel->head = kernel->span;
    if (frames > kernel->capacity - kernel->head) frames = kernel->capacity - kernel->head;
    for (size_t c = 0; c < kernel->references; c++) {
        real *history = (real *)kernel->history + c * kernel->stride, *to = history + kernel->head;
        if (full)
            memcpy(history, history + kernel->capacity - kernel->span, kernel->span * sizeof(real));
        const bcsm_settings *set = &kernel->settings;
        const real offset = (real)(c ? set->second_reference_offset : set->reference_offset);
        const real *from = reference + c * kernel->hop;
        for (size_t n = 0; n < frames; n++) to[n] = from[n] - offset;
    }
    return frames;
}

OUTLINE void TYPED(run_block)(bcsm_kernel *kernel, const real *reference, const real *observed,
                              real *estimate, real *residual, size_t frames) {
    double edges[2 * EDGES_PER_REFERENCE] __attribute__((aligned(64)));
    for (size_t n = 0; n < frames;) {
        const size_t end = n + TYPED(remember)(kernel, reference + n, frames - n);
        const double *edge = NULL, *edges_end = NULL;
        for (; n < end; edge += GROUP) {
            const int from = kernel->state.frames % GROUP;
            const int to = end - n < (size_t)(GROUP - from) ? from + (int)(end - n) : GROUP;
            if (edge == edges_end) {
                size_t groups = (from + end - n + GROUP - 1) / GROUP;
                if (groups > EDGE_GROUPS) groups = EDGE_GROUPS;
                for (size_t c = 0; c < kernel->references; c++)
                    TYPED(find_edges)(TYPED(next_sample)(kernel) + c * kernel->stride - from,
                                      kernel->taps, groups, edges + c * EDGES_PER_REFERENCE);
                edge = edges, edges_end = edges + groups * GROUP;
            }
            if (to - from == GROUP)
                TYPED(run_group)(kernel, edge, observed + n, estimate + n, residual + n, 0, GROUP);
            else
                TYPED(run_part)(kernel, edge, observed + n, estimate + n, residual + n, from, to);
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

/* Returns how many samples were bad. */
INLINE lane_index TYPED(copy_good)(const real *samples, size_t step, real *clean, size_t frames) {
    const real limit = (real)BCSM_SAMPLE_LIMIT;
    lane_index bad = 0;
    for (size_t n = 0; n < frames; n++) {
        const real sample = samples[n * step];
        const int good = (sample <= limit) & (sample >= -limit);
        clean[n] = good ? sample : 0;
        bad += !good;
    }
    return bad;
}

OUTLINE void TYPED(admit)(bcsm_kernel *kernel, const void *samples, size_t step, void *clean,
                          size_t frames) {
    kernel->state.bad_samples += step == 1 ? TYPED(copy_good)(samples, 1, clean, frames)
                                           : TYPED(copy_good)(samples, step, clean, frames);
}
