#include "combiner.h"

/* The variance by which the gain is taken to wander in a second: 5% of its amplitude. */
#define GAIN_WANDER 0.0025
/* Audio gives about one independent look at a gain in this many seconds. */
#define AVERAGE_SECONDS 0.008
#define TALKER_SECONDS 0.08
#define RUN_SECONDS 0.2
/* In standard deviations: an innovation that is a step in gain, a gain that is not 1, and not 0. */
#define STEP 4.0
#define NOT_ONE 1.5
#define NOT_ZERO 3.0
/* The reference's noise is known only roughly, and to within these shares of itself it may not
 * move the gain, or favour the Kalman filter's biased weights. */
#define NOISE_ERROR_IN_GAIN 2.0
#define NOISE_DOUBT_IN_SHARE 1.0

#define SHARE_SECONDS 0.5
/* The standard error of the share's regression, at a `spread` of 1. */
#define CHANCE 0.015
/* Least squares on a few hops scatters, so shares beyond these are taken as none or all. With no
 * solved weights in use, the Kalman filter must do better than what its fit to a talker gives. */
#define LEAST_SHARE 0.05
#define LEAST_SHARE_ALONE 0.4
#define MOST_SHARE 0.95
/* No hop counts for more than one in which the better estimate is 13 dB ahead. */
#define LEAST_ERROR_SHARE 0.05

#define ERROR_SECONDS 0.1
/* The Kalman filter is lost when, over these seconds, its error is more than this many times the
 * solved weights', and this share of d besides. */
#define LOST_SECONDS 0.05
#define LOST 2.0
#define LOST_SHARE 0.3
/* The floor of the error rises by a factor of e in this many seconds. */
#define FLOOR_SECONDS 0.2

/* Exactly 0 leaves a talker untouched, and exactly 1 keeps the weights unbiased. */
static void round_gain(bcsm_combiner *self) {
    const double deviation = sqrt(self->gain_variance), departure = fabs(self->mean_gain - 1);
    const int stays_on = self->gain && departure <= NOT_ZERO * deviation;
    if (self->mean_gain <= NOT_ZERO * deviation && !stays_on) self->gain = 0;
    else self->gain = departure <= NOT_ONE * deviation ? 1 : larger(self->mean_gain, 0);
}

/* Each hop measures g as Σds / Σss, the less surely the more of d that leaves. */
static void update_gain(bcsm_combiner *self, const bcsm_products *hop, double seconds) {
    self->gain_variance += GAIN_WANDER * seconds;
    const double signal = hop->ss - hop->noise_ss;
    if (!(signal > BCSM_TINY)) return;
    const double measured = hop->ds / signal, averages = seconds / AVERAGE_SECONDS;

    /* A talker who cancels the echo for one hop has not gone, so the last hops count too. */
    const double left = larger(hop->dd - hop->ds * (hop->ds / hop->ss), 0);
    follow_mean(&self->unexplained, left, seconds, TALKER_SECONDS);
    const double unexplained = larger(left, self->unexplained) + self->error_floor;
    const double noise_error = NOISE_ERROR_IN_GAIN * hop->noise_ss / signal;
    /* A true gain is the same in the differenced signals, and a chance fit of a note is not. */
    const double differenced = hop->differenced_ss - 2 * hop->noise_ss;
    const double apart =
        differenced > BCSM_TINY ? (hop->differenced_ds / differenced - measured) / 2 : 0;
    const double misalignment = hop->misalignment * self->gain * self->gain;
    const double variance =
        (unexplained / averages + misalignment) / signal + noise_error * noise_error + apart * apart + 1e-8;

    const double innovation = measured - self->mean_gain;
    const double score = innovation / sqrt(self->gain_variance + variance);
    /* Beside a talker no one hop shows a step, but a run of them does. */
    const double kept = exp(-seconds / RUN_SECONDS);
    self->run_score = kept * self->run_score + sqrt(1 - kept * kept) * score;
    if (!(fabs(self->run_score) <= STEP && fabs(score) <= STEP)) {
        self->gain_variance += innovation * innovation;
        self->run_score = 0;
    }
    const double weight = self->gain_variance / (self->gain_variance + variance);
    if (!(weight > 0)) return; /* wild signals have made it NaN */
    self->mean_gain += weight * innovation;
    self->gain_variance *= 1 - weight;
}

