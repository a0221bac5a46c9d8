/* The loops that passes.h describes, for the compiler to vectorise under one TARGET. */

#define PASS static TARGET
#define POWER(z) (z[k] * z[k] + z[bins + k] * z[bins + k])
/* Add bin k of w, times xr + i·xi. */
#define ADD_PRODUCT(re, im, w) (re = re + w[k] * xr - w[i] * xi, im = im + w[k] * xi + w[i] * xr)

PASS void FOR_SET(gains)(const float *error, float rate, float *psi, const float *expected,
                         float *gain, size_t bins) {
    SIMD() for (size_t k = 0; k < bins; k++) {
        psi[k] += rate * (POWER(error) - psi[k]);
        gain[k] = 1 / (expected[k] + 2 * psi[k] + 1e-18f);
    }
}

/* A noisy reference pulls conj(X)·E by −noise·H, for the true path H. That is made up for with the
 * solved weights in place of H. With W in its place the compensation would feed on itself, and run
 * away wherever `noise` is too high. */
PASS inline __attribute__((always_inline)) void
FOR_SET(learn_as)(float *w, float *v, const float *solved, const float *x, const bcsm_lesson *lesson,
                  float share, size_t bins, const int is_noisy) {
    const float *e = lesson->error, *gain = lesson->gain, *noise = lesson->noise;
    const float growth = lesson->growth * share, ceiling = lesson->ceiling * share;
    const float pull = 1.5f * lesson->solved_gain, process_noise = lesson->process_noise;
    const float kept = 1 - process_noise, least = kept / 2; /* of V, before and after the most learning */
    SIMD() for (size_t k = 0; k < bins; k++) {
        const size_t i = bins + k;
        const float grown = v[k] + growth, most = ceiling + 4 * POWER(w);
        const float variance = grown < most ? grown : most;
        const float mu = variance * gain[k], excited = POWER(x);
        float re = x[k] * e[k] + x[i] * e[i], im = x[k] * e[i] - x[i] * e[k];
        if (is_noisy) {
            /* A band cannot hold more noise than it holds. Where the noise is all there is, the error
             * cannot undo too much compensation, so half as much again leaks W towards the solved. */
            const float held = noise[k] < excited ? noise[k] : excited;
            re += held * (pull * solved[k] - 0.5f * w[k]), im += held * (pull * solved[i] - 0.5f * w[i]);
        }
        re = w[k] + mu * re, im = w[i] + mu * im;
        const float left = kept - least * (mu * excited);
        w[k] = re, w[i] = im;
        v[k] = (left > least ? left : least) * variance + process_noise * (re * re + im * im);
    }
}

PASS void FOR_SET(learn)(float *w, float *v, const float *solved, const float *x,
                         const bcsm_lesson *lesson, float share, size_t bins) {
    if (lesson->noise) FOR_SET(learn_as)(w, v, solved, x, lesson, share, bins, 1);
    else FOR_SET(learn_as)(w, v, solved, x, lesson, share, bins, 0);
}

PASS void FOR_SET(filter_batch)(const bcsm_batch *batch, float *estimates, float *tails,
                                float *expected, size_t bins) {
    const bcsm_batch b = *batch;
    float *solved_tails = tails + 2 * bins;
    SIMD() for (size_t k = 0; k < bins; k++) {
        const size_t i = bins + k;
        float re = estimates[k], im = estimates[i], by_variance = expected[k], by_share = expected[i];
        float tail_re = tails[k], tail_im = tails[i];
        float solved_re = solved_tails[k], solved_im = solved_tails[i];
        float xr = b.spectra[0][k], xi = b.spectra[0][i];
        _Pragma("GCC unroll 4") for (size_t p = 0; p < BCSM_BATCH; p++) {
            const float *w = b.weights + 2 * p * bins, *s = b.solved + 2 * p * bins;
            ADD_PRODUCT(tail_re, tail_im, w), ADD_PRODUCT(solved_re, solved_im, s);
            xr = b.spectra[p + 1][k], xi = b.spectra[p + 1][i];
            ADD_PRODUCT(re, im, w);
            const float excited = xr * xr + xi * xi;
            by_variance += b.variance[p * bins + k] * excited, by_share += b.shares[p] * excited;
        }
        estimates[k] = re, estimates[i] = im, expected[k] = by_variance, expected[i] = by_share;
        tails[k] = tail_re, tails[i] = tail_im;
        solved_tails[k] = solved_re, solved_tails[i] = solved_im;
    }
}

PASS void FOR_SET(adopt)(float *w, float *v, const float *better, size_t bins) {
    SIMD() for (size_t k = 0; k < bins; k++) {
        const float re = better[k] - w[k], im = better[bins + k] - w[bins + k];
        const float distance = re * re + im * im;
        v[k] = distance > v[k] ? distance : v[k];
        w[k] = better[k], w[bins + k] = better[bins + k];
    }
}

