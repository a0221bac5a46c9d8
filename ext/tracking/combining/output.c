#include "output.h"

#include "numbers.h"

/* Time constants of the powers, in seconds. */
#define INSTANT 0.001
#define QUICK 0.002
#define SHORT_TERM 0.004
#define ABOUT_A_HOP 0.02
#define PEAK_SECONDS 0.05
/* Seconds in each of the floor's two windows: together they hold a pause of most speech. */
#define FLOOR_WINDOW 0.5
/* Keeps ratios of silent signals finite. */
#define TINY 1e-200

/* The older weights are from one to two of these old, in seconds. Newer ones would predict a
 * talker, and much older ones would lag behind a path that moves. */
#define SNAPSHOT_SECONDS 0.004
#define EVIDENCE_SECONDS 0.3
/* No one group's log ratio counts for more than this, 43 dB. */
#define MOST_LEAD 10.0
/* A leading shadow that falls behind may be eating a talker, so that counts this many times. */
#define BEHIND_WEIGHT 1.5
/* The weight of the differenced signals in a log ratio. One note that a talker shares with the
 * reference can rule the plain powers, but seldom these too. */
#define DIFFERENCED 0.2
/* A talker adds to the residual and the observed signal alike, so a foreground that makes things
 * louder has met a new path. Its log ratio, from LEAST_HARM up to MOST_HARM, counts this much. */
#define HARM_WEIGHT 40.0
#define LEAST_HARM 0.1
#define MOST_HARM 3.0
/* A power under this many times the error's floor may be only noise, and is no evidence. */
#define ABOVE_FLOOR 10.0
/* Nor is one under this many times the reference's noise in the foreground's estimate. Biased
 * weights pass less of that, and must not win by it. */
#define ABOVE_PASSED_NOISE 4.0
#define CROSSFADE_SECONDS 0.002
/* The shadow is lost when its error is this many times the foreground's, 9 dB. */
#define LOST 8.0

/* In the long run the residual has at most this many times the observed energy, 0.6 dB. */
#define LOUDEST 1.15
/* The most credit, in seconds of the instant power: for any estimate, and for a trusted one. */
#define LEAST_CREDIT 0.0004
#define MOST_CREDIT 0.07
/* An estimate is not trusted while it raises the differenced power by this factor, 3 dB... */
#define DISTRUSTED 2.0
/* ...nor under this many times the error's floor, where it may be the reference's noise... */
#define CLEAR_OF_FLOOR 3.0
/* ...nor under this share of its recent peak, 25 dB, where it may be all error in the tail. */
#define UNDER_PEAK 0.003
#define RELEASE_SECONDS 0.0005
/* An error under this many times the short-term observed power is slight, 9 dB. */
#define SLIGHT 8.0
/* A step of over this many times the observed signal's usual one is a click. */
#define STEEPEST 2.5

/* The weight of the newest value in a running mean with this time constant. */
static double rate_for(double seconds, double per_second) { return 1 / (1 + seconds * per_second); }

static void follow(double *power, double sample, double rate) {
    *power += rate * (sample * sample - *power);
}

static void follow_level(bcsm_level *level, double sample, double rate) {
    follow(&level->power, sample, rate);
    follow(&level->difference_power, sample - level->last_sample, rate);
    level->last_sample = sample;
}

static double error_floor(const bcsm_output *output) {
    return smaller(output->least_error, output->earlier_least_error);
}

static int shadow_leads(const bcsm_output *output) { return output->evidence > output->least_lead; }

/* From 0 to 1. A talker and an echo can cancel each other for a moment, and the right residual is
 * then the louder. The guard lets that pass only as far as the estimate is likely to be right. */
static double trust(const bcsm_output *output) {
    const double noise = larger(error_floor(output), output->foreground_noise);
    const double doubtful = CLEAR_OF_FLOOR * noise + UNDER_PEAK * output->mixture_peak;
    if (output->mixture_power <= doubtful) return 0;
    if (output->error_difference > DISTRUSTED * output->observed_difference) return 0;
    return (1 - output->shadow_share) * (1 - doubtful / output->mixture_power);
}

/* `change`, or less if a factor on `signal` that changed so much at once would click. */
static double gently(const bcsm_output *output, double change, double signal) {
    return smaller(change, STEEPEST * sqrt(output->observed_difference) / (fabs(signal) + TINY));
}

/* As much of the estimate y as keeps the residual's energy within its credit. Credit falls with
 * the observed signal, so that no harm spills into a pause. */
static double guarded(bcsm_output *output, double d, double y, double samplerate, double release) {
    const double trusted = trust(output), before = output->withheld;
    if (before && (output->mixture_error <= output->observed.power || trusted > 0))
        output->withheld = larger(before - gently(output, release, y), 0);
    const double seconds = LEAST_CREDIT + MOST_CREDIT * trusted;
    const double credit = smaller(output->credit, seconds * samplerate * output->instant_power);
    const double allowed = credit + LOUDEST * d * d;
    double estimate = (1 - output->withheld) * y, e = d - estimate;
    if (e * e > allowed && y != 0) {
        const double needed = 1 - (d - copysign(sqrt(allowed), e)) / y;
        /* A slow and slight excess is taken out over some samples, so as not to click. */
        const double excess = e * e / (SLIGHT * output->observed.power + TINY);
        const double most = d == 0 ? 1 : before + gently(output, 1, y) * (1 + excess * excess);
        output->withheld = clamped(needed, 0, smaller(most, 1));
        estimate = (1 - output->withheld) * y, e = d - estimate;
    }
    output->credit = larger(allowed - e * e, 0);
    return estimate;
}

