/* What is added to the kernel's own output: the tail of a long filter, which the caller computes
 * ahead, and the fade that hides a change of weights. All of it is float64. */
#ifndef BCSM_TAIL_H
#define BCSM_TAIL_H

#include "kernel.h"

#define BCSM_FADE_FRAMES 48

/* Store the tail of the hop in progress, with zero in place of each bad sample. */
static inline void bcsm_load_tail(bcsm_kernel *kernel, const double *samples) {
    kernel->routines->admit_tail(samples, kernel->tail, kernel->hop);
}

/* The tail from the first sample of the current group on. */
static inline const double *bcsm_tail_of_group(const bcsm_kernel *kernel) {
    return kernel->tail + ((size_t)kernel->state.frames & (kernel->hop - BCSM_GROUP));
}

/* The fade's value at the latest sample. It falls in a straight line. */
static inline double bcsm_fade(const bcsm_state *state) {
    return state->fade * ((double)state->fade_left * (1.0 / BCSM_FADE_FRAMES));
}

/* Fade `step` out, together with what is left of an earlier one. */
static inline void bcsm_start_fade(bcsm_state *state, double step) {
    state->fade = bcsm_fade(state) + step;
    state->fade_left = BCSM_FADE_FRAMES;
}

/* Add the fade of the next `frames` samples. */
static inline void bcsm_add_fade(bcsm_state *state, double *samples, size_t frames) {
    for (size_t n = 0; n < frames && state->fade_left > 0; n++) {
        state->fade_left--;
        samples[n] += bcsm_fade(state);
    }
}

#endif
