/* The adaptive filter, as seen by the Cython modules. Nothing here allocates, locks or does I/O.
 *
 * Notation: u is the last `taps` reference samples, d the observed sample, y = u·w, e = d − y.
 * Every algorithm is w ← a·w + g·u for two scalars, applied when |e| > bound. With a
 * `decorrelation` α, the update and its gate use u − α·u(n−1) for u, and e − α·e(n−1) for e.
 */
#ifndef BCSM_KERNEL_H
#define BCSM_KERNEL_H

#include <stddef.h>
#include <stdint.h>

/* Samples that share one pass over the weights. Groups start at multiples of this in the stream. */
#define BCSM_GROUP 16

typedef enum {
    BCSM_FIXED,     /* nlms, sm-nlms and the paper's I: s is a setting */
    BCSM_SHRINKAGE, /* the paper's II: s is estimated on every sample */
    BCSM_UNBIASED   /* auto */
} bcsm_rule;

typedef struct {
    double step;                 /* μ */
    double bound;                /* γ; negative lets every sample update */
    double deadband;             /* taken off |e| in the update: γ or 0 */
    double regularization;       /* ε */
    double noise_var;            /* s; for BCSM_SHRINKAGE, its cap */
    double noise_regularization; /* BCSM_SHRINKAGE: ε grows by this times s */
    double shrink_threshold;     /* BCSM_SHRINKAGE: τ */
    double smoothing;            /* weight of the newest sample in running powers: 1 − β */
    double error_regularization; /* BCSM_UNBIASED: ε grows by this times the running power of e */
    double noise_share;          /* BCSM_UNBIASED: s is at most this times u·u */
    double reference_offset;     /* BCSM_UNBIASED: DC, kept out of u */
    double observed_offset;      /* BCSM_UNBIASED: DC, kept out of e */
    double estimate_offset;      /* BCSM_UNBIASED: DC, added to the estimate */
    double decorrelation;        /* BCSM_UNBIASED: α */
    double estimate_limit;       /* BCSM_UNBIASED: clips the estimate, unless d is as large; 0: off */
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
    double error_power;                        /* running power of e (shrunk, for II) */
    double noise_var;                          /* BCSM_SHRINKAGE: the latest s */
    double energy_peak;                        /* the largest u·u since `lags` was exact */
    double last_error;                         /* BCSM_UNBIASED: e(n) under the updated weights */
    double envelope;                           /* BCSM_UNBIASED: twice the recent peak of |d| */
    double lags[BCSM_GROUP + 1];               /* lags[16 − j] = u(n)·u(n − j) */
    double gains[BCSM_GROUP + 1];              /* gains[i + 1]: g / scale that u(i) is still owed */
    double observed_squares[BCSM_GROUP];       /* of the current group, as far as it has come */
    double residual_squares[BCSM_GROUP];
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
    /* Copy samples, with zero in place of each bad one. Input must pass here before `run`. */
    void (*admit)(bcsm_kernel *, const void *samples, void *clean, size_t frames);
    /* Filter and adapt. No output may overlap an input. */
    void (*run)(bcsm_kernel *, const void *reference, const void *observed, void *estimate,
                void *residual, size_t frames);
    /* Write `taps` weights, shortest lag first. */
    void (*read_weights)(const bcsm_kernel *, double *weights);
    /* Replace the weights and the bulk delay, which must not exceed max_delay. */
    void (*load_weights)(bcsm_kernel *, const double *weights, size_t delay);
} bcsm_routines;

struct bcsm_kernel {
    const bcsm_routines *routines;
    bcsm_rule rule;
    int adapting;
    size_t taps, delay, max_delay;
    size_t padded;   /* taps, rounded up to whole groups */
    size_t span;     /* past samples that the history must keep */
    size_t capacity; /* samples that it can hold */
    size_t head;     /* where the next one goes */
    void *weights;   /* `padded` of them, longest lag first, so that they line up with history */
    void *history;   /* the reference, oldest first */
    bcsm_settings settings;
    bcsm_state state;
};

/* Each holds the routines for float, then for double. */
extern const bcsm_routines bcsm_portable[2], bcsm_avx2[2], bcsm_avx512[2];

/* Fill in the sizes and return the bytes of zeroed memory that bcsm_attach needs. */
static inline size_t bcsm_plan(bcsm_kernel *kernel, const bcsm_routines *routines, bcsm_rule rule,
                               size_t taps, size_t max_delay) {
    *kernel = (bcsm_kernel){.routines = routines, .rule = rule, .adapting = 1, .taps = taps,
                            .max_delay = max_delay, .state.scale = 1, .state.inverse_scale = 1};
    kernel->padded = (taps + BCSM_GROUP - 1) / BCSM_GROUP * BCSM_GROUP;
    kernel->head = kernel->span = kernel->padded + max_delay + 2 * BCSM_GROUP;
    kernel->capacity = 2 * kernel->span + 4096;
    /* A group reads past its newest sample, and the weights start on a cache line. */
    return (kernel->padded + kernel->capacity + 2 * BCSM_GROUP) * routines->sample_size + 64;
}

static inline void bcsm_attach(bcsm_kernel *kernel, void *memory) {
    kernel->weights = (char *)memory + (-(uintptr_t)memory & 63);
    kernel->history = (char *)kernel->weights + kernel->padded * kernel->routines->sample_size;
}

#endif
