/* Runs the kernel on every sample, and the tracker at the end of each hop. */
#include "handover.h"
#include "placement.h"

/* Denormals are slow, so they are flushed while a statement runs. */
#define FLUSHING(statement)                                      \
    do {                                                         \
        const uint64_t callers_mode = bcsm_fpu_mode();           \
        bcsm_set_fpu_mode(callers_mode | BCSM_FLUSH_DENORMALS);  \
        statement;                                               \
        bcsm_set_fpu_mode(callers_mode);                         \
    } while (0)

/* ---- The end of a hop ---- */

static void buffered_as_floats(const bcsm_filter *self, size_t row, float *out) {
    const size_t hop = self->kernel->hop;
    if (self->kernel->routines->sample_size == sizeof(float))
        memcpy(out, (const float *)self->hop_buffer + row * hop, hop * sizeof(float));
    else
        for (size_t n = 0; n < hop; n++) out[n] = (float)((const double *)self->hop_buffer)[row * hop + n];
}

static void follow_offsets(bcsm_filter *self, int64_t start) {
    bcsm_tracker *tracker = &self->tracker;
    const bcsm_passes *passes = self->past.passes;
    const size_t hop = self->kernel->hop, references = self->kernel->references;
    const double seconds = (double)hop / self->options.samplerate;
    double moments[2];
    for (size_t c = 0; c < references; c++) {
        passes->moments(bcsm_past_at(&self->past, c, start), moments, hop);
        bcsm_update_offset(c ? &tracker->second_offset : &tracker->reference_offset, moments[0],
                           moments[1], seconds);
    }
    buffered_as_floats(self, references + 1, self->past.scratch);
    passes->moments(self->past.scratch, moments, hop);
    const double removed = self->only_tracks ? 0 : bcsm_estimate_offset(tracker);
    bcsm_update_offset(&tracker->residual_offset, moments[0] + removed, moments[1], seconds);
    passes->moments(bcsm_past_at(&self->past, references, start), moments, hop);
    tracker->observed_power = moments[1];
}

/* Give the Kalman filter the references' hop from `start`, and return their mean power. */
static double align(bcsm_filter *self, bcsm_delay_model model, int64_t start) {
    const size_t hop = self->kernel->hop, references = self->kernel->references;
    double power = 0, moments[2];
    for (size_t c = 0; c < references; c++) {
        float *aligned = self->kalman.windows + (2 * c + 1) * hop;
        bcsm_read_aligned(&self->past, c, model, start, hop, aligned);
        self->past.passes->moments(aligned, moments, hop);
        power += moments[0] * moments[0] + moments[1];
    }
    return power / (double)references;
}

/* Take a hop without learning from it, at the lag that held when the filter was frozen. */
static void listen_to_hop(bcsm_filter *self, int64_t start) {
    const bcsm_tracker *tracker = &self->tracker;
    const double offsets[] = {tracker->reference_offset.value, tracker->second_offset.value};
    const double middle = (double)tracker->adapted_until + (double)self->kernel->hop / 2;
    align(self, (bcsm_delay_model){.lag = bcsm_lag_at(bcsm_first_tap(tracker), middle)}, start);
    bcsm_kalman_listen(&self->kalman, offsets);
    bcsm_kalman_begin(&self->kalman, BCSM_LISTEN, 0, 0);
    bcsm_kalman_work(&self->kalman, 0);
    if (bcsm_steers(self)) bcsm_send_tail(self);
}

static bcsm_products compare(bcsm_filter *self, int64_t start) {
    const bcsm_tracker *tracker = &self->tracker;
    const double powers[] = {align(self, bcsm_first_tap(tracker), start), tracker->observed_power};
    if (!bcsm_kalman_holds(&self->kalman, powers)) {
        bcsm_rebuild(self, start, 1, 0);
        bcsm_finish_task(self);
        align(self, bcsm_first_tap(tracker), start);
    }
    const double offsets[] = {tracker->reference_offset.value, tracker->second_offset.value,
                              tracker->residual_offset.value};
    const float *observed = bcsm_past_at(&self->past, self->kernel->references, start);
    return bcsm_kalman_take(&self->kalman, observed, offsets, powers);
}

static void learn_from_hop(bcsm_filter *self, int64_t start, int64_t now) {
    bcsm_tracker *tracker = &self->tracker;
    const double hop = (double)self->kernel->hop, rate = self->options.samplerate;
    follow_offsets(self, start);
    const bcsm_products products = compare(self, start);
    const double all = products.dd + products.ss + products.kk + products.differenced_ss +
                       products.noise_ss + products.noise_kk + products.misalignment;
    if (!isfinite(all)) {
        self->restarts++;
        bcsm_rebuild(self, now, 0, 0);
        bcsm_settle(self, 0);
        return;
    }

    const int kalman_is_lost = bcsm_combine(&tracker->combiner, &products, hop / rate);
    const bcsm_situation situation = {
        .now = now,
        .hop = hop,
        .samplerate = rate,
        .gain = tracker->combiner.gain,
        .kernel_leads = self->kernel->state.output.shadow_share > 0,
        .has_solved = tracker->path.has_solved != 0,
        .solved_frames = tracker->path.solved_frames,
        .usual_error = tracker->path.usual_error,
    };
    bcsm_detect_changes(&tracker->changes, &products, &situation);

    bcsm_kalman_begin(&self->kalman, kalman_is_lost ? BCSM_ADOPT : BCSM_LEARN,
                      tracker->combiner.gain, 0);
    if (bcsm_steers(self) && !kalman_is_lost) bcsm_teach_kalman(self, now);
    bcsm_kalman_work(&self->kalman, 0);
    if (self->only_tracks) self->kernel->state.residual_energy += hop * tracker->combiner.hop_error;
    else if (bcsm_steers(self)) bcsm_steer_shadow(self, now);
    else bcsm_move_kernel(self, now);
}

