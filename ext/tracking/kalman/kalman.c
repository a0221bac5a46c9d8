#include "kalman.h"

/* The share of the path's power by which it is taken to wander in a second... */
#define PROCESS_NOISE 0.08
/* ...and the share of that which may appear where there was none. */
#define PROCESS_NOISE_FLOOR 0.004
/* Time constants of the error's power ψ, and of the signals' levels. */
#define ERROR_SECONDS 0.03
#define LEVEL_SECONDS 3.0
/* New variance is shared among the partitions as a decay of 30 dB over the taps, or this slow. */
#define LEAST_DECAY_SECONDS 0.03
/* A rebuilt filter's variance, as a share of the solved weights' power. */
#define FIRST_VARIANCE 0.01
/* Scaled powers must stay within this factor of 1. */
#define RANGE 1e12
#define LEAST_UNIT 1e-30

static float *partition(const bcsm_kalman *self, float *array, size_t reference, size_t p) {
    const size_t rows = array == self->variance ? 1 : 2;
    return array + (reference * self->most_partitions + p) * rows * self->bins;
}

/* The reference's spectrum from this many hops before the last that was taken. */
static float *past_spectrum(const bcsm_kalman *self, size_t reference, size_t age) {
    const size_t count = bcsm_partitions(self);
    return partition(self, self->spectra, reference,
                     ((size_t)self->state.turn + count - age) % count);
}

static size_t taps_in(const bcsm_kalman *self, size_t p, size_t taps) {
    return taps - p * self->hop < self->hop ? taps - p * self->hop : self->hop;
}

static int is_silent(const bcsm_kalman *self, const float *numbers, size_t count) {
    return !numbers[0] && !self->passes->peak(numbers, 0, count);
}

static void forward(const bcsm_kalman *self, const float *samples, size_t count, float *spectrum) {
    if (is_silent(self, samples, count)) memset(spectrum, 0, 2 * self->bins * sizeof(float));
    else
        self->fft->forward(self->fft, samples, count, spectrum, spectrum + self->bins,
                           self->fft_scratch);
}

static void inverse(const bcsm_kalman *self, const float *spectrum, float *samples, size_t count) {
    if (is_silent(self, spectrum, 2 * self->bins)) memset(samples, 0, count * sizeof(float));
    else
        self->fft->inverse(self->fft, spectrum, spectrum + self->bins, samples, count,
                           self->fft_scratch);
}

static double solved_energy(const bcsm_kalman *self) {
    double energy = 0;
    for (size_t c = 0; c < self->references; c++) {
        const double *solved = self->solved + c * self->most_taps;
        SIMD(reduction(+ : energy)) for (int64_t k = 0; k < self->state.taps; k++)
            energy += solved[k] * solved[k];
    }
    return energy;
}

/* The share of any new variance that falls to one reference's partition p. */
static float share_of_variance(const bcsm_kalman *self, size_t p) {
    const double decay =
        larger(LEAST_DECAY_SECONDS * self->samplerate, (double)self->state.taps / 7);
    const double rate = (double)self->hop / decay;
    const double all = expm1(-rate * (double)bcsm_partitions(self)) / expm1(-rate);
    return (float)(exp(-rate * (double)p) / (all * (double)self->references));
}

static float process_noise(const bcsm_kalman *self) {
    return (float)(PROCESS_NOISE * (double)self->hop / self->samplerate);
}

/* ---- The task's steps ---- */

/* An update spreads a partition over two hops, which would wrap round in the convolution. */
static void cut_back(bcsm_kalman *self, size_t c, size_t p) {
    float *w = partition(self, self->weights, c, p);
    float *taps = p ? self->samples : self->head + c * self->hop;
    const size_t count = taps_in(self, p, (size_t)self->state.taps);
    inverse(self, w, taps, count);
    forward(self, taps, count, w);
}

