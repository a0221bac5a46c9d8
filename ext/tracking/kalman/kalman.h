/* A partitioned-block frequency-domain Kalman filter, run beside the solved weights.
 *
 * Partitions are one hop long, and spectra are of two hops. Each bin of each partition has a weight
 * W and a variance V, which is how wrong that weight is. The gain follows from V, so a talker slows
 * the filter by just as much as he should, and needs no detector. docs/steering.md has the
 * equations, and tests/tracking/plain_kalman.py is their plain twin.
 *
 * After each hop there is a task, such as to learn from it. Only the first few partitions do that
 * at once. The rest follow one by one during the next hop, so that no one block bears a long
 * filter's cost, and their share of the tail is therefore summed a hop earlier:
 *
 *   end of hop n      the first partitions learn from hop n, and complete the tail of hop n + 1
 *   during hop n + 1  the others learn from hop n, and sum their share of the tail of hop n + 2
 *
 * The steps of a task do not depend on when they run, so it may be finished early at any time.
 */
#ifndef BCSM_KALMAN_H
#define BCSM_KALMAN_H

#include "fft/fft.h"
#include "past.h"
#include "products.h"

/* The partitions that do their step at once. They hold most of a room's energy. */
enum { BCSM_PROMPT = 8 };

/* Signals are scaled by these units, so that float32 holds their squares. */
typedef struct {
    double reference_unit, observed_unit;
    double reference_level, observed_level; /* mean powers, in those units */
    double highest_gain;                    /* of the path, that the variance has allowed for */
    double growth, ceiling;                 /* as in bcsm_lesson */
    double noise_kk, noise_sk, noise_ss;    /* the sums of `pass_noise` for the hop in progress */
    int64_t taps, hops, turn, is_noisy;
} bcsm_kalman_state;

typedef enum {
    BCSM_LISTEN,  /* leave the weights as they are */
    BCSM_CUT,     /* cut each partition back to a hop's length */
    BCSM_LEARN,   /* from the last hop's error */
    BCSM_ADOPT,   /* take a mixture of the solved weights and its own, perhaps with a given head */
    BCSM_REBUILD, /* start again at another delay, length or scale */
} bcsm_task_kind;

/* Where a rebuilt filter starts from. */
typedef struct {
    bcsm_delay_model model;
    int64_t frame; /* at which its first hop begins */
    double offsets[2], observed_power;
    int keeps_weights; /* its own, and not the solved */
    int64_t shift;     /* the tap of its own that becomes the first */
} bcsm_origin;

typedef struct {
    bcsm_task_kind kind;
    size_t done, steps;
    int has_new_solved, has_head;
    float solved_factor, own_factor;
    bcsm_origin origin;
    size_t old_taps;
    double old_scale, old_energy; /* of the old weights: their factor to the new units, and w·w */
} bcsm_task;

/* Arrays have a row for each reference, with room for `most_taps` or `most_partitions`. */
typedef struct {
    const bcsm_passes *passes;
    const bcsm_fft *fft;
    const bcsm_past *past;
    size_t references, hop, bins, most_taps, most_partitions;
    double samplerate;

    double *solved;                 /* the solved weights, by tap */
    double *noise, *solved_variance;   /* by bin, as given: see bcsm_path */
    float *scaled_noise, *scaled_variance;
    float *weights, *solved_spectra, *variance; /* by partition */
    float *spectra;                 /* of the references, in a ring of as many hops as partitions */
    float *head;                    /* the first partition, by tap */
    float *windows;                 /* the references' last two hops, aligned and scaled */
    float *error_power;             /* ψ, by bin */
    /* Sums over the partitions, as the passes `filter` and `expect` write them. The first two hold
     * a spectrum for its own weights and then one for the solved. `tails` is for the hop after the
     * one in progress, and leaves out the first partitions. */
    float *estimates, *tails, *expected;

    float *error, *error_spectrum, *expected_error, *gain; /* of the last hop, for BCSM_LEARN */
    float *old_weights, *samples, *spectrum;
    void *fft_scratch;

    bcsm_kalman_state state;
    bcsm_task task;
} bcsm_kalman;

static inline size_t bcsm_partitions(const bcsm_kalman *kalman) {
    return ((size_t)kalman->state.taps + kalman->hop - 1) / kalman->hop;
}

/* The factor that turns scaled weights into true ones. */
static inline double bcsm_weight_unit(const bcsm_kalman *kalman) {
    return kalman->state.observed_unit / kalman->state.reference_unit;
}

/* Take the aligned references' hop from the second half of `windows`, where the caller has put it
 * unscaled, and compare the estimates of `observed`. The task must be finished. `offsets` are the
 * references' and then, as the third, the observed signal's. `powers` are the references' mean and
 * the observed signal's. A task must be begun next. */
bcsm_products bcsm_kalman_take(bcsm_kalman *, const float *observed, const double *offsets,
                               const double *powers);

/* The same for the tail's sake alone. */
void bcsm_kalman_listen(bcsm_kalman *, const double *offsets);

/* Whether signals of these powers are within the range that it was scaled for. */
int bcsm_kalman_holds(const bcsm_kalman *, const double *powers);

/* The hop's worth of samples that a mixture's later partitions add, after the one sample that they
 * would have ended the last hop with. Call it after the first steps of a task, or after all. */
void bcsm_kalman_tail(bcsm_kalman *, double solved, double own, double *tail);

/* A reference's first partition of a mixture, as a hop of taps. */
void bcsm_kalman_head(const bcsm_kalman *, size_t reference, double solved, double own,
                      double *head);

/* Begin a task. The factors are those of BCSM_ADOPT; BCSM_LEARN takes the solved weights' gain. */
void bcsm_kalman_begin(bcsm_kalman *, bcsm_task_kind, double solved, double own);

/* Begin to rebuild it with this many taps, for the solved weights that have been put in `solved`.
 * The last task must have been finished. */
void bcsm_kalman_rebuild(bcsm_kalman *, size_t taps, const bcsm_origin *);

/* Take up `solved`, in the course of a task. The last must have been finished before it was
 * written. */
void bcsm_kalman_replace_solved(bcsm_kalman *);

/* Take up `noise` and `solved_variance`. */
void bcsm_kalman_scale_variances(bcsm_kalman *);

/* Do the task as far as this many frames of the hop call for: from the first steps to all. */
void bcsm_kalman_work(bcsm_kalman *, size_t frames);

#endif
