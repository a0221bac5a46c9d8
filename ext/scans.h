/* The supervisor's passes over arrays. In NumPy each would be a dozen calls, which together cost
 * several times what the kernel does. Spectra are interleaved real and imaginary parts. */
#include <math.h>
#include <stddef.h>

#define PRAGMA(text) _Pragma(#text)
#define SIMD(...) PRAGMA(omp simd __VA_ARGS__)

static inline double scan_dot(const double *a, const double *b, ptrdiff_t count) {
    double sum = 0;
    SIMD(reduction(+ : sum)) for (ptrdiff_t n = 0; n < count; n++) sum += a[n] * b[n];
    return sum;
}

static inline double scan_mean(const double *signal, ptrdiff_t count) {
    double sum = 0;
    SIMD(reduction(+ : sum)) for (ptrdiff_t n = 0; n < count; n++) sum += signal[n];
    return sum / (double)count;
}

/* out = (signal − its mean) / peak. Returns that peak, which is never 0. */
static inline double scan_normalise(const double *signal, float *out, ptrdiff_t count) {
    const double mean = scan_mean(signal, count);
    double peak = 1e-70;
    SIMD(reduction(max : peak)) for (ptrdiff_t n = 0; n < count; n++) {
        const double size = fabs(signal[n] - mean);
        peak = size > peak ? size : peak;
    }
    const double factor = 1 / peak;
    SIMD() for (ptrdiff_t n = 0; n < count; n++) out[n] = (float)((signal[n] - mean) * factor);
    return peak;
}

static inline void scan_power(const float *spectra, float *power, ptrdiff_t count) {
    SIMD() for (ptrdiff_t k = 0; k < count; k++)
        power[k] = spectra[2 * k] * spectra[2 * k] + spectra[2 * k + 1] * spectra[2 * k + 1];
}

/* The mean of two frames over five bins. The two bins at each end take their neighbour's. */
static inline void scan_around(const float *a, const float *b, float *out, ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 2; k < bins - 2; k++)
        out[k] = 0.1f * ((a[k - 2] + a[k - 1] + a[k] + a[k + 1] + a[k + 2]) +
                         (b[k - 2] + b[k - 1] + b[k] + b[k + 1] + b[k + 2])) + 1e-30f;
    out[0] = out[1] = out[2];
    out[bins - 1] = out[bins - 2] = out[bins - 3];
}

/* Add a frame to ten rows: 1, Sxx, Sdd and Sxd's two parts, then the same weighted by quietness. */
static inline void scan_tally(const float *x, const float *d, const float *x_around,
                              const float *d_around, const float *knee, const float *ceiling,
                              float *rows, ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const float xr = x[2 * k], xi = x[2 * k + 1], dr = d[2 * k], di = d[2 * k + 1];
        const float xx = xr * xr + xi * xi, dd = dr * dr + di * di;
        const float in_phase = dr * xr + di * xi, quadrature = di * xr - dr * xi;
        const float share = knee[k] / (knee[k] + d_around[k]);
        const float quiet = x_around[k] <= ceiling[k] ? share * share : 0;
        rows[k] += 1;
        rows[bins + k] += xx;
        rows[2 * bins + k] += dd;
        rows[3 * bins + k] += in_phase;
        rows[4 * bins + k] += quadrature;
        rows[5 * bins + k] += quiet;
        rows[6 * bins + k] += quiet * xx;
        rows[7 * bins + k] += quiet * dd;
        rows[8 * bins + k] += quiet * in_phase;
        rows[9 * bins + k] += quiet * quadrature;
    }
}

/* Weight a frame of x by g = calm·d_around / (d_around + knee), and add to three rows:
 * g (if `counts`), g²·Sxx·See and g·Sdd. */
static inline void scan_weigh(const float *x, const float *xx, const float *dd, const float *ee,
                              const float *d_around, const float *knee, float calm, float counts,
                              float *weighted, float *rows, ptrdiff_t bins) {
    SIMD() for (ptrdiff_t k = 0; k < bins; k++) {
        const float weight = calm * (d_around[k] / (d_around[k] + knee[k]));
        weighted[2 * k] = weight * x[2 * k];
        weighted[2 * k + 1] = weight * x[2 * k + 1];
        rows[k] += counts * weight;
        rows[bins + k] += weight * weight * xx[k] * ee[k];
        rows[2 * bins + k] += weight * dd[k];
    }
}