PASS void FOR_SET(mix)(float a, const float *first, float b, const float *second, float *out,
                       size_t count) {
    SIMD() for (size_t k = 0; k < count; k++) out[k] = a * first[k] + b * second[k];
}

PASS void FOR_SET(filter)(const float *w, const float *x, float *sums, size_t bins) {
    SIMD() for (size_t k = 0; k < bins; k++) {
        const size_t i = bins + k;
        const float xr = x[k], xi = x[i];
        float re = sums[k], im = sums[i];
        ADD_PRODUCT(re, im, w);
        sums[k] = re, sums[i] = im;
    }
}

PASS void FOR_SET(expect)(const float *v, float share, const float *x, float *sums, size_t bins) {
    SIMD() for (size_t k = 0; k < bins; k++) {
        const float excited = POWER(x);
        sums[k] += v[k] * excited, sums[bins + k] += share * excited;
    }
}

PASS void FOR_SET(pass_noise)(const float *w, const float *solved, const float *noise, double *sums,
                              size_t bins) {
    float ww = 0, ws = 0, ss = 0;
    SIMD(reduction(+ : ww, ws, ss)) for (size_t k = 0; k < bins; k++) {
        ww += noise[k] * POWER(w), ss += noise[k] * POWER(solved);
        ws += noise[k] * (w[k] * solved[k] + w[bins + k] * solved[bins + k]);
    }
    sums[0] += ww, sums[1] += ws, sums[2] += ss;
}

PASS float FOR_SET(windowed_power)(const float *x, const float *weights, size_t used, size_t bins) {
    float sum = 0;
    SIMD(reduction(+ : sum)) for (size_t k = 1; k < used - 1; k++) {
        const float re = x[k] - 0.5f * (x[k - 1] + x[k + 1]);
        const float im = x[bins + k] - 0.5f * (x[bins + k - 1] + x[bins + k + 1]);
        sum += weights[k] * (re * re + im * im);
    }
    return sum / 1.5f;
}

PASS void FOR_SET(compare)(const float *d, const float *k, const float *s, float *error, double *sums,
                           size_t count) {
    double dd = 0, ds = 0, ss = 0, dk = 0, sk = 0, kk = 0;
    SIMD(reduction(+ : dd, ds, ss, dk, sk, kk)) for (size_t n = 0; n < count; n++) {
        const double observed = d[n], solved = s[n], kalman = k[n];
        error[n] = d[n] - k[n];
        dd += observed * observed, ds += observed * solved, ss += solved * solved;
        dk += observed * kalman, sk += solved * kalman, kk += kalman * kalman;
    }
    sums[0] = dd, sums[1] = ds, sums[2] = ss, sums[3] = dk, sums[4] = sk, sums[5] = kk;
    dd = ds = ss = 0;
    SIMD(reduction(+ : dd, ds, ss)) for (size_t n = 1; n < count; n++) {
        const double observed = d[n] - d[n - 1], solved = s[n] - s[n - 1];
        dd += observed * observed, ds += observed * solved, ss += solved * solved;
    }
    sums[6] = dd, sums[7] = ds, sums[8] = ss;
}

PASS void FOR_SET(moments)(const float *signal, double *moments, size_t count) {
    double sum = 0, squares = 0;
    SIMD(reduction(+ : sum, squares)) for (size_t n = 0; n < count; n++) {
        sum += signal[n];
        squares += (double)signal[n] * signal[n];
    }
    const double mean = moments[0] = sum / (double)count, power = squares / (double)count;
    moments[1] = power > mean * mean ? power - mean * mean : 0;
}

/* Sizes are compared by their bits, since not every compiler will vectorise a maximum of floats. */
PASS float FOR_SET(peak)(const float *signal, float offset, size_t count) {
    int32_t most = 0;
    for (size_t n = 0; n < count; n++) {
        const float size = __builtin_fabsf(signal[n] - offset);
        int32_t bits;
        __builtin_memcpy(&bits, &size, sizeof bits);
        most = bits > most ? bits : most;
    }
    float peak;
    __builtin_memcpy(&peak, &most, sizeof peak);
    return peak;
}

PASS void FOR_SET(interpolate)(const float *signal, double position, double step, const float *table,
                               float *out, size_t count) {
    bcsm_interpolate(signal, position, step, table, out, (ptrdiff_t)count);
}

static const bcsm_passes FOR_SET(passes) = {
    FOR_SET(gains),          FOR_SET(learn),   FOR_SET(filter_batch), FOR_SET(adopt),
    FOR_SET(mix),            FOR_SET(filter),  FOR_SET(expect),      FOR_SET(pass_noise),
    FOR_SET(windowed_power), FOR_SET(compare), FOR_SET(moments),     FOR_SET(peak),
    FOR_SET(interpolate),
};

#undef TARGET
#undef FOR_SET
