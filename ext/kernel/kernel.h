/* The kernel: the NLMS family's recursion. Nothing here allocates, locks or does I/O.
 *
 * Notation: u is the last `taps` reference samples, d the observed sample, y = u·w, e = d − y.
 * Every algorithm is w ← a·w + g·u for two scalars, applied when |e| > bound.
 * With two references, u and w are both channels' end to end.
 *
 * Under BCSM_SHADOW the recursion is a shadow filter. It runs beside a foreground filter that the
 * caller supplies, as a head of weights and a tail of samples (tail.h), and fits the observed
 * signal less that tail. The output stage (output.h) makes the estimate from the two.
 */
#ifndef BCSM_KERNEL_H
#define BCSM_KERNEL_H

#include <stddef.h>
#include <stdint.h>

#include "cpu.h"
#include "tracking/combining/output.h"

/* Larger samples count as infinite: their squares and sums would overflow. */
#define BCSM_SAMPLE_LIMIT 1e30

typedef enum {
    BCSM_FIXED,     /* nlms, sm-nlms and the paper's I: s is a setting */
    BCSM_SHRINKAGE, /* the paper's II: s is estimated on every sample */
    BCSM_UNBIASED,  /* auto's equation alone */
    BCSM_SHADOW     /* the same equation as a shadow filter */
} bcsm_rule;

typedef struct {
    double step;                 /* μ */
    double bound;                /* γ; negative lets every sample update */
    double deadband;             /* taken off |e| in the update: γ or 0 */
    double regularization;       /* ε */
    double noise_var;            /* s; for BCSM_SHRINKAGE, its cap */
    double noise_regularization; /* BCSM_SHRINKAGE: ε grows by this times s */
    double shrink_threshold;     /* BCSM_SHRINKAGE: τ */
    double smoothing;            /* BCSM_SHRINKAGE: 1 − β */
    double noise_share;          /* auto: s is at most this times u·u */
    double reference_offset;     /* DC, kept out of u */
    double second_reference_offset;
    double observed_offset;      /* BCSM_SHADOW: DC, kept out of e */
    double estimate_offset;      /* BCSM_SHADOW: DC, added to the estimate */
    double samplerate;           /* BCSM_SHADOW: in Hz */
    double foreground_noise;     /* BCSM_SHADOW: the reference's noise in the foreground's estimate */
    double least_lead;           /* BCSM_SHADOW: the mean log ratio by which the shadow must win */
} bcsm_settings;

typedef struct {
    int64_t frames, updates, bad_samples, recoveries;
    int64_t strikes;                           /* consecutive groups with an absurd residual */
    int64_t updated;                           /* a bit for each update of the current group */
    double observed_energy, residual_energy;   /* of all finished groups */
    double observed_peak;                      /* the largest energy of a group so far */
    double scale;                              /* w = scale × the stored weights */
    double inverse_scale;                      /* BCSM_FIXED: 1 / scale */
    double loaded_norm;                        /* w·w as last given by the caller */
    double norm, mean_norm;                    /* BCSM_SHRINKAGE: w·w and its running mean */
    double error_power;                        /* BCSM_SHRINKAGE: running power of the shrunk e */
    double noise_var;                          /* BCSM_SHRINKAGE: the latest s */
    double energy_peak;                        /* the largest u·u since `lags` was exact */
    double lags[BCSM_GROUP + 1];               /* lags[16 − j] = u(n)·u(n − j) */
    double gains[BCSM_GROUP + 1];              /* gains[i + 1]: g / scale that u(i) is still owed */
    double observed_squares[BCSM_GROUP];       /* of the current group, as far as it has come */
    double residual_squares[BCSM_GROUP];
    double fade;                               /* the step that is being faded out */
    int64_t fade_left;                         /* samples until it has gone */
    bcsm_output output;                        /* BCSM_SHADOW */
} bcsm_state;

/* The energy of the finished groups and of the current one's squares. */
static inline double bcsm_energy(const bcsm_state *state, double finished, const double *squares) {
    for (int i = 0; i < state->frames % BCSM_GROUP; i++) finished += squares[i];
    return finished;
}

typedef struct bcsm_kernel bcsm_kernel;

