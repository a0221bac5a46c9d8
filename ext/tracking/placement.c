#include "placement.h"

#include "handover.h"

/* Taps before lag 0 cannot be run. As they slide, some more are left out so as not to move often. */
#define SLACK 24

/* Whether the taps that are run still suit a path at this lag. */
static int can_run(const bcsm_tracker *tracker, double lag) {
    const double first = lag + (double)tracker->skipped;
    return first >= -0.5 && (!tracker->skipped || first <= 2 * SLACK);
}

/* Choose the taps to leave out, and return how many more they are. */
static int64_t skip_taps(bcsm_tracker *tracker, int64_t frame) {
    const double lag = bcsm_lag_at(tracker->path.model, (double)frame);
    const int64_t before = tracker->skipped;
    if (can_run(tracker, lag)) return 0;
    tracker->skipped = (int64_t)larger(rint(-lag), 0);
    if (tracker->skipped && tracker->path.onset > tracker->skipped + 4 * SLACK)
        tracker->skipped += SLACK;
    return tracker->skipped - before;
}

void bcsm_rebuild(bcsm_filter *self, int64_t frame, int keeps_weights, int64_t shift) {
    const bcsm_tracker *tracker = &self->tracker;
    const bcsm_origin origin = {
        .model = bcsm_first_tap(tracker),
        .frame = frame,
        .offsets = {tracker->reference_offset.value, tracker->second_offset.value},
        .observed_power = tracker->observed_power,
        .keeps_weights = keeps_weights,
        .shift = shift,
    };
    bcsm_kalman_rebuild(&self->kalman, (size_t)tracker->path.taps, &origin);
}

/* Put the taps that are run into the Kalman filter's solved weights. */
static void place_solved(bcsm_filter *self) {
    const bcsm_kalman *kalman = &self->kalman;
    const size_t taps = (size_t)self->tracker.path.taps;
    for (size_t c = 0; c < kalman->references; c++)
        bcsm_rewindow(self->path_weights + c * kalman->most_taps, taps, self->tracker.skipped,
                      kalman->solved + c * kalman->most_taps, taps);
    self->solved_edition++;
}

/* Copy a path in. The Kalman filter's task must be finished. */
static void store(bcsm_filter *self, const bcsm_path *path) {
    const bcsm_kalman *kalman = &self->kalman;
    const size_t taps = (size_t)path->facts.taps, used = kalman->hop + 1;
    self->tracker.path = path->facts;
    for (size_t c = 0; c < kalman->references; c++) {
        memcpy(self->path_weights + c * kalman->most_taps, path->weights + c * taps,
               taps * sizeof(double));
        memcpy(kalman->noise + c * kalman->bins, path->noise + c * used, used * sizeof(double));
        memcpy(kalman->solved_variance + c * kalman->bins, path->solved_variance + c * used,
               used * sizeof(double));
    }
}

/* Whether a path of the same length has other weights. If so, the old are about `projection` times
 * the new. */
static int has_other_weights(const bcsm_filter *self, const bcsm_path *path, double *projection) {
    const size_t taps = (size_t)path->facts.taps;
    double cross = 0, energy = 0;
    int differs = 0;
    for (size_t c = 0; c < self->kalman.references; c++) {
        const double *old = self->path_weights + c * self->kalman.most_taps,
                     *new = path->weights + c * taps;
        differs |= memcmp(old, new, taps * sizeof(double)) != 0;
        SIMD(reduction(+ : cross, energy))
        for (size_t k = (size_t)self->tracker.skipped; k < taps; k++) {
            cross += old[k] * new[k];
            energy += new[k] * new[k];
        }
    }
    *projection = cross / (energy + BCSM_TINY);
    return differs;
}

/* Go on with other solved weights for the same taps. */
static void replace_solved(bcsm_filter *self, const bcsm_path_facts *old, double projection) {
    bcsm_tracker *tracker = &self->tracker;
    const bcsm_path_facts *new = &tracker->path;
    place_solved(self);
    bcsm_kalman_replace_solved(&self->kalman);
    if (!new->has_solved || !old->has_solved) return;
    bcsm_project_gain(&tracker->combiner, projection);
    /* Weights from the same sums inherit the doubt of those before them. */
    const int same_sums =
        new->first_frame == old->first_frame && new->solved_frames != old->solved_frames;
    if (new->solved_frames < old->solved_frames)
        bcsm_restart_changes(&tracker->changes, bcsm_start_of_hop(self), 0);
    else if (!tracker->changes.is_doubted || !same_sums)
        bcsm_clear_doubt(&tracker->changes, bcsm_start_of_hop(self));
}

