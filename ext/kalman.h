/* The tracker's arithmetic: a partitioned frequency-domain Kalman filter. See docs/steering.md.
 * Spectra are interleaved real and imaginary parts. */
#include <stddef.h>

#include "loops.h"

typedef struct {
    float keep;    /* of the variance, from hop to hop */
    float wander;  /* the variance grows by this share of |W|²... */
    float growth;  /* ...and by this much */
    float ceiling; /* but stays under this plus 4|W|² */
} kalman_prior;

/* Correct one partition by the last hop's error, then add its share of the present hop's estimates.
 * `gain` is 1 / (Σ V|X|² + 2ψ), and `noise` is E[conj(X)·E] / −W for a noisy reference. */
LOOP void kalman_step(float *restrict w, float *restrict v, const float *restrict steady,
                      const float *restrict before, const float *restrict now,
                      const float *restrict error, const float *restrict gain,
                      const float *restrict noise, kalman_prior prior, float *restrict y,
                      float *restrict y_steady, float *restrict expected, ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const ptrdiff_t r = 2 * k, i = 2 * k + 1;
        const float mu = v[k] * gain[k], excited = before[r] * before[r] + before[i] * before[i];
        /* Too much compensation runs away, and a silent reference has no noise to make up for. */
        const float restored = 1 + 0.9f * mu * (noise[k] < 8 * excited ? noise[k] : 8 * excited);
        const float wr = restored * w[r] + mu * (before[r] * error[r] + before[i] * error[i]);
        const float wi = restored * w[i] + mu * (before[r] * error[i] - before[i] * error[r]);
        const float size = wr * wr + wi * wi, learned = 0.5f * mu * excited;
        const float left = learned < 0.5f ? 1 - learned : 0.5f, most = prior.ceiling + 4 * size;
        const float variance = prior.keep * left * v[k] + prior.wander * size + prior.growth;
        w[r] = wr, w[i] = wi;
        v[k] = variance < most ? variance : most;
        y[r] += wr * now[r] - wi * now[i];
        y[i] += wr * now[i] + wi * now[r];
        y_steady[r] += steady[r] * now[r] - steady[i] * now[i];
        y_steady[i] += steady[r] * now[i] + steady[i] * now[r];
        expected[k] += v[k] * (now[r] * now[r] + now[i] * now[i]);
    }
}

/* y += share·w·x */
LOOP void kalman_filter(const float *restrict w, const float *restrict x, float share,
                        float *restrict y, ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const ptrdiff_t r = 2 * k, i = 2 * k + 1;
        y[r] += share * (w[r] * x[r] - w[i] * x[i]);
        y[i] += share * (w[r] * x[i] + w[i] * x[r]);
    }
}

/* Σ weights·Re(a·conj b) */
LOOP float kalman_overlap(const float *a, const float *b, const float *weights, ptrdiff_t bins) {
    float sum = 0;
    SIMD(reduction(+ : sum)) for (ptrdiff_t k = 0; k < bins; k++)
        sum += weights[k] * (a[2 * k] * b[2 * k] + a[2 * k + 1] * b[2 * k + 1]);
    return sum;
}

/* Σ weights·|x|² under Hann's window, which keeps strong bands out of the empty ones. */
LOOP float kalman_windowed(const float *x, const float *weights, ptrdiff_t bins) {
    float sum = 0;
    SIMD(reduction(+ : sum)) for (ptrdiff_t k = 1; k < bins - 1; k++) {
        const float r = x[2 * k] - 0.5f * (x[2 * k - 2] + x[2 * k + 2]);
        const float i = x[2 * k + 1] - 0.5f * (x[2 * k - 1] + x[2 * k + 3]);
        sum += weights[k] * (r * r + i * i);
    }
    return sum / 1.5f;
}

/* Follow the error's spectrum ψ, and give each bin its gain. */
LOOP void kalman_gains(const float *error, float rate, float *psi, const float *expected,
                       float *gain, ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const float size = error[2 * k] * error[2 * k] + error[2 * k + 1] * error[2 * k + 1];
        psi[k] += rate * (size - psi[k]);
        gain[k] = 1 / (expected[k] + 2 * psi[k] + 1e-18f);
    }
}

enum { KALMAN_SUMS = 10 };

/* Write e = d − y, and with f = d − y_steady sum dd, de, df, ee, fe and ff. Then, of the steps
 * between neighbouring samples, sum dd, d·y_steady and y_steady²; and last, `expected`. */
LOOP void kalman_compare(const float *d, const float *y, const float *y_steady,
                         const float *expected, float *error, float *sums, ptrdiff_t count) {
    float de = 0, df = 0, dd = 0, ee = 0, fe = 0, ff = 0, ds = 0, ss = 0, steps = 0, total = 0;
    SIMD(reduction(+ : de, df, dd, ee, fe, ff, total)) for (ptrdiff_t n = 0; n < count; n++) {
        const float e = error[n] = d[n] - y[n], f = d[n] - y_steady[n];
        dd += d[n] * d[n], de += d[n] * e, df += d[n] * f;
        ee += e * e, fe += f * e, ff += f * f;
        total += expected[n];
    }
    SIMD(reduction(+ : steps, ds, ss)) for (ptrdiff_t n = 1; n < count; n++) {
        const float step = y_steady[n] - y_steady[n - 1], heard = d[n] - d[n - 1];
        steps += heard * heard, ds += step * heard, ss += step * step;
    }
    sums[0] = dd, sums[1] = de, sums[2] = df, sums[3] = ee, sums[4] = fe, sums[5] = ff;
    sums[6] = steps, sums[7] = ds, sums[8] = ss, sums[9] = total;
}