static void transform_solved(bcsm_kalman *self, size_t c, size_t p) {
    const double *solved = self->solved + c * self->most_taps + p * self->hop;
    const double scale = 1 / bcsm_weight_unit(self);
    const size_t count = taps_in(self, p, (size_t)self->state.taps);
    for (size_t k = 0; k < count; k++) self->samples[k] = (float)(solved[k] * scale);
    forward(self, self->samples, count, partition(self, self->solved_spectra, c, p));
}

static void weigh_error(bcsm_kalman *self) {
    const double hops = larger((double)self->state.hops, 1);
    const double rate =
        larger(1 - exp(-(double)self->hop / self->samplerate / ERROR_SECONDS), 1 / hops);
    forward(self, self->error, 2 * self->hop, self->error_spectrum);
    self->passes->gains(self->error_spectrum, (float)rate, self->error_power, self->expected_error,
                        self->gain, self->bins);
}

static void learn(bcsm_kalman *self, size_t c, size_t p) {
    const bcsm_kalman_state *state = &self->state;
    const bcsm_lesson lesson = {.error = self->error_spectrum,
                                .gain = self->gain,
                                .noise = state->is_noisy ? self->scaled_noise + c * self->bins : NULL,
                                .solved_gain = self->task.solved_factor,
                                .growth = (float)state->growth,
                                .ceiling = (float)state->ceiling,
                                .process_noise = process_noise(self)};
    self->passes->learn(partition(self, self->weights, c, p), partition(self, self->variance, c, p),
                        partition(self, self->solved_spectra, c, p), past_spectrum(self, c, p),
                        &lesson, share_of_variance(self, p), self->bins);
    /* The head is cut back every time, and the others in turn. */
    if (!p || p == 1 + (size_t)state->turn % (bcsm_partitions(self) - 1)) cut_back(self, c, p);
}

static void adopt(bcsm_kalman *self, size_t c, size_t p) {
    const bcsm_task *task = &self->task;
    float *w = partition(self, self->weights, c, p);
    if (!p && task->has_head)
        forward(self, self->head + c * self->hop, taps_in(self, 0, (size_t)self->state.taps),
                self->spectrum);
    else
        self->passes->mix(task->solved_factor, partition(self, self->solved_spectra, c, p),
                          task->own_factor, w, self->spectrum, 2 * self->bins);
    self->passes->adopt(w, partition(self, self->variance, c, p), self->spectrum, self->bins);
    if (!p) cut_back(self, c, 0);
}

/* The first steps of a rebuild turn the old partitions into taps. */
static void keep_old_weights(bcsm_kalman *self, size_t c, size_t p) {
    float *taps = self->old_weights + c * self->most_taps + p * self->hop;
    const size_t count = taps_in(self, p, self->task.old_taps);
    double moments[2];
    inverse(self, partition(self, self->weights, c, p), taps, count);
    self->passes->moments(taps, moments, count);
    self->task.old_energy += (double)count * (moments[0] * moments[0] + moments[1]);
    if (isnan(moments[0])) self->task.old_energy = INFINITY;
}

