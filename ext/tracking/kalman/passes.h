/* The tracker's passes over a hop or a partition, as one table for each instruction set.
 *
 * A spectrum is `bins` real parts and then as many imaginary parts. Bins past the last are zero.
 */
#ifndef BCSM_TRACKING_PASSES_H
#define BCSM_TRACKING_PASSES_H

#include <stddef.h>

#include "cpu.h"

/* What one hop teaches every partition. The arrays are by bin. */
typedef struct {
    const float *error; /* a spectrum */
    const float *gain;  /* 1 / (Σ V|X|² + 2ψ) */
    const float *noise; /* of the reference; NULL if it has none */
    float solved_gain;  /* this times the solved weights is the best guess at the true path */
    float growth;       /* A partition's variance V first grows by its share of this... */
    float ceiling;      /* ...but stays under its share of this, plus 4|W|². */
    float process_noise;       /* After learning, this share of V is replaced by |W|². */
} bcsm_lesson;

/* Partitions that lie one after another. */
enum { BCSM_BATCH = 4 };
typedef struct {
    const float *weights, *solved, *variance;
    const float *spectra[BCSM_BATCH + 1]; /* partition p meets p in the tails, p + 1 in the rest */
    float shares[BCSM_BATCH];
} bcsm_batch;

typedef struct {
    /* Follow the error's power ψ, and give each bin its gain. */
    void (*gains)(const float *error, float rate, float *psi, const float *expected, float *gain,
                  size_t bins);
    /* The Kalman update of one partition, whose reference was x. */
    void (*learn)(float *w, float *v, const float *solved, const float *x, const bcsm_lesson *,
                  float share, size_t bins);
    /* `expect`, `filter` of the weights into `estimates`, and `filter` of the weights and of the
     * solved ones into `tails`. Together they load and store a third as much. */
    void (*filter_batch)(const bcsm_batch *, float *estimates, float *tails, float *expected,
                         size_t bins);
    /* W ← better, and V rises to at least the squared distance between them. */
    void (*adopt)(float *w, float *v, const float *better, size_t bins);
    /* out = a·first + b·second, over `count` numbers. */
    void (*mix)(float a, const float *first, float b, const float *second, float *out, size_t count);
    /* Add w·x to the spectrum `sums`. */
    void (*filter)(const float *w, const float *x, float *sums, size_t bins);
    /* Add V|X|² to the first row of `sums`, and share·|X|² to the second. */
    void (*expect)(const float *v, float share, const float *x, float *sums, size_t bins);
    /* Add Σ noise·|W|², Σ noise·Re(W·conj S) and Σ noise·|S|² to three sums. */
    void (*pass_noise)(const float *w, const float *solved, const float *noise, double *sums,
                       size_t bins);
    /* Σ weights·|X|² over the first `used` bins, under Hann's window, which keeps strong bands out
     * of the empty ones. */
    float (*windowed_power)(const float *x, const float *weights, size_t used, size_t bins);
    /* Write the error d − k, and the nine sums that bcsm_products starts with. */
    void (*compare)(const float *d, const float *k, const float *s, float *error, double *sums,
                    size_t count);
    /* The mean, and the power about it. */
    void (*moments)(const float *signal, double *moments, size_t count);
    /* The largest |signal − offset|. */
    float (*peak)(const float *signal, float offset, size_t count);
    /* See interpolate.h. */
    void (*interpolate)(const float *signal, double position, double step, const float *table,
                        float *out, size_t count);
} bcsm_passes;

const bcsm_passes *bcsm_passes_for(bcsm_isa);

#endif
