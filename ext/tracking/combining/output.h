/* The output stage of `auto`. It chooses between the foreground filter and the shadow filter, and
 * guards the result. Both must act within milliseconds, which is sooner than the next hop.
 * docs/steering.md has the equations, and tests/plain_output.py is their plain twin. */
#ifndef BCSM_OUTPUT_H
#define BCSM_OUTPUT_H

#include <stdint.h>

/* Samples that share one pass over the weights. Groups start at multiples of this in the stream. */
#define BCSM_GROUP 16

/* One group of the observed signal, and of three estimates of it. */
typedef struct {
    double observed[BCSM_GROUP];
    double foreground[BCSM_GROUP];
    double shadow[BCSM_GROUP];
    double older[BCSM_GROUP]; /* by the shadow's weights of some milliseconds ago */
} bcsm_candidates;

/* The short-term power of a signal, and of its first difference. */
typedef struct {
    double power, difference_power, last_sample;
} bcsm_level;

typedef struct {
    bcsm_level observed, foreground_error, older_error;
    double mean_older_error; /* over about a hop, for the supervisor */
    double evidence;         /* that the shadow is ahead: a running mean of log ratios of powers */
    double shadow_share;     /* of the mixture: it ramps to 1 while the shadow leads, else to 0 */

    /* The mixture, before the guard. */
    double mixture_power, mixture_peak, mixture_error, last_error;
    /* The least foreground_error in this window and the one before (minimum statistics). */
    double least_error, earlier_least_error;
    int64_t window_frames;
    double least_lead, foreground_noise; /* as last given */

    /* The guard's quicker powers: of the observed signal, its difference, and the error's. */
    double instant_power, observed_difference, error_difference;
    double credit;   /* energy that the residual may still add to the observed signal's */
    double withheld; /* the share of the mixture that the guard holds back */
} bcsm_output;

/* Sample i of the estimate, before the guard. */
static inline double bcsm_mixture(const bcsm_output *output, const bcsm_candidates *candidates,
                                  int i) {
    const double share = output->shadow_share;
    return (1 - share) * candidates->foreground[i] + share * candidates->shadow[i];
}

/* Write samples `from` to `to` of a group's estimate. `offset` is DC that has been taken out of the
 * observed signal and belongs in the estimate. It is guarded with the rest. */
void bcsm_make_estimate(bcsm_output *, const bcsm_candidates *, double offset, double samplerate,
                        int from, int to, double *estimate);

/* After each whole group: follow the floor and the peak, and weigh the evidence.
 * The shadow leads while that is above `least_lead`.
 * `foreground_noise` is the power of the reference's noise in the foreground's estimate. */
void bcsm_judge_shadow(bcsm_output *, double least_lead, double foreground_noise, double samplerate);

/* Whether the shadow is so far behind that it should start again from the foreground. */
int bcsm_shadow_is_lost(const bcsm_output *);

/* Note that the shadow has been given the foreground's weights. */
void bcsm_forget_shadow(bcsm_output *);

/* The frames between snapshots of the shadow's weights: a whole number of groups. */
int64_t bcsm_snapshot_period(double samplerate);

#endif