static void rebuild(bcsm_kalman *self, size_t c, size_t p) {
    const bcsm_task *task = &self->task;
    const bcsm_origin *origin = &task->origin;
    const size_t hop = self->hop, bins = self->bins,
                 count = taps_in(self, p, (size_t)self->state.taps);
    float *w = partition(self, self->weights, c, p), *v = partition(self, self->variance, c, p);
    const float *solved = partition(self, self->solved_spectra, c, p);
    for (size_t k = 0; k < bins; k++)
        v[k] = (float)FIRST_VARIANCE * (solved[k] * solved[k] + solved[bins + k] * solved[bins + k]);

    if (origin->keeps_weights && task->old_energy * task->old_scale * task->old_scale < RANGE) {
        const float *old = self->old_weights + c * self->most_taps;
        for (size_t k = 0; k < count; k++) {
            const size_t tap = (size_t)(origin->shift + (int64_t)(p * hop + k));
            self->samples[k] = tap < task->old_taps ? (float)(old[tap] * task->old_scale) : 0;
        }
        forward(self, self->samples, count, w);
    } else {
        memcpy(w, solved, 2 * bins * sizeof(float));
    }
    if (!p) cut_back(self, c, 0);

    float *window = p ? self->samples : self->windows + 2 * c * hop;
    const float offset = (float)origin->offsets[c], scale = (float)(1 / self->state.reference_unit);
    bcsm_read_aligned(self->past, c, origin->model, origin->frame - (int64_t)((p + 2) * hop),
                      2 * hop, window);
    for (size_t n = 0; n < 2 * hop; n++) window[n] = (window[n] - offset) * scale;
    forward(self, window, 2 * hop, past_spectrum(self, c, p));
    if (!p) memcpy(window, window + hop, hop * sizeof(float));
}

/* Whether the solved weights' later partitions are as they were when the last hop's task summed
 * them into `tails`. That sum is then their share of this hop's estimate. */
static int reuses_solved_tail(const bcsm_kalman *self) {
    return self->task.kind == BCSM_LEARN && !self->task.has_new_solved;
}

/* Add partition p's share of the estimates, where it meets the spectrum x. */
static void add_to_estimates(bcsm_kalman *self, size_t c, size_t p, const float *x) {
    const size_t bins = self->bins;
    self->passes->filter(partition(self, self->weights, c, p), x, self->estimates, bins);
    if (p < BCSM_PROMPT || !reuses_solved_tail(self))
        self->passes->filter(partition(self, self->solved_spectra, c, p), x,
                             self->estimates + 2 * bins, bins);
    self->passes->expect(partition(self, self->variance, c, p), share_of_variance(self, p), x,
                         self->expected, bins);
}

static void add_to_tails(bcsm_kalman *self, size_t c, size_t p) {
    const float *x = past_spectrum(self, c, p - 2);
    self->passes->filter(partition(self, self->weights, c, p), x, self->tails, self->bins);
    self->passes->filter(partition(self, self->solved_spectra, c, p), x,
                         self->tails + 2 * self->bins, self->bins);
}

/* Both of those, for a batch of later partitions whose solved tail is reused. */
static void add_batch(bcsm_kalman *self, size_t c, size_t p) {
    bcsm_batch batch = {.weights = partition(self, self->weights, c, p),
                        .solved = partition(self, self->solved_spectra, c, p),
                        .variance = partition(self, self->variance, c, p)};
    for (size_t j = 0; j <= BCSM_BATCH; j++) batch.spectra[j] = past_spectrum(self, c, p - 2 + j);
    for (size_t j = 0; j < BCSM_BATCH; j++) batch.shares[j] = share_of_variance(self, p + j);
    self->passes->filter_batch(&batch, self->estimates, self->tails, self->expected, self->bins);
}

/* Do what the task asks of one partition's weights, and count the noise that they then pass. */
static void change_weights(bcsm_kalman *self, size_t c, size_t p) {
    const bcsm_task *task = &self->task;
    bcsm_kalman_state *state = &self->state;
    if (task->has_new_solved) transform_solved(self, c, p);
    if (task->kind == BCSM_CUT) cut_back(self, c, p);
    if (task->kind == BCSM_LEARN) learn(self, c, p);
    if (task->kind == BCSM_ADOPT) adopt(self, c, p);
    if (task->kind == BCSM_REBUILD) rebuild(self, c, p);
    if (!state->is_noisy) return;
    double noise[3] = {0};
    self->passes->pass_noise(partition(self, self->weights, c, p),
                             partition(self, self->solved_spectra, c, p),
                             self->scaled_noise + c * self->bins, noise, self->bins);
    state->noise_kk += noise[0], state->noise_sk += noise[1], state->noise_ss += noise[2];
}

