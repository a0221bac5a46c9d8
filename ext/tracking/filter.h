/* The whole real-time filter: a kernel, and the tracker that keeps it on the path.
 *
 *   past.h ─▶ kalman.h ─▶ combiner.h ─▶ handover.h ─▶ kernel.h and output.h ─▶ estimate
 *                 ▲            └──────▶ changes.h ──▶ an alarm for the supervisor
 *                 └─ placement.h ◀─ a bcsm_path, whenever the supervisor has a new one
 *
 * Nothing here allocates, locks or does I/O, and it keeps working if no path ever comes.
 */
#ifndef BCSM_FILTER_H
#define BCSM_FILTER_H

#include "combining/changes.h"
#include "combining/combiner.h"
#include "kalman/kalman.h"
#include "kernel/kernel.h"
#include "offset.h"

/* Taps that the kernel has on each side of the head, for a shift by a fraction of a sample. */
enum { BCSM_MARGIN = 16 };

/* The numbers of a path. */
typedef struct {
    bcsm_delay_model model;
    int64_t taps;
    int64_t has_solved;    /* if not, the weights are zero */
    int64_t solved_frames; /* the audio that they rest on */
    int64_t first_frame;    /* names that audio: it differs when the sums have been gathered anew */
    int64_t onset;         /* the first tap that matters */
    int64_t has_jumped;    /* the clock has just followed a jump in delay */
    int64_t stands_in;     /* the weights are only until the next path, which need not line up */
    double usual_error;    /* the power that the weights usually leave */
    double white_noise;    /* the variance of the white part of the reference's noise */
} bcsm_path_facts;

/* What estimation hands to the filter. Arrays have a row for each reference. */
typedef struct {
    bcsm_path_facts facts;
    const double *weights;
    /* At hop + 1 frequencies: the density of the reference's noise, and the expected squared error
     * of the weights' frequency response. */
    const double *noise, *solved_variance;
} bcsm_path;

typedef struct {
    double samplerate;
    size_t most_taps;  /* that a path may have; 0 runs the kernel alone, with no tracker */
    int follows_delay; /* a kernel that is no shadow has its taps moved to the path */
    /* μ, γ and ε of a shadow, or negative for the filter to choose. */
    double step, bound, regularization;
} bcsm_options;

typedef struct {
    double last_tail;
    double kernel_advantage; /* the foreground's recent error, less that of the shadow */
    double noise_var;        /* the shadow's s: the estimate when the path last held still */
    int64_t led_frames, is_steady;
} bcsm_handover;

typedef struct {
    bcsm_path_facts path;
    int64_t skipped;       /* taps of the path that lie before lag 0, and cannot be run */
    int64_t adapted_until; /* the end of the last hop that was learned from */
    double observed_power; /* in that hop */
    bcsm_offset reference_offset, second_offset, residual_offset;
    bcsm_combiner combiner;
    bcsm_changes changes;
    bcsm_handover handover;
} bcsm_tracker;

/* The weights in effect, in a form that is quick to copy. */
typedef struct {
    int64_t solved_edition; /* of the solved weights that it holds, which seldom need copying */
    size_t taps, kernel_delay;
    bcsm_delay_model model;
    double solved_factor, own_factor, kernel_share;
    double *kernel_weights, *solved;
    float *own_spectra; /* laid out as in bcsm_kalman */
} bcsm_snapshot;

typedef struct bcsm_filter bcsm_filter;

/* Calls go through this table, so that another module can make them. */
typedef struct {
    /* Filter up to the end of the hop, and return how many frames that took. Two references are
     * interleaved. Bad samples count as zero. */
    size_t (*run)(bcsm_filter *, const void *reference, const void *observed, void *estimate,
                  void *residual, size_t frames);
    /* Forget all but the past and the counts, and begin again from this path. */
    void (*start)(bcsm_filter *, const bcsm_path *);
    /* Go on with a newer path. It costs least at the start of a hop, and acts from the next. */
    void (*install)(bcsm_filter *, const bcsm_path *);
    /* A frozen filter is a fixed convolution from its next sample on. */
    void (*set_adapting)(bcsm_filter *, int);
    /* The audio that follows does not continue the past, and may come by another delay. */
    void (*break_off)(bcsm_filter *);
    /* Do what is left of this hop's work. That changes no later result. */
    void (*finish)(bcsm_filter *);
    /* Call it at the start of a hop, or after `finish`. In the first case it returns 0, and does
     * nothing, while the weights are being replaced. */
    int (*snap)(const bcsm_filter *, bcsm_snapshot *);
} bcsm_filter_routines;

