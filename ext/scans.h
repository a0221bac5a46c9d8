/* Estimation's passes over arrays. In NumPy each would be a dozen calls, which together cost
 * several times what the kernel does. Spectra are interleaved real and imaginary parts. */
#include <stddef.h>
#include <stdint.h>

#include "interpolate.h"
#include "loops.h"

LOOP void scan_window(const float *signal, const float *window, float *out, ptrdiff_t count) {
    SIMD() for (ptrdiff_t n = 0; n < count; n++) out[n] = window[n] * signal[n];
}

/* Write the signal less its mean, and return the largest size of that. */
LOOP float scan_centre(const float *signal, float *out, ptrdiff_t count) {
    double sums[16] = {0}, sum = 0;
    ptrdiff_t whole = 0;
    for (; whole + 16 <= count; whole += 16)
        SIMD() for (int lane = 0; lane < 16; lane++) sums[lane] += signal[whole + lane];
    for (int lane = 0; lane < 16; lane++) sum += sums[lane];
    for (; whole < count; whole++) sum += signal[whole];
    const float mean = (float)(sum / (double)count);
    int32_t most = 0; /* by its bits, since not every compiler will vectorise a maximum of floats */
    for (ptrdiff_t n = 0; n < count; n++) {
        const float size = __builtin_fabsf(out[n] = signal[n] - mean);
        int32_t bits;
        __builtin_memcpy(&bits, &size, sizeof bits);
        most = bits > most ? bits : most;
    }
    float peak;
    __builtin_memcpy(&peak, &most, sizeof peak);
    return peak;
}

LOOP void scan_interpolate(const float *signal, double position, double step, const float *table,
                           float *out, ptrdiff_t count) {
    bcsm_interpolate(signal, position, step, table, out, count);
}

LOOP void scan_power(const float *x, float *out, ptrdiff_t count) {
    SIMD() for (ptrdiff_t k = 0; k < count; k++)
        out[k] = x[2 * k] * x[2 * k] + x[2 * k + 1] * x[2 * k + 1];
}

/* One step of a moving sum over rows, in double precision, and that sum times `scale`. */
LOOP void scan_slide(double *sum, const float *entering, const float *leaving, double scale,
                     float *out, ptrdiff_t count) {
    SIMD() for (ptrdiff_t k = 0; k < count; k++) {
        sum[k] += (double)entering[k] - (double)leaving[k];
        out[k] = (float)(sum[k] > 0 ? scale * sum[k] : 0);
    }
}

/* |x|² and |gain·x + b|² */
LOOP void scan_powers(const float *x, const float *b, const float *gain, float *xx, float *dd,
                      ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const float xr = x[2 * k], xi = x[2 * k + 1];
        const float dr = gain[k] * xr + b[2 * k], di = gain[k] * xi + b[2 * k + 1];
        xx[k] = xr * xr + xi * xi;
        dd[k] = dr * dr + di * di;
    }
}

/* The mean of two segments over five bins. The two bins at each end take their neighbour's. */
LOOP void scan_neighbours(const float *a, const float *b, float *out, ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 2; k < bins - 2; k++)
        out[k] = 0.1f * ((a[k - 2] + a[k - 1] + a[k] + a[k + 1] + a[k + 2]) +
                         (b[k - 2] + b[k - 1] + b[k] + b[k + 1] + b[k + 2])) + 1e-30f;
    out[0] = out[1] = out[2];
    out[bins - 1] = out[bins - 2] = out[bins - 3];
}

/* Add a segment, weighted by g = factor·weights, to five rows: g, g|x|², g·b·conj(x) and g|b|². */
LOOP void scan_spectra(const float *x, const float *b, float factor, const float *weights, float *rows,
                     ptrdiff_t row, ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const float xr = x[2 * k], xi = x[2 * k + 1], br = b[2 * k], bi = b[2 * k + 1];
        const float g = factor * weights[k];
        rows[k] += g;
        rows[row + k] += g * (xr * xr + xi * xi);
        rows[2 * row + k] += g * (br * xr + bi * xi);
        rows[3 * row + k] += g * (bi * xr - br * xi);
        rows[4 * row + k] += g * (br * br + bi * bi);
    }
}

/* The same, to four rows: g, g|x|², g²|x|²|b|² and g²|x|². */
LOOP void scan_instrument(const float *x, const float *b, float factor, const float *weights, float *rows,
                     ptrdiff_t row, ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const float xr = x[2 * k], xi = x[2 * k + 1], br = b[2 * k], bi = b[2 * k + 1];
        const float g = factor * weights[k], once = g * (xr * xr + xi * xi), twice = g * once;
        rows[k] += g;
        rows[row + k] += once;
        rows[2 * row + k] += twice * (br * br + bi * bi);
        rows[3 * row + k] += twice;
    }
}

LOOP float scan_weighted_power(const float *x, const float *weights, ptrdiff_t bins) {
    float sum = 0;
    SIMD(reduction(+ : sum)) for (ptrdiff_t k = 0; k < bins; k++)
        sum += weights[k] * (x[2 * k] * x[2 * k] + x[2 * k + 1] * x[2 * k + 1]);
    return sum;
}

/* Add conj(a)·b to the sums. */
LOOP void scan_cross(const float *a, const float *b, double *sums, ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const ptrdiff_t r = 2 * k, i = 2 * k + 1;
        sums[r] += a[r] * b[r] + a[i] * b[i];
        sums[i] += a[r] * b[i] - a[i] * b[r];
    }
}

/* How many samples lie at full scale, and how many in the 1% under it. */
LOOP void scan_full_scale(const float *signal, int *counts, ptrdiff_t count) {
    int at = 0, under = 0;
    SIMD(reduction(+ : at, under)) for (ptrdiff_t n = 0; n < count; n++) {
        const float size = signal[n] < 0 ? -signal[n] : signal[n];
        at += (size >= 0.999f) & (size <= 1.001f);
        under += (size >= 0.99f) & (size < 0.999f);
    }
    counts[0] = at, counts[1] = under;
}

/* Add the means of `width` neighbours. A running sum would bury weak bands under strong ones. */
LOOP void scan_mean(const double *values, ptrdiff_t width, double *restrict out, ptrdiff_t count) {
    const double share = 1.0 / (double)width;
    for (ptrdiff_t j = 0; j < width; j++)
        SIMD() for (ptrdiff_t k = 0; k < count; k++) out[k] += share * values[k + j];
}
