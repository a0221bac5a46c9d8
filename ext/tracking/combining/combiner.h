/* The combiner: a gain g on the solved weights, and the Kalman filter's share a beside them.
 *
 * With s and k the two estimates of the observed signal d, the foreground filter's is
 *
 *     f = g·s + a·(k − g·s)
 *
 * The kernel takes its share in the same way, but from sample to sample, in output.c.
 * docs/steering.md has the equations, and tests/tracking/plain_combiner.py is their plain twin.
 */
#ifndef BCSM_COMBINER_H
#define BCSM_COMBINER_H

#include "tracking/kalman/products.h"

typedef struct {
    double gain, kalman_share;       /* g and a */
    double mean_gain, gain_variance; /* a scalar Kalman filter's g, before it is rounded to 0 or 1 */
    double run_score;                /* its recent innovations together, in standard deviations */
    double unexplained;              /* the recent power of what no gain on s takes out of d */
    double covariance, spread;       /* weighted means of (d − g·s)(k − g·s) and of (k − g·s)² */
    double hop_error, error, error_floor; /* the power of d − f: in the last hop, mean and least */
    double observed_power;
    double passed_noise;  /* the reference's noise in f; believed only while the path is steady */
    double kalman_excess; /* the Kalman filter's recent error, less the most that it may have */
} bcsm_combiner;

/* The factor on the solved weights. That on the Kalman filter's is `kalman_share`. */
static inline double bcsm_solved_factor(const bcsm_combiner *combiner) {
    return (1 - combiner->kalman_share) * combiner->gain;
}

/* Whether the solved weights fit as they are, so that the path is not moving. */
static inline int bcsm_is_steady(const bcsm_combiner *combiner) {
    return combiner->gain == 1 && combiner->kalman_share < 0.5;
}

/* Take a hop. Returns whether the Kalman filter is so far behind that it should take g·s. */
int bcsm_combine(bcsm_combiner *, const bcsm_products *, double hop_seconds);

/* The solved weights are known to fit: they were given, or have followed a jump. */
void bcsm_trust_solved(bcsm_combiner *);

/* The old solved weights were about `projection` times the new; 0 if either are none. */
void bcsm_project_gain(bcsm_combiner *, double projection);

#endif