/* Do the task for partition p, and perhaps for some after it. Returns how many that was. */
static size_t step(bcsm_kalman *self, size_t p) {
    bcsm_kalman_state *state = &self->state;
    const size_t bins = self->bins, count = bcsm_partitions(self);
    if (!p) {
        memset(self->estimates, 0, 4 * bins * sizeof(float));
        memset(self->expected, 0, 2 * bins * sizeof(float));
        state->noise_kk = state->noise_sk = state->noise_ss = 0;
        if (self->task.kind == BCSM_LEARN) weigh_error(self);
    }
    if (p == BCSM_PROMPT) {
        float *solved = self->estimates + 2 * bins;
        if (reuses_solved_tail(self))
            self->passes->mix(1, solved, 1, self->tails + 2 * bins, solved, 2 * bins);
        memset(self->tails, 0, 4 * bins * sizeof(float));
    }
    const int is_batch = p >= BCSM_PROMPT && p + BCSM_BATCH <= count && reuses_solved_tail(self);
    const size_t done = is_batch ? BCSM_BATCH : 1;
    for (size_t c = 0; c < self->references; c++) {
        for (size_t j = 0; j < done; j++) change_weights(self, c, p + j);
        if (is_batch) add_batch(self, c, p);
        if (!is_batch && p >= 1) add_to_estimates(self, c, p, past_spectrum(self, c, p - 1));
        if (!is_batch && p >= BCSM_PROMPT) add_to_tails(self, c, p);
    }
    if (self->task.kind == BCSM_LEARN && p + done == count) state->growth = 0;
    return done;
}

void bcsm_kalman_work(bcsm_kalman *self, size_t frames) {
    bcsm_task *task = &self->task;
    const size_t prompt = task->steps < BCSM_PROMPT ? task->steps : BCSM_PROMPT;
    const size_t due = prompt + ((task->steps - prompt) * frames + self->hop - 1) / self->hop;
    const size_t first = task->steps - bcsm_partitions(self);
    for (; task->done < due && task->done < first; task->done++)
        for (size_t c = 0; c < self->references; c++) keep_old_weights(self, c, task->done);
    while (task->done < due) task->done += step(self, task->done - first);
}

/* ---- Beginning a task ---- */

void bcsm_kalman_begin(bcsm_kalman *self, bcsm_task_kind kind, double solved, double own) {
    self->task = (bcsm_task){.kind = kind, .steps = bcsm_partitions(self),
                             .solved_factor = (float)solved, .own_factor = (float)own};
}

void bcsm_kalman_replace_solved(bcsm_kalman *self) {
    const double unit = bcsm_weight_unit(self);
    if (!(solved_energy(self) < RANGE * unit * unit))
        for (size_t c = 0; c < self->references; c++)
            memset(self->solved + c * self->most_taps, 0, (size_t)self->state.taps * sizeof(double));
    if (self->task.done) bcsm_kalman_begin(self, BCSM_LISTEN, 0, 0);
    self->task.has_new_solved = 1;
}

void bcsm_kalman_scale_variances(bcsm_kalman *self) {
    const double x = self->state.reference_unit, w = bcsm_weight_unit(self);
    const double noise_scale = (double)self->hop / (x * x), variance_scale = 1 / (w * w);
    self->state.is_noisy = 0;
    for (size_t k = 0; k < self->references * self->bins; k++) {
        self->scaled_noise[k] = (float)smaller(self->noise[k] * noise_scale, RANGE);
        self->scaled_variance[k] = (float)smaller(self->solved_variance[k] * variance_scale, RANGE);
        self->state.is_noisy |= self->noise[k] > 0;
    }
}

