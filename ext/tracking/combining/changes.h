/* The change detector: it says when the solved weights have stopped describing the path, and how.
 *
 * It compares running powers of errors. A talker raises them all alike, and so is no change.
 * tests/tracking/plain_combiner.py has its plain twin.
 */
#ifndef BCSM_CHANGES_H
#define BCSM_CHANGES_H

#include <stdint.h>

#include "tracking/kalman/products.h"

/* What the last hop says against the solved weights. */
typedef struct {
    int64_t is_raised;
    int64_t since;     /* the last frame at which they fitted */
    int64_t lacks_echo; /* the observed signal no longer holds their echo */
    int64_t path_changed;   /* the Kalman filter predicts it far better than their error can explain */
    int64_t was_working;
    double gain; /* a factor on them that alone makes them fit again, or 0 */
} bcsm_alarm;

/* The echo of proven weights is missing, as when something is muted. */
typedef struct {
    int64_t is_absent;
    int64_t since;        /* the last frame at which they fitted */
    int64_t wholly_since; /* the frame at which the echo had gone, which is later if it faded */
} bcsm_absence;

typedef struct {
    /* Of the observed signal; and what is left of it by the solved weights, by those times the
     * combiner's gain, and by the Kalman filter. */
    double observed_power, solved_error, scaled_error, kalman_error;
    double foreseen_error;    /* the recent peak of what the solved weights' variance accounts for */
    double match, full_match; /* mean Σds and Σss of the differenced signals, over Σdd + Σss */
    int64_t fitted_until, is_doubted, doubted_until;
    int64_t has_worked;    /* some solved weights have fitted this stream */
    int64_t is_proven;     /* the present ones have, or were given */
    int64_t gain_in_doubt; /* it may just have stepped, so the last audio should not be used yet */
    bcsm_alarm alarm;
    bcsm_absence absence;
} bcsm_changes;

/* What else the detector needs to know of a hop. */
typedef struct {
    int64_t now; /* the frame at which it ends */
    double hop, samplerate;
    double gain; /* the combiner's */
    int kernel_leads, has_solved;
    int64_t solved_frames; /* the audio that the solved weights rest on */
    double usual_error;    /* the power that they usually leave */
} bcsm_situation;

void bcsm_detect_changes(bcsm_changes *, const bcsm_products *, const bcsm_situation *);

/* What was held against the solved weights does not count against their successors. */
void bcsm_clear_doubt(bcsm_changes *, int64_t frame);

/* The weights now describe another path, or the same one after a jump or a mute. */
void bcsm_restart_changes(bcsm_changes *, int64_t frame, int is_proven);

/* That the solved weights have worked so far says nothing of what comes next. */
void bcsm_doubt_afresh(bcsm_changes *);

#endif
