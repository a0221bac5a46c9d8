/* The arithmetic of the partitioned-block frequency-domain Kalman filter. See docs/steering.md.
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
 * `gain` is 1 / (Σ V|X|² + 2ψ). A noisy reference pulls conj(X)·E by −noise·H, for the true path H.
 * That is made up for with `solved_gain` times the solved weights in place of H. With W in its
 * place the compensation would feed on itself, and run away wherever `noise` is too high. */
LOOP void kalman_step(float *restrict w, float *restrict v, const float *restrict solved,
                      const float *restrict before, const float *restrict now,
                      const float *restrict error, const float *restrict gain,
                      const float *restrict noise, float solved_gain, kalman_prior prior,
                      float *restrict y, float *restrict y_solved, float *restrict expected,
                      ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const ptrdiff_t r = 2 * k, i = 2 * k + 1;
        const float mu = v[k] * gain[k], excited = before[r] * before[r] + before[i] * before[i];
        /* A band cannot hold more noise than it holds. Where the noise is all there is, the error
         * cannot undo too much compensation, so half as much again leaks W towards the solved. */
        const float held = noise[k] < excited ? noise[k] : excited;
        const float pull = 1.5f * solved_gain * held, leak = 0.5f * held;
        const float wr = w[r] + mu * (before[r] * error[r] + before[i] * error[i] +
                                      pull * solved[r] - leak * w[r]);
        const float wi = w[i] + mu * (before[r] * error[i] - before[i] * error[r] +
                                      pull * solved[i] - leak * w[i]);
        const float size = wr * wr + wi * wi, learned = 0.5f * mu * excited;
        const float left = learned < 0.5f ? 1 - learned : 0.5f, most = prior.ceiling + 4 * size;
        const float variance = prior.keep * left * v[k] + prior.wander * size + prior.growth;
        w[r] = wr, w[i] = wi;
        v[k] = variance < most ? variance : most;
        y[r] += wr * now[r] - wi * now[i];
        y[i] += wr * now[i] + wi * now[r];
        y_solved[r] += solved[r] * now[r] - solved[i] * now[i];
        y_solved[i] += solved[r] * now[i] + solved[i] * now[r];
        expected[k] += v[k] * (now[r] * now[r] + now[i] * now[i]);
    }
}

/* y += w·x */
LOOP void kalman_filter(const float *restrict w, const float *restrict x, float *restrict y,
                        ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const ptrdiff_t r = 2 * k, i = 2 * k + 1;
        y[r] += w[r] * x[r] - w[i] * x[i];
        y[i] += w[r] * x[i] + w[i] * x[r];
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

enum { KALMAN_SUMS = 9 };

/* Write the error d − k, and sum dd, ds, ss, dk, sk and kk, where s and k are the estimates of the
 * solved weights and of the Kalman filter. Then sum dd, ds and ss of the first differences. */
LOOP void kalman_compare(const float *d, const float *k, const float *s, float *error, double *sums,
                         ptrdiff_t count) {
    double dd = 0, ds = 0, ss = 0, dk = 0, sk = 0, kk = 0;
    SIMD(reduction(+ : dd, ds, ss, dk, sk, kk)) for (ptrdiff_t n = 0; n < count; n++) {
        const double observed = d[n], solved = s[n], kalman = k[n];
        error[n] = d[n] - k[n];
        dd += observed * observed, ds += observed * solved, ss += solved * solved;
        dk += observed * kalman, sk += solved * kalman, kk += kalman * kalman;
    }
    sums[0] = dd, sums[1] = ds, sums[2] = ss, sums[3] = dk, sums[4] = sk, sums[5] = kk;
    dd = ds = ss = 0;
    SIMD(reduction(+ : dd, ds, ss)) for (ptrdiff_t n = 1; n < count; n++) {
        const double observed = d[n] - d[n - 1], solved = s[n] - s[n - 1];
        dd += observed * observed, ds += observed * solved, ss += solved * solved;
    }
    sums[6] = dd, sums[7] = ds, sums[8] = ss;
}
