/* The adaptive filter, as seen by the Cython modules. Nothing here allocates, locks or does I/O.
 *
 * Notation: u is the last `taps` reference samples, d the observed sample, y = u·w, e = d − y.
 * Every algorithm is w ← a·w + g·u for two scalars, applied when |e| > bound.
 * With two references, u and w are both channels' end to end. With a tail (tail.h), d is the
 * observed sample less the tail, and the estimate is y plus the tail.
 */
#ifndef BCSM_KERNEL_H
#define BCSM_KERNEL_H

#include <stddef.h>
#include <stdint.h>

/* Samples that share one pass over the weights. Groups start at multiples of this in the stream. */
#define BCSM_GROUP 16
/* Tails that can be stored: the current hop's and those after it. */
#define BCSM_TAIL_HOPS 8
/* Larger samples count as infinite: their squares and sums would overflow. */
#define BCSM_SAMPLE_LIMIT 1e30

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
    double estimate_limit;       /* BCSM_UNBIASED: clips the estimate, unless d is as large; 0: off */
    double second_reference_offset; /* as reference_offset, for the second reference */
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
    double envelope;                           /* BCSM_UNBIASED: twice the recent peak of |d| */
    double lags[BCSM_GROUP + 1];               /* lags[16 − j] = u(n)·u(n − j) */
    double gains[BCSM_GROUP + 1];              /* gains[i + 1]: g / scale that u(i) is still owed */
    double observed_squares[BCSM_GROUP];       /* of the current group, as far as it has come */
    double residual_squares[BCSM_GROUP];
    int64_t stalls, stalled_hop;               /* hops that lacked their tail, and the latest */
    int64_t first_tail_hop;                    /* the earliest that was given a tail */
    int64_t tail_hops[BCSM_TAIL_HOPS];         /* whose tail each row of `tails` holds */
    double last_tail;                          /* the tail at the latest sample */
    double fade;                               /* the step that is being faded out */
    int64_t fade_left;                         /* samples until it has gone */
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
    /* Replace the weights and the bulk delay, which must not exceed max_delay. With `smooth`,
     * the step that this makes in the estimate is faded out. */
    void (*load_weights)(bcsm_kernel *, const double *weights, size_t delay, int smooth);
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
    int64_t hop_number; /* of the last frame whose tail was looked up */
    void *weights;      /* `padded` for each reference, longest lag first, to line up with history */
    void *history;      /* each reference, oldest first */
    double *tails;      /* BCSM_TAIL_HOPS rows of `hop` */
    bcsm_settings settings;
    bcsm_state state;
};

/* Each holds the routines for float, then for double. */
extern const bcsm_routines bcsm_portable[2], bcsm_avx2[2], bcsm_avx512[2];

static inline size_t bcsm_whole_groups(size_t samples) {
    return (samples + BCSM_GROUP - 1) / BCSM_GROUP * BCSM_GROUP;
}

/* Fill in the sizes and return the bytes of zeroed memory that bcsm_attach needs. */
static inline size_t bcsm_plan(bcsm_kernel *kernel, const bcsm_routines *routines, bcsm_rule rule,
                               size_t taps, size_t max_delay, size_t hop, size_t references) {
    *kernel = (bcsm_kernel){.routines = routines, .rule = rule, .adapting = 1, .taps = taps,
                            .max_delay = max_delay, .hop = hop, .references = references,
                            .hop_number = 1, .state.scale = 1, .state.inverse_scale = 1};
    kernel->padded = bcsm_whole_groups(taps);
    kernel->head = kernel->span = kernel->padded + max_delay + 2 * BCSM_GROUP;
    kernel->capacity = 2 * kernel->span + 4096;
    /* A group reads past its newest sample, and every part starts on a cache line. */
    kernel->stride = bcsm_whole_groups(kernel->capacity + 2 * BCSM_GROUP);
    return references * (kernel->padded + kernel->stride) * routines->sample_size +
           BCSM_TAIL_HOPS * hop * sizeof(double) + 64;
}

static inline void bcsm_attach(bcsm_kernel *kernel, void *memory) {
    const size_t column = kernel->references * kernel->routines->sample_size;
    kernel->weights = (char *)memory + (-(uintptr_t)memory & 63);
    kernel->history = (char *)kernel->weights + kernel->padded * column;
    kernel->tails = (double *)((char *)kernel->history + kernel->stride * column);
}

#endif
