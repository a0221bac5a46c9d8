/* What is added to the kernel's own output: the tail of a long filter, which the caller computes
 * ahead, and the fade that hides a change of weights. All of it is float64. */
#ifndef BCSM_TAIL_H
#define BCSM_TAIL_H

#include <string.h>

#include "kernel.h"

/* Without a tail, its last value falls by a factor of e in 50 samples. */
#define BCSM_TAIL_DECAY 0.98
#define BCSM_FADE_FRAMES 48

/* The hop that holds this frame. They count from 1, so that 0 can mean none. */
static inline int64_t bcsm_hop_number(const bcsm_kernel *kernel, int64_t frame) {
    return frame / (int64_t)kernel->hop + 1;
}

static inline double *bcsm_tail_row(const bcsm_kernel *kernel, int64_t number) {
    return kernel->tails + (size_t)(number % BCSM_TAIL_HOPS) * kernel->hop;
}

/* Store one hop's tail, with zero in place of each bad sample. A hop that has passed is ignored.
 * Returns 0 if the hop is too far ahead for the ring. */
static inline int bcsm_load_tail(bcsm_kernel *kernel, int64_t frame, const double *samples) {
    bcsm_state *state = &kernel->state;
    const int64_t number = bcsm_hop_number(kernel, frame);
    const int64_t ahead = number - bcsm_hop_number(kernel, state->frames);
    if (ahead >= BCSM_TAIL_HOPS) return 0;
    if (ahead < 0) return 1;
    kernel->routines->admit_tail(samples, bcsm_tail_row(kernel, number), kernel->hop);
    state->tail_hops[number % BCSM_TAIL_HOPS] = number;
    if (!state->first_tail_hop || number < state->first_tail_hop) state->first_tail_hop = number;
    return 1;
}

static inline void bcsm_drop_tail(bcsm_kernel *kernel) {
    bcsm_state *state = &kernel->state;
    memset(kernel->tails, 0, BCSM_TAIL_HOPS * kernel->hop * sizeof(double));
    memset(state->tail_hops, 0, sizeof state->tail_hops);
    state->first_tail_hop = 0;
    state->last_tail = 0;
}

/* Write the tail of the next `frames` samples. */
static inline void bcsm_take_tail(bcsm_kernel *kernel, double *tail, size_t frames) {
    bcsm_state *state = &kernel->state;
    for (size_t done = 0, count; done < frames; done += count) {
        const int64_t frame = state->frames + (int64_t)done;
        /* A division for every group would show in a short filter's time. */
        if ((uint64_t)(frame - (kernel->hop_number - 1) * (int64_t)kernel->hop) >= kernel->hop)
            kernel->hop_number = bcsm_hop_number(kernel, frame);
        const int64_t number = kernel->hop_number;
        const size_t left = (size_t)(number * (int64_t)kernel->hop - frame);
        count = frames - done < left ? frames - done : left;

        if (state->tail_hops[number % BCSM_TAIL_HOPS] == number) {
            const double *stored = bcsm_tail_row(kernel, number) + kernel->hop - left;
            if (count == BCSM_GROUP) memcpy(tail + done, stored, BCSM_GROUP * sizeof(double));
            else memcpy(tail + done, stored, count * sizeof(double));
            state->last_tail = stored[count - 1];
            continue;
        }
        for (size_t n = 0; n < count; n++) tail[done + n] = state->last_tail *= BCSM_TAIL_DECAY;
        if (state->first_tail_hop && number >= state->first_tail_hop &&
            number != state->stalled_hop) {
            state->stalled_hop = number;
            state->stalls++;
        }
    }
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