void bcsm_make_estimate(bcsm_output *state, const bcsm_candidates *candidates, double offset,
                        double samplerate, int from, int to, double *estimate) {
    const double instant = rate_for(INSTANT, samplerate), quick = rate_for(QUICK, samplerate);
    const double short_term = rate_for(SHORT_TERM, samplerate);
    const double hop = rate_for(ABOUT_A_HOP, samplerate);
    const double release = rate_for(RELEASE_SECONDS, samplerate);
    const double ramp = rate_for(CROSSFADE_SECONDS, samplerate);
    const int leads = shadow_leads(state);
    /* A copy can stay in registers, if it is worked on in two parts. */
    bcsm_output output = *state;
    for (int i = from; i < to; i++) {
        const double d = candidates->observed[i];
        follow_level(&output.foreground_error, d - candidates->foreground[i], short_term);
        follow_level(&output.older_error, d - candidates->older[i], short_term);
        follow(&output.mean_older_error, d - candidates->older[i], hop);
    }
    for (int i = from; i < to; i++) {
        const double d = candidates->observed[i], last = output.observed.last_sample;
        follow_level(&output.observed, d, short_term);
        if (output.shadow_share != leads) {
            const double apart = candidates->shadow[i] - candidates->foreground[i];
            const double step = gently(&output, ramp, (1 - output.withheld) * apart);
            output.shadow_share = clamped(output.shadow_share + (leads ? step : -step), 0, 1);
        }
        const double y = bcsm_mixture(&output, candidates, i), e = d - y;
        follow(&output.mixture_power, y, short_term);
        follow(&output.mixture_error, e, short_term);
        follow(&output.instant_power, d, instant);
        follow(&output.observed_difference, d - last, quick);
        follow(&output.error_difference, e - output.last_error, quick);
        output.last_error = e;
        if (d + offset == 0 && d == last) output.credit = 0; /* digital silence stays silent */
        estimate[i] = guarded(&output, d + offset, y + offset, samplerate, release);
    }
    *state = output;
}

/* The log of a's power over b's, in part of the differenced signals. */
static double louder(bcsm_level a, bcsm_level b) {
    return (1 - DIFFERENCED) * log((a.power + TINY) / (b.power + TINY)) +
           DIFFERENCED * log((a.difference_power + TINY) / (b.difference_power + TINY));
}

static void follow_extremes(bcsm_output *output, double samplerate) {
    output->window_frames += BCSM_GROUP;
    if ((double)output->window_frames > FLOOR_WINDOW * samplerate) {
        output->window_frames = 0;
        output->earlier_least_error = output->least_error;
        output->least_error = output->foreground_error.power;
    }
    output->least_error = smaller(output->least_error, output->foreground_error.power);
    const double decay = 1 - rate_for(PEAK_SECONDS, samplerate / BCSM_GROUP);
    output->mixture_peak = larger(output->mixture_power, decay * output->mixture_peak);
}

static bcsm_level raised(bcsm_level level, double by) {
    return (bcsm_level){.power = level.power + by, .difference_power = level.difference_power + by};
}

void bcsm_judge_shadow(bcsm_output *output, double least_lead, double foreground_noise,
                       double samplerate) {
    follow_extremes(output, samplerate);
    output->least_lead = least_lead, output->foreground_noise = foreground_noise;
    const double passed = ABOVE_PASSED_NOISE * foreground_noise;
    const double noise = larger(ABOVE_FLOOR * error_floor(output), passed);

    /* The shadow must beat both the foreground and doing nothing. */
    const bcsm_level observed = output->observed, foreground = output->foreground_error;
    const bcsm_level rival = {
        .power = smaller(observed.power, foreground.power),
        .difference_power = smaller(observed.difference_power, foreground.difference_power),
    };
    double lead = louder(raised(rival, passed), raised(output->older_error, passed));
    lead = clamped(lead, -MOST_LEAD, MOST_LEAD);
    double rate = rate_for(EVIDENCE_SECONDS, samplerate / BCSM_GROUP);
    if (shadow_leads(output)) {
        if (lead < 0) lead *= BEHIND_WEIGHT;
        /* A pause in the reference does not end a lead. */
        rate *= output->mixture_power / (output->mixture_power + noise + TINY);
    } else if (foreground.power > observed.power + noise) {
        const double harm = louder(foreground, raised(observed, noise)) - LEAST_HARM;
        lead += HARM_WEIGHT * clamped(harm, 0, MOST_HARM);
    }
    output->evidence += rate * (lead - output->evidence);
}

int bcsm_shadow_is_lost(const bcsm_output *output) {
    return !shadow_leads(output) && !output->shadow_share &&
           output->older_error.power > LOST * output->foreground_error.power;
}

void bcsm_forget_shadow(bcsm_output *output) {
    output->older_error = output->foreground_error;
    output->evidence = smaller(output->evidence, 0);
    output->shadow_share = 0;
}

int64_t bcsm_snapshot_period(double samplerate) {
    const double frames = clamped(SNAPSHOT_SECONDS * samplerate, 0, 1e6);
    return BCSM_GROUP * (1 + (int64_t)(frames / BCSM_GROUP));
}
