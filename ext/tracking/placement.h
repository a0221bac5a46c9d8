/* Puts the tracker's taps on the path, and keeps them there as paths come and the delay slides. */
#ifndef BCSM_PLACEMENT_H
#define BCSM_PLACEMENT_H

#include "filter.h"

static inline int bcsm_tracks(const bcsm_filter *self) { return self->options.most_taps > 0; }
static inline int bcsm_steers(const bcsm_filter *self) {
    return bcsm_tracks(self) && self->kernel->rule == BCSM_SHADOW;
}

static inline int64_t bcsm_start_of_hop(const bcsm_filter *self) {
    const int64_t frames = self->kernel->state.frames;
    return frames - frames % (int64_t)self->kernel->hop;
}

static inline void bcsm_finish_task(bcsm_filter *self) {
    bcsm_kalman_work(&self->kalman, self->kernel->hop);
}

/* These four are described in bcsm_filter_routines. */
void bcsm_start(bcsm_filter *, const bcsm_path *);
void bcsm_install(bcsm_filter *, const bcsm_path *);
void bcsm_set_adapting(bcsm_filter *, int adapting);
void bcsm_break_off(bcsm_filter *);

/* Begin to rebuild the Kalman filter from `frame` on. The last two are as in bcsm_origin. */
void bcsm_rebuild(bcsm_filter *, int64_t frame, int keeps_weights, int64_t shift);

/* Make a shadow's estimate exactly the convolution with the weights, from the next sample on. With
 * `restarts`, the shadow's own weights start again from them. */
void bcsm_settle(bcsm_filter *, int restarts);

/* At the end of a hop: a path that slides past lag 0 loses its first taps, or gets them back. */
void bcsm_follow_slide(bcsm_filter *, int64_t now);

#endif
