/* What the kernel gets from the tracker on each hop.
 *
 * A shadow gets the foreground filter, and settings for its own recursion. It runs the head of a
 * long filter. The taps beyond act only on past samples, so their share, the tail, is known ahead.
 * Any other kernel keeps its own weights, and is only moved to where the path is.
 */
#ifndef BCSM_HANDOVER_H
#define BCSM_HANDOVER_H

#include "filter.h"

/* The delay model of the first tap that is run. Taps are spaced on the observed signal's clock. */
static inline bcsm_delay_model bcsm_first_tap(const bcsm_tracker *tracker) {
    bcsm_delay_model model = tracker->path.model;
    model.lag += (double)tracker->skipped * (1 - model.slope);
    return model;
}

/* DC that is in the observed signal alone is no echo, and stays in the residual. */
static inline double bcsm_estimate_offset(const bcsm_tracker *tracker) {
    const int is_echo = tracker->reference_offset.value || tracker->second_offset.value;
    return is_echo ? tracker->residual_offset.value : 0;
}

/* Steer a shadow for the hop that begins at `frame`, after the first steps of the task. */
void bcsm_steer_shadow(bcsm_filter *, int64_t frame);

/* If the shadow has led for long enough, begin the Kalman filter's task of adopting its weights. */
void bcsm_teach_kalman(bcsm_filter *, int64_t frame);

/* Give a frozen shadow its tail. */
void bcsm_send_tail(bcsm_filter *);

/* Give a shadow the foreground exactly as it stands, for the rest of the hop that began at `frame`.
 * The Kalman filter's task must be finished. With `restarts`, the shadow takes those weights too. */
void bcsm_settle_shadow(bcsm_filter *, int64_t frame, int restarts);

/* Move any other kernel's taps to where the path is at this frame. */
void bcsm_move_kernel(bcsm_filter *, int64_t frame);

#endif