/* Weighted least squares. Quiet hops count most, since a talker drowns the difference. */
static void update_share(bcsm_combiner *self, const bcsm_products *hop, double seconds) {
    const double g = self->gain, solved = bcsm_error(hop, g, 0), kalman = bcsm_error(hop, 0, 1);
    const double noise = bcsm_passed_noise(hop, -g, 1);
    const double cross_noise = g * (hop->noise_sk - g * hop->noise_ss);
    const double difference = larger(hop->kk - 2 * g * hop->sk + g * g * hop->ss - noise, 0);
    const double covariance =
        (solved - kalman + difference) / 2 - NOISE_DOUBT_IN_SHARE * fabs(cross_noise);
    const double spread = difference + NOISE_DOUBT_IN_SHARE * noise;
    const double error = larger(smaller(solved, kalman), 0) + self->error / 2 +
                         LEAST_ERROR_SHARE * spread + BCSM_TINY;
    follow_mean(&self->covariance, covariance / error, seconds, SHARE_SECONDS);
    follow_mean(&self->spread, spread / error, seconds, SHARE_SECONDS);

    const double share = (self->covariance - CHANCE * sqrt(self->spread)) / (self->spread + 1e-3);
    const double least = g ? LEAST_SHARE : LEAST_SHARE_ALONE;
    self->kalman_share = clamped((share - least) / (MOST_SHARE - least), 0, 1);
}

static int kalman_is_lost(bcsm_combiner *self, const bcsm_products *hop, double seconds) {
    const double solved =
        larger(bcsm_error(hop, self->gain, 0), 0) + bcsm_passed_noise(hop, self->gain, 0) / 2;
    const double excess = larger(bcsm_error(hop, 0, 1), 0) - LOST * solved - LOST_SHARE * hop->dd;
    follow_mean(&self->kalman_excess, excess, seconds, LOST_SECONDS);
    if (!(self->kalman_excess > 0)) return 0;
    self->kalman_excess = -solved - LOST_SHARE * hop->dd;
    return 1;
}

int bcsm_combine(bcsm_combiner *self, const bcsm_products *hop, double seconds) {
    const double solved = bcsm_solved_factor(self), kalman = self->kalman_share;
    self->hop_error =
        larger(bcsm_error(hop, solved, kalman) + bcsm_passed_noise(hop, solved, kalman), 0);
    follow_mean(&self->error, self->hop_error, seconds, ERROR_SECONDS);
    follow_mean(&self->observed_power, hop->dd, seconds, ERROR_SECONDS);
    const double risen = self->error_floor * exp(seconds / FLOOR_SECONDS);
    /* Digital silence has no floor. */
    if (hop->dd) self->error_floor = risen ? smaller(self->hop_error, risen) : self->hop_error;

    update_gain(self, hop, seconds);
    round_gain(self);
    update_share(self, hop, seconds);
    const double passed = bcsm_passed_noise(hop, bcsm_solved_factor(self), self->kalman_share);
    self->passed_noise = bcsm_is_steady(self) ? passed : 0;
    return kalman_is_lost(self, hop, seconds);
}

void bcsm_trust_solved(bcsm_combiner *self) {
    self->gain = self->mean_gain = 1, self->gain_variance = 0.01;
    self->kalman_share = self->covariance = 0;
}

void bcsm_project_gain(bcsm_combiner *self, double projection) {
    if (!projection) {
        if (self->gain) self->kalman_share = 1, self->covariance = self->spread;
        self->gain = 0;
    }
    self->mean_gain *= projection;
    self->gain_variance += (self->mean_gain - 1) * (self->mean_gain - 1);
    round_gain(self);
}
