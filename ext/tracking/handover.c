#include "handover.h"

#include "kernel/tail.h"

/* μ, as in the paper. A larger step leaves older weights that are harder to judge. */
#define STEP 0.365
/* γ, in standard deviations of the noise. That alone then updates about a sixth of the samples. */
#define BOUND 1.6
/* Until the path holds still, the noise is taken to be 30 dB down at most, as in the paper. */
#define ASSUMED_NOISE_SHARE 1e-3
/* ε is that of a reference 25 dB under its mean level. */
#define QUIET_SHARE 0.003
/* The mean log ratio by which the shadow must win: 1.3 dB, or 3 dB where it is only the head of the
 * filter. There it can be ahead merely by predicting a room's sustained notes, as a talker's. */
#define LEAST_LEAD 0.3
#define LEAST_LEAD_AS_HEAD 0.7
#define ADVANTAGE_SECONDS 0.5
/* A leading shadow teaches the Kalman filter this often: seldom, or it could never be told ahead. */
#define TEACHING_SECONDS 1.0

static int has_tail(const bcsm_filter *filter) {
    return filter->options.most_taps > filter->kernel->hop;
}

static size_t within_reach(const bcsm_kernel *kernel, double lag) {
    return (size_t)clamped(lag, 0, (double)kernel->max_delay);
}

static double lag_in_hop(const bcsm_filter *filter, int64_t frame) {
    return bcsm_lag_at(bcsm_first_tap(&filter->tracker),
                       (double)frame + (double)filter->kernel->hop / 2);
}

/* The lag for the shadow's first tap, in the hop that begins at `frame`. */
static size_t delay_for(const bcsm_filter *filter, int64_t frame) {
    return within_reach(filter->kernel,
                        rint(lag_in_hop(filter, frame)) - BCSM_MARGIN * has_tail(filter));
}

/* The foreground's head for that hop, from lag `delay` on. */
static const double *head_from(bcsm_filter *filter, size_t delay, int64_t frame) {
    const bcsm_kernel *kernel = filter->kernel;
    const bcsm_combiner *combiner = &filter->tracker.combiner;
    const double by = lag_in_hop(filter, frame) - (double)delay;
    for (size_t c = 0; c < kernel->references; c++) {
        bcsm_kalman_head(&filter->kalman, c, bcsm_solved_factor(combiner), combiner->kalman_share,
                         filter->hop_scratch);
        bcsm_delay_weights(&filter->past, filter->hop_scratch, kernel->hop, by,
                           filter->tracker.path.model.slope, filter->taps + c * kernel->taps,
                           kernel->taps);
    }
    return filter->taps;
}

/* With `fades`, the step that new weights would make in the tail is faded out. */
static void load_tail(bcsm_filter *filter, int fades) {
    if (!has_tail(filter)) return;
    const bcsm_combiner *combiner = &filter->tracker.combiner;
    double *last = &filter->tracker.handover.last_tail, *tail = filter->hop_scratch;
    bcsm_kalman_tail(&filter->kalman, bcsm_solved_factor(combiner), combiner->kalman_share, tail);
    for (int n = 0; fades && n < BCSM_FADE_FRAMES; n++)
        tail[1 + n] += (*last - tail[0]) * (1 - (double)n / BCSM_FADE_FRAMES);
    bcsm_load_tail(filter->kernel, tail + 1);
    *last = filter->kernel->tail[filter->kernel->hop - 1];
}

static void choose_settings(bcsm_filter *filter) {
    const bcsm_tracker *tracker = &filter->tracker;
    const bcsm_combiner *combiner = &tracker->combiner;
    const bcsm_options *given = &filter->options;
    const bcsm_kalman_state *kalman = &filter->kalman.state;
    const double length = (double)(filter->kernel->references * filter->kernel->taps);
    const double s = tracker->handover.noise_var;

    double noise = combiner->error_floor;
    if (!tracker->handover.is_steady)
        noise = smaller(noise, ASSUMED_NOISE_SHARE * combiner->observed_power);
    const double bound = given->bound >= 0 ? given->bound : BOUND * sqrt(noise);
    const double power = kalman->reference_level * kalman->reference_unit * kalman->reference_unit;
    /* 2Ls: in a pause u·u is made of the very noise that is being compensated. */
    const double regularization = length * (QUIET_SHARE * power + 2 * s) + 1e-60;
    filter->kernel->settings = (bcsm_settings){
        .step = given->step >= 0 ? given->step : STEP,
        .bound = bound,
        .deadband = bound,
        .regularization = given->regularization >= 0 ? given->regularization : regularization,
        .noise_var = s,
        .noise_share = 4 / length,
        .reference_offset = tracker->reference_offset.value,
        .second_reference_offset = tracker->second_offset.value,
        .observed_offset = tracker->residual_offset.value,
        .estimate_offset = bcsm_estimate_offset(tracker),
        .samplerate = given->samplerate,
        .foreground_noise = combiner->passed_noise,
        .least_lead =
            (size_t)tracker->path.taps <= filter->kernel->hop ? LEAST_LEAD : LEAST_LEAD_AS_HEAD,
    };
}

