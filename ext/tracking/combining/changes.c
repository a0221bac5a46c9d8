#include "changes.h"

#define ERROR_SECONDS 0.25
#define MATCH_SECONDS 0.1
/* How long a misfit must last. A jump is sought at once if the weights had been working. */
#define DISPLACED_SECONDS 0.15
#define OUTDONE_SECONDS 0.6
/* A pause clears no doubt unless it is longer than this. */
#define PAUSE_SECONDS 1.0
/* Ratios of the solved weights' error to another's: for doubt, 3 dB, and for an alarm, 6 dB. */
#define DOUBTED 2.0
#define OUTDONE 4.0
/* A smaller shortfall in `match` may be chance. */
#define CLEAR_SHORTFALL 0.1
/* The gain takes up to this many hops to fall to zero. */
#define GAIN_HOPS 3

static void follow_errors(bcsm_changes *self, const bcsm_products *hop, double gain,
                          double kalman_error, double seconds) {
    follow_mean(&self->observed_power, hop->dd, seconds, ERROR_SECONDS);
    follow_mean(&self->solved_error, bcsm_error(hop, 1, 0), seconds, ERROR_SECONDS);
    follow_mean(&self->scaled_error, bcsm_error(hop, gain, 0), seconds, ERROR_SECONDS);
    follow_mean(&self->kalman_error, kalman_error, seconds, ERROR_SECONDS);
    const double faded = self->foreseen_error * exp(-seconds / PAUSE_SECONDS);
    self->foreseen_error = larger(hop->misalignment, faded);

    /* The differences of white noise have twice its power, and of most other noise less. */
    const double signal = larger(hop->differenced_ss - 2 * hop->noise_ss, 0);
    const double total = hop->differenced_dd + hop->differenced_ss + BCSM_TINY;
    follow_mean(&self->match, hop->differenced_ds / total, seconds, MATCH_SECONDS);
    follow_mean(&self->full_match, signal / total, seconds, MATCH_SECONDS);
}

/* The running means take a while to show that the echo has gone, so its absence is dated back. */
static void follow_absence(bcsm_changes *self, const bcsm_situation *at) {
    if (at->gain && self->absence.is_absent) {
        bcsm_restart_changes(self, at->now, 1);
    } else if (!at->gain && self->is_proven && !self->absence.is_absent) {
        const double fitted = (double)self->fitted_until - DISPLACED_SECONDS * at->samplerate;
        const double since = larger(smaller(fitted, (double)at->now - GAIN_HOPS * at->hop), 0);
        self->absence =
            (bcsm_absence){.is_absent = 1, .since = (int64_t)since, .wholly_since = at->now};
    }
}

/* How many times this error the solved weights leave. What they usually leave, or are expected to,
 * is no sign of a change. */
static double behind(const bcsm_changes *self, double error, double usual) {
    return self->solved_error / (larger(error, usual) + 2 * self->foreseen_error + BCSM_TINY);
}

void bcsm_detect_changes(bcsm_changes *self, const bcsm_products *hop, const bcsm_situation *at) {
    const double gain = at->gain, rate = at->samplerate, usual = at->usual_error;
    /* The noise is known only roughly, which must not favour weights that have fitted it. */
    const double kalman_error = bcsm_error(hop, 0, 1) + bcsm_passed_noise(hop, -1, 1) / 2;
    follow_errors(self, hop, gain, kalman_error, at->hop / rate);
    follow_absence(self, at);
    self->alarm = (bcsm_alarm){0};

    const double half = self->observed_power / 2;
    const int fits = self->full_match - self->match < larger(self->full_match / 2, CLEAR_SHORTFALL);
    const int works = fits && self->solved_error < half;
    const int lacks_echo = !fits && self->solved_error > 2 * usual + self->foreseen_error;
    self->has_worked = self->has_worked || works;
    self->is_proven = self->is_proven || (works && gain > 0);

    const double behind_scaled = behind(self, self->scaled_error, usual);
    const double behind_kalman = behind(self, self->kalman_error, usual);
    const double seconds = (double)(at->now - self->fitted_until) / rate;
    const int stepped = self->has_worked && gain > 0 && behind_scaled > DOUBTED;
    self->gain_in_doubt = stepped && seconds < PAUSE_SECONDS;
    if (!at->has_solved || !(lacks_echo || larger(behind_scaled, behind_kalman) > DOUBTED)) {
        if (works || !self->is_doubted ||
            (double)(at->now - self->doubted_until) > PAUSE_SECONDS * rate)
            self->fitted_until = at->now, self->is_doubted = 0;
        return;
    }
    self->is_doubted = 1, self->doubted_until = at->now;
    if (!self->has_worked && (double)at->solved_frames < rate) return; /* it is still being found */

    const int lasts = seconds > OUTDONE_SECONDS;
    /* The Kalman filter must be ahead now, and not only before the echo stopped. One that is being
     * taught by the kernel has found no path that holds still. */
    const int path_changed = lasts && behind_kalman > OUTDONE && self->kalman_error < half &&
                        kalman_error < hop->dd / 2 && !at->kernel_leads;
    const int scaled = lasts && gain != 0 && gain != 1 && behind_scaled > OUTDONE &&
                       self->scaled_error < smaller(half, DOUBTED * self->kalman_error);
    if (path_changed || scaled || (lacks_echo && (self->has_worked || seconds > DISPLACED_SECONDS)))
        self->alarm = (bcsm_alarm){.is_raised = 1,
                                   .since = self->fitted_until,
                                   .lacks_echo = lacks_echo,
                                   .path_changed = path_changed,
                                   .was_working = self->has_worked,
                                   .gain = scaled ? gain : 0};
}

void bcsm_clear_doubt(bcsm_changes *self, int64_t frame) {
    const double least =
        smaller(self->solved_error, smaller(self->scaled_error, self->kalman_error));
    self->solved_error = self->scaled_error = least;
    self->match = self->full_match = self->foreseen_error = 0;
    self->fitted_until = frame, self->is_doubted = 0;
    self->alarm = (bcsm_alarm){0};
}

void bcsm_restart_changes(bcsm_changes *self, int64_t frame, int is_proven) {
    bcsm_clear_doubt(self, frame);
    self->is_proven = is_proven, self->absence = (bcsm_absence){0};
}

void bcsm_doubt_afresh(bcsm_changes *self) {
    self->has_worked = 0;
    self->solved_error = self->scaled_error = self->kalman_error = self->observed_power;
}