static void track(bcsm_filter *self) {
    const bcsm_kernel *kernel = self->kernel;
    const int64_t now = kernel->state.frames, start = now - (int64_t)kernel->hop;
    const size_t into_hop = (size_t)(now - bcsm_start_of_hop(self));
    bcsm_kalman_work(&self->kalman, into_hop ? into_hop : kernel->hop);
    if (into_hop) return;

    for (size_t row = 0; row <= kernel->references; row++)
        buffered_as_floats(self, row, bcsm_past_at(&self->past, row, start));
    self->past.end = now;
    self->tracker.changes.alarm.is_raised = 0;
    if (kernel->adapting) learn_from_hop(self, start, now), bcsm_follow_slide(self, now);
    else listen_to_hop(self, start);
}

/* ---- The routines ---- */

static size_t run(bcsm_filter *self, const void *reference, const void *observed, void *estimate,
                  void *residual, size_t frames) {
    bcsm_kernel *kernel = self->kernel;
    const bcsm_routines *routines = kernel->routines;
    const size_t size = routines->sample_size, row = size * kernel->hop,
                 references = kernel->references;
    const size_t at = (size_t)kernel->state.frames % kernel->hop;
    const size_t count = frames < kernel->hop - at ? frames : kernel->hop - at;
    if (!count) return 0;
    char *buffered = (char *)self->hop_buffer + at * size, *heard = buffered + references * row;
    for (size_t c = 0; c < references; c++)
        routines->admit(kernel, (const char *)reference + c * size, references, buffered + c * row,
                        count);
    routines->admit(kernel, observed, 1, heard, count);
    if (self->only_tracks) {
        memset(estimate, 0, count * size), memcpy(heard + row, heard, count * size);
        kernel->state.frames += (int64_t)count;
    } else {
        routines->run(kernel, buffered, heard, estimate, heard + row, count);
    }
    memcpy(residual, heard + row, count * size);
    if (bcsm_tracks(self)) FLUSHING(track(self));
    if (at + count == kernel->hop && kernel->adapting)
        self->tracker.adapted_until = kernel->state.frames;
    return count;
}

static void start_flushing(bcsm_filter *self, const bcsm_path *path) {
    if (bcsm_tracks(self)) FLUSHING(bcsm_start(self, path));
}

static void install_flushing(bcsm_filter *self, const bcsm_path *path) {
    if (bcsm_tracks(self)) FLUSHING(bcsm_install(self, path));
}

static void set_adapting_flushing(bcsm_filter *self, int adapting) {
    FLUSHING(bcsm_set_adapting(self, adapting));
}

static void break_off_flushing(bcsm_filter *self) {
    if (bcsm_tracks(self)) FLUSHING(bcsm_break_off(self));
}

static void finish_flushing(bcsm_filter *self) {
    if (bcsm_tracks(self)) FLUSHING(bcsm_finish_task(self));
}

static int snap(const bcsm_filter *self, bcsm_snapshot *snapshot) {
    const bcsm_kernel *kernel = self->kernel;
    const bcsm_kalman *kalman = &self->kalman;
    const bcsm_combiner *combiner = &self->tracker.combiner;
    if (kalman->task.has_new_solved && kalman->task.done < kalman->task.steps) return 0;
    snapshot->kernel_delay = kernel->delay;
    snapshot->kernel_share = bcsm_steers(self) ? kernel->state.output.shadow_share : 1;
    kernel->routines->read_weights(kernel, snapshot->kernel_weights);
    if (!bcsm_steers(self)) return 1;

    snapshot->taps = (size_t)kalman->state.taps;
    snapshot->model = bcsm_first_tap(&self->tracker);
    snapshot->solved_factor = bcsm_solved_factor(combiner);
    snapshot->own_factor = combiner->kalman_share * bcsm_weight_unit(kalman);
    for (size_t c = 0; c < kernel->references; c++) {
        const size_t tap = c * kalman->most_taps,
                     bin = c * kalman->most_partitions * 2 * kalman->bins;
        if (snapshot->solved_edition != self->solved_edition)
            memcpy(snapshot->solved + tap, kalman->solved + tap, snapshot->taps * sizeof(double));
        if (snapshot->own_factor)
            memcpy(snapshot->own_spectra + bin, kalman->weights + bin,
                   bcsm_partitions(kalman) * 2 * kalman->bins * sizeof(float));
    }
    snapshot->solved_edition = self->solved_edition;
    return 1;
}

const bcsm_filter_routines bcsm_filter_table = {
    .run = run,
    .start = start_flushing,
    .install = install_flushing,
    .set_adapting = set_adapting_flushing,
    .break_off = break_off_flushing,
    .finish = finish_flushing,
    .snap = snap,
};