/* The largest sample that the taps reach, from the hop that begins at the origin. */
static double reference_peak(const bcsm_kalman *self, const bcsm_origin *origin) {
    const int64_t hop = (int64_t)self->hop;
    const int64_t stop =
        origin->frame + hop - (int64_t)bcsm_lag_at(origin->model, (double)origin->frame);
    double peak = 0;
    for (size_t c = 0; c < self->references; c++)
        for (int64_t hops = (int64_t)bcsm_partitions(self) + 2; hops > 0; hops--) {
            bcsm_read_past(self->past, c, stop - hops * hop, self->hop, self->samples);
            peak = larger(self->passes->peak(self->samples, (float)origin->offsets[c], self->hop),
                          peak);
        }
    return peak;
}

void bcsm_kalman_rebuild(bcsm_kalman *self, size_t taps, const bcsm_origin *origin) {
    bcsm_kalman_state *state = &self->state;
    const size_t old_taps = (size_t)state->taps, old_count = bcsm_partitions(self);
    const double old_unit = bcsm_weight_unit(self);
    *state = (bcsm_kalman_state){.taps = (int64_t)taps};
    state->reference_unit = larger(reference_peak(self, origin), LEAST_UNIT);
    const double energy = solved_energy(self), echo = state->reference_unit * sqrt(energy);
    state->observed_unit =
        clamped(larger(sqrt(origin->observed_power), echo / 1000), LEAST_UNIT, 1e30);
    const double unit = bcsm_weight_unit(self);
    state->highest_gain = smaller(10 * energy / (unit * unit), RANGE);
    memset(self->error_power, 0, self->bins * sizeof(float));
    memset(self->head, 0, self->references * self->hop * sizeof(float));

    self->task =
        (bcsm_task){.kind = BCSM_REBUILD,
                    .origin = *origin,
                    .old_taps = old_taps,
                    .old_scale = old_unit / unit,
                    .steps = bcsm_partitions(self) + (origin->keeps_weights ? old_count : 0)};
    bcsm_kalman_replace_solved(self);
    bcsm_kalman_scale_variances(self);
}

/* ---- The end of a hop ---- */

int bcsm_kalman_holds(const bcsm_kalman *self, const double *powers) {
    const bcsm_kalman_state *state = &self->state;
    const double x = powers[0] / (state->reference_unit * state->reference_unit);
    const double d = powers[1] / (state->observed_unit * state->observed_unit);
    const int reference_has_sunk = x > 0 && larger(x, state->reference_level) < 1 / RANGE &&
                                   state->reference_unit > LEAST_UNIT;
    const int observed_has_sunk = d > 0 && larger(d, state->observed_level) < 1 / RANGE &&
                                  state->observed_unit > 1e6 * LEAST_UNIT;
    return larger(x, d) < RANGE && !reference_has_sunk && !observed_has_sunk;
}

void bcsm_kalman_listen(bcsm_kalman *self, const double *offsets) {
    const size_t hop = self->hop;
    const float scale = (float)(1 / self->state.reference_unit);
    self->state.turn++;
    for (size_t c = 0; c < self->references; c++) {
        float *window = self->windows + 2 * c * hop, *x = past_spectrum(self, c, 0);
        const float offset = (float)offsets[c];
        for (size_t n = hop; n < 2 * hop; n++) window[n] = (window[n] - offset) * scale;
        forward(self, window, 2 * hop, x);
        memcpy(window, window + hop, hop * sizeof(float));
    }
}

/* The path can be no stronger than the signals allow, and may be as strong. */
static void follow_levels(bcsm_kalman *self, const double *powers) {
    bcsm_kalman_state *state = &self->state;
    const double seconds = (double)self->hop / self->samplerate;
    const double rate = larger(seconds / LEVEL_SECONDS, 1 / larger((double)++state->hops, 1));
    const double x = powers[0] / (state->reference_unit * state->reference_unit);
    const double d = powers[1] / (state->observed_unit * state->observed_unit);
    state->reference_level += rate * (x - state->reference_level);
    state->observed_level += rate * (d - state->observed_level);
    const double gain =
        state->reference_level ? smaller(state->observed_level / state->reference_level, RANGE) : 0;
    state->growth += larger(gain - state->highest_gain, 0) + process_noise(self) * PROCESS_NOISE_FLOOR * gain;
    state->ceiling = 4 * gain;
    state->highest_gain = larger(gain, smaller(state->highest_gain, 100 * gain));
}