void bcsm_steer_shadow(bcsm_filter *filter, int64_t frame) {
    bcsm_kernel *kernel = filter->kernel;
    bcsm_handover *self = &filter->tracker.handover;
    const bcsm_combiner *combiner = &filter->tracker.combiner;
    const bcsm_output *output = &kernel->state.output;
    const double advantage = combiner->hop_error - combiner->passed_noise - output->mean_older_error;
    follow_mean(&self->kernel_advantage, advantage, (double)kernel->hop / filter->options.samplerate,
                ADVANTAGE_SECONDS);

    /* A path that moves passes for drift and for noise, so a shadow that is ahead takes neither. */
    const int is_ahead = self->kernel_advantage > 0;
    self->is_steady = bcsm_is_steady(combiner) && !is_ahead && !output->shadow_share;
    if (self->is_steady) self->noise_var = filter->tracker.path.white_noise;
    const size_t delay = is_ahead && !has_tail(filter) ? kernel->delay : delay_for(filter, frame);
    kernel->routines->load_foreground(kernel, head_from(filter, delay, frame), delay);
    choose_settings(filter);
    load_tail(filter, 1);
}

void bcsm_teach_kalman(bcsm_filter *filter, int64_t frame) {
    const bcsm_kernel *kernel = filter->kernel;
    const bcsm_combiner *combiner = &filter->tracker.combiner;
    bcsm_kalman *kalman = &filter->kalman;
    int64_t *led = &filter->tracker.handover.led_frames;
    *led = kernel->state.output.shadow_share == 1 ? *led + (int64_t)kernel->hop : 0;
    if ((double)*led <= TEACHING_SECONDS * filter->options.samplerate) return;
    *led = 0;

    const double by =
        (double)kernel->delay - bcsm_lag_at(bcsm_first_tap(&filter->tracker), (double)frame);
    const double scale = 1 / bcsm_weight_unit(kalman);
    const size_t count =
        (size_t)kalman->state.taps < kernel->hop ? (size_t)kalman->state.taps : kernel->hop;
    kernel->routines->read_weights(kernel, filter->taps);
    for (size_t c = 0; c < kernel->references; c++) {
        bcsm_delay_weights(&filter->past, filter->taps + c * kernel->taps, kernel->taps, by, 0,
                           filter->hop_scratch, count);
        for (size_t k = 0; k < count; k++)
            kalman->head[c * kernel->hop + k] =
                (float)clamped(filter->hop_scratch[k] * scale, -1e6, 1e6);
    }
    bcsm_kalman_begin(kalman, BCSM_ADOPT, bcsm_solved_factor(combiner), combiner->kalman_share);
    kalman->task.has_head = 1;
}

void bcsm_send_tail(bcsm_filter *filter) { load_tail(filter, 0); }

void bcsm_settle_shadow(bcsm_filter *filter, int64_t frame, int restarts) {
    bcsm_kernel *kernel = filter->kernel;
    const int stays =
        !restarts && !has_tail(filter) && filter->tracker.handover.kernel_advantage > 0;
    const size_t delay = stays ? kernel->delay : delay_for(filter, frame);
    const double *head = head_from(filter, delay, frame);
    if (restarts) kernel->routines->load_weights(kernel, head, delay);
    else kernel->routines->load_foreground(kernel, head, delay);
    kernel->state.fade_left = 0;
    choose_settings(filter);
    load_tail(filter, 0);
}

void bcsm_move_kernel(bcsm_filter *filter, int64_t frame) {
    bcsm_kernel *kernel = filter->kernel;
    const bcsm_path_facts *path = &filter->tracker.path;
    const size_t delay = within_reach(kernel, rint(bcsm_lag_at(path->model, (double)frame)));
    if (!filter->options.follows_delay || delay == kernel->delay) return;

    const size_t taps = kernel->taps;
    const int64_t by = (int64_t)delay - (int64_t)kernel->delay;
    /* Since a jump the kernel has been unlearning the path, which the solved weights still hold. */
    const int takes_solved = path->has_solved && (by > 1 || by < -1);
    double *moved = filter->taps + kernel->references * taps;
    kernel->routines->read_weights(kernel, filter->taps);
    for (size_t c = 0; c < kernel->references; c++) {
        const double *solved = filter->kalman.solved + c * filter->kalman.most_taps;
        if (takes_solved) bcsm_rewindow(solved, (size_t)path->taps, 0, moved + c * taps, taps);
        else bcsm_rewindow(filter->taps + c * taps, taps, by, moved + c * taps, taps);
    }
    kernel->routines->load_weights(kernel, moved, delay);
}