/* Samples are float or double, as the kernel was set up. */
typedef struct {
    size_t sample_size;
    /* Copy every `step`th sample, with zero in place of each bad one. Input must pass here
     * before `run`. */
    void (*admit)(bcsm_kernel *, const void *samples, size_t step, void *clean, size_t frames);
    /* The same for a tail, whose bad samples are not counted. */
    void (*admit_tail)(const double *samples, double *clean, size_t frames);
    /* Filter and adapt. A second reference lies `hop` samples after the first. No output may
     * overlap an input. */
    void (*run)(bcsm_kernel *, const void *reference, const void *observed, void *estimate,
                void *residual, size_t frames);
    /* Write `taps` weights for each reference, shortest lag first. */
    void (*read_weights)(const bcsm_kernel *, double *weights);
    /* Replace the weights and the bulk delay, which must not exceed max_delay. */
    void (*load_weights)(bcsm_kernel *, const double *weights, size_t delay);
    /* BCSM_SHADOW: replace the foreground's head alone, and fade out the step that this makes in
     * the estimate. The shadow's weights stay at their lags. */
    void (*load_foreground)(bcsm_kernel *, const double *weights, size_t delay);
    /* Recompute the running sums, as is needed after a change to the history. */
    void (*refresh)(bcsm_kernel *);
} bcsm_routines;

struct bcsm_kernel {
    const bcsm_routines *routines;
    bcsm_rule rule;
    int adapting;
    size_t taps, delay, max_delay, hop;
    size_t references;  /* 1 or 2 */
    size_t padded;      /* taps, rounded up to whole groups */
    size_t span;        /* past samples that the history must keep */
    size_t capacity;    /* samples that it can hold */
    size_t stride;      /* from one reference's history to the next */
    size_t head;        /* where the next sample goes */
    void *weights;      /* `padded` for each reference, longest lag first, to line up with history */
    void *foreground;   /* BCSM_SHADOW: the foreground's head, laid out as `weights` */
    void *newer, *older; /* BCSM_SHADOW: the last two snapshots of `weights`, with no scale */
    void *history;      /* each reference, oldest first */
    double *tail;       /* BCSM_SHADOW: of the hop in progress, which is a power of two long */
    bcsm_settings settings;
    bcsm_state state;
};

/* Each holds the routines for float, then for double. */
extern const bcsm_routines bcsm_portable[2], bcsm_avx2[2], bcsm_avx512[2], bcsm_avx512_shuffled[2];

static inline size_t bcsm_whole_groups(size_t samples) {
    return (samples + BCSM_GROUP - 1) / BCSM_GROUP * BCSM_GROUP;
}

/* Fill in the sizes and return the bytes of zeroed memory that bcsm_attach needs. */
static inline size_t bcsm_plan(bcsm_kernel *kernel, const bcsm_routines *routines, bcsm_rule rule,
                               size_t taps, size_t max_delay, size_t hop, size_t references) {
    *kernel = (bcsm_kernel){.routines = routines, .rule = rule, .adapting = 1, .taps = taps,
                            .max_delay = max_delay, .hop = hop, .references = references,
                            .state.scale = 1, .state.inverse_scale = 1};
    kernel->padded = bcsm_whole_groups(taps);
    kernel->head = kernel->span = kernel->padded + max_delay + 2 * BCSM_GROUP;
    kernel->capacity = 2 * kernel->span + 4096;
    /* A group reads past its newest sample, and every part starts on a cache line. */
    kernel->stride = bcsm_whole_groups(kernel->capacity + 2 * BCSM_GROUP);
    const size_t sets = rule == BCSM_SHADOW ? 4 : 1;
    return references * (sets * kernel->padded + kernel->stride) * routines->sample_size +
           hop * sizeof(double) + 64;
}

static inline void bcsm_attach(bcsm_kernel *kernel, void *memory) {
    const size_t column = kernel->references * kernel->routines->sample_size;
    const size_t set = kernel->padded * column, apart = kernel->rule == BCSM_SHADOW ? set : 0;
    kernel->weights = bcsm_aligned(memory);
    kernel->foreground = (char *)kernel->weights + apart;
    kernel->older = (char *)kernel->foreground + apart;
    kernel->newer = (char *)kernel->older + apart;
    kernel->history = (char *)kernel->newer + set;
    kernel->tail = (double *)((char *)kernel->history + kernel->stride * column);
}

#endif