bcsm_products bcsm_kalman_take(bcsm_kalman *self, const float *observed, const double *offsets,
                               const double *powers) {
    const bcsm_kalman_state *state = &self->state;
    const size_t hop = self->hop, bins = self->bins;
    follow_levels(self, powers);
    bcsm_kalman_listen(self, offsets);
    double misalignment = 0;
    for (size_t c = 0; c < self->references; c++) {
        const float *x = past_spectrum(self, c, 0);
        add_to_estimates(self, c, 0, x);
        misalignment += self->passes->windowed_power(x, self->scaled_variance + c * bins, hop + 1, bins);
    }
    self->passes->mix(1, self->expected, (float)state->growth, self->expected + bins,
                      self->expected_error, bins);

    float *own = self->samples, *solved = own + 2 * hop, *scaled = own;
    inverse(self, self->estimates, own, 2 * hop);
    inverse(self, self->estimates + 2 * bins, solved, 2 * hop);
    const float offset = (float)offsets[2], scale = (float)(1 / state->observed_unit);
    for (size_t n = 0; n < hop; n++) scaled[n] = (observed[n] - offset) * scale;
    double sums[9];
    self->passes->compare(scaled, own + hop, solved + hop, self->error + hop, sums, hop);

    const double unit = state->observed_unit * state->observed_unit / (double)hop;
    const double by_bin = unit / (double)hop;
    return (bcsm_products){
        .dd = unit * sums[0], .ds = unit * sums[1], .ss = unit * sums[2],
        .dk = unit * sums[3], .sk = unit * sums[4], .kk = unit * sums[5],
        .differenced_dd = unit * sums[6],
        .differenced_ds = unit * sums[7],
        .differenced_ss = unit * sums[8],
        .noise_ss = by_bin * state->noise_ss,
        .noise_sk = by_bin * state->noise_sk,
        .noise_kk = by_bin * state->noise_kk,
        .misalignment = by_bin * misalignment / 2,
    };
}

/* Weights that have run away must not spoil a mixture that leaves them out. */
static void mix_sums(bcsm_kalman *self, const float *sums, double solved, double own, float *out) {
    const float *of_solved = sums + 2 * self->bins, *of_own = own ? sums : of_solved;
    self->passes->mix((float)own, of_own, (float)solved, of_solved, out, 2 * self->bins);
}

void bcsm_kalman_tail(bcsm_kalman *self, double solved, double own, double *tail) {
    const size_t hop = self->hop;
    mix_sums(self, self->estimates, solved, own, self->spectrum);
    if (self->task.done < self->task.steps) {
        mix_sums(self, self->tails, solved, own, self->samples);
        self->passes->mix(1, self->spectrum, 1, self->samples, self->spectrum, 2 * self->bins);
    }
    inverse(self, self->spectrum, self->samples, 2 * hop);
    for (size_t n = 0; n <= hop; n++)
        tail[n] = self->samples[hop - 1 + n] * self->state.observed_unit;
}

void bcsm_kalman_head(const bcsm_kalman *self, size_t reference, double solved, double own,
                      double *head) {
    const size_t count = taps_in(self, 0, (size_t)self->state.taps);
    const double *of_solved = self->solved + reference * self->most_taps;
    const float *of_own = self->head + reference * self->hop;
    own *= bcsm_weight_unit(self);
    memset(head + count, 0, (self->hop - count) * sizeof *head);
    for (size_t k = 0; k < count; k++) head[k] = solved * of_solved[k] + (own ? own * of_own[k] : 0);
}