extern const bcsm_filter_routines bcsm_filter_table;

struct bcsm_filter {
    const bcsm_filter_routines *routines;
    bcsm_kernel *kernel;
    bcsm_options options;
    /* Set it, for good, if nobody wants a shadow's estimate. The kernel is then left out, and the
     * residual is the observed signal, but its energy is counted as the foreground's. */
    int only_tracks;
    void *hop_buffer;          /* the hop in progress: the references, observed and residual */
    double *taps;        /* scratch for the kernel's weights, twice over */
    double *hop_scratch; /* a hop of doubles, and one more */
    double *path_weights; /* as given: a row of `most_taps` for each reference */
    int64_t solved_edition;
    int64_t restarts; /* of the Kalman filter, after it has overflowed */
    bcsm_past past;
    bcsm_kalman kalman;
    bcsm_tracker tracker;
};

/* Fill in the sizes, and return the bytes of zeroed memory that it needs. Call it again with that
 * memory, and then `start`. With a tracker, the hop is half the size of `fft`, which is of floats.
 * `sincs` is the table of interpolate.h. All that is passed must outlive the filter. */
size_t bcsm_plan_filter(bcsm_filter *, bcsm_kernel *, bcsm_options, bcsm_isa, const bcsm_fft *fft,
                        const float *sincs, void *memory);

/* Hands out memory by cache lines, or with none only counts it. */
typedef struct {
    char *memory;
    size_t used;
} bcsm_arena;

static inline void *bcsm_take(bcsm_arena *arena, size_t bytes) {
    const size_t at = arena->used;
    arena->used += (bytes + 63) / 64 * 64;
    return arena->memory ? (char *)bcsm_aligned(arena->memory) + at : NULL;
}

/* As bcsm_plan_filter, for a snapshot. The memory need not be zeroed. */
static inline size_t bcsm_plan_snapshot(const bcsm_filter *filter, bcsm_snapshot *snapshot,
                                        void *memory) {
    const bcsm_kalman *kalman = &filter->kalman;
    const size_t references = filter->kernel->references,
                 steers = filter->kernel->rule == BCSM_SHADOW;
    bcsm_arena arena = {memory, 0};
    *snapshot = (bcsm_snapshot){.solved_edition = -1};
    snapshot->kernel_weights = bcsm_take(&arena, references * filter->kernel->taps * sizeof(double));
    snapshot->solved = bcsm_take(&arena, steers * references * kalman->most_taps * sizeof(double));
    const size_t spectra = steers * references * kalman->most_partitions;
    snapshot->own_spectra = bcsm_take(&arena, spectra * 2 * kalman->bins * sizeof(float));
    return arena.used + 64;
}

/* What the supervisor reads of a filter. */
typedef struct {
    int64_t frames, updates, bad_samples, recoveries;
    double observed_energy, residual_energy, noise_var;
    int64_t adapted_until;
    int gain_in_doubt;
    int is_cancelling; /* proven solved weights are in use */
    int64_t restarts;
    bcsm_alarm alarm;
    bcsm_absence absence;
} bcsm_status;

static inline bcsm_status bcsm_status_of(const bcsm_filter *filter) {
    const bcsm_kernel *kernel = filter->kernel;
    const bcsm_state *state = &kernel->state;
    const bcsm_changes *changes = &filter->tracker.changes;
    return (bcsm_status){
        state->frames, state->updates, state->bad_samples, state->recoveries,
        bcsm_energy(state, state->observed_energy, state->observed_squares),
        bcsm_energy(state, state->residual_energy, state->residual_squares),
        kernel->rule == BCSM_SHRINKAGE ? state->noise_var : kernel->settings.noise_var,
        filter->tracker.adapted_until, changes->gain_in_doubt != 0,
        filter->tracker.combiner.gain && changes->is_proven, filter->restarts, changes->alarm,
        changes->absence,
    };
}

#endif