void bcsm_settle(bcsm_filter *self, int restarts) {
    if (!bcsm_steers(self)) return;
    bcsm_finish_task(self);
    bcsm_kalman_begin(&self->kalman, BCSM_CUT, 0, 0);
    bcsm_finish_task(self);
    bcsm_settle_shadow(self, bcsm_start_of_hop(self), restarts);
}

void bcsm_install(bcsm_filter *self, const bcsm_path *path) {
    bcsm_tracker *tracker = &self->tracker;
    const bcsm_path_facts old = tracker->path, *new = &path->facts;
    const int64_t frame = bcsm_start_of_hop(self);
    const double lag = bcsm_lag_at(new->model, (double)frame);
    const double moved = lag - bcsm_lag_at(old.model, (double)frame);
    bcsm_finish_task(self);
    if (new->taps != old.taps || fabs(moved) > 0.5 || old.stands_in || !can_run(tracker, lag)) {
        store(self, path);
        const int64_t shift = (int64_t)rint(moved) + skip_taps(tracker, frame);
        place_solved(self);
        /* The Kalman filter's weights stay at their lags, unless the path has jumped. */
        bcsm_rebuild(self, frame, !new->has_jumped, shift);
    } else {
        double projection;
        const int is_other = has_other_weights(self, path, &projection);
        store(self, path);
        bcsm_kalman_scale_variances(&self->kalman);
        if (is_other) replace_solved(self, &old, projection);
    }

    const int has_just_jumped = new->has_jumped && !old.has_jumped;
    /* In samples. How the old weights fitted at another slope says nothing of the new ones. */
    const double slide = (new->model.slope - old.model.slope) * (double)new->solved_frames;
    if (has_just_jumped) {
        bcsm_trust_solved(&tracker->combiner);
        bcsm_restart_changes(&tracker->changes, frame, 1);
    } else if (new->has_solved != old.has_solved || fabs(slide) > 0.5) {
        bcsm_project_gain(&tracker->combiner, 0);
        bcsm_restart_changes(&tracker->changes, frame, 0);
    }
    if (!bcsm_steers(self)) bcsm_move_kernel(self, frame);
    /* Until a jump is followed no echo is removed, so that is not spread over a hop. */
    if (has_just_jumped || !self->kernel->adapting) bcsm_settle(self, 0);
}

void bcsm_start(bcsm_filter *self, const bcsm_path *path) {
    bcsm_tracker *tracker = &self->tracker;
    const int64_t frame = bcsm_start_of_hop(self);
    *tracker = (bcsm_tracker){
        .adapted_until = frame,
        .reference_offset = tracker->reference_offset,
        .second_offset = tracker->second_offset,
        .residual_offset = tracker->residual_offset,
        .observed_power = tracker->observed_power,
        .combiner.gain_variance = 1,
        .changes.fitted_until = frame,
        .handover.noise_var = path->facts.white_noise,
    };
    self->past.end = frame;
    if (path->facts.has_solved)
        bcsm_trust_solved(&tracker->combiner), tracker->changes.is_proven = 1;
    store(self, path);
    skip_taps(tracker, frame);
    place_solved(self);
    bcsm_rebuild(self, frame, 0, 0);
    bcsm_settle(self, 1);
}

void bcsm_set_adapting(bcsm_filter *self, int adapting) {
    if (adapting == self->kernel->adapting) return;
    self->kernel->adapting = adapting;
    if (!adapting) {
        bcsm_settle(self, 0);
    } else if (bcsm_tracks(self) && self->tracker.path.model.slope &&
               self->tracker.adapted_until != bcsm_start_of_hop(self)) {
        /* The lag stood still while the filter was frozen. */
        bcsm_finish_task(self);
        bcsm_rebuild(self, bcsm_start_of_hop(self), 1, 0);
    }
}

void bcsm_break_off(bcsm_filter *self) {
    bcsm_finish_task(self);
    memset(self->past.rows, 0, (self->kernel->references + 1) * self->past.length * sizeof(float));
    bcsm_doubt_afresh(&self->tracker.changes);
    bcsm_rebuild(self, bcsm_start_of_hop(self), 1, 0);
    bcsm_settle(self, 0);
}

void bcsm_follow_slide(bcsm_filter *self, int64_t now) {
    const int64_t shift = skip_taps(&self->tracker, now);
    if (!shift) return;
    bcsm_finish_task(self);
    place_solved(self);
    bcsm_rebuild(self, now, 1, shift);
}
