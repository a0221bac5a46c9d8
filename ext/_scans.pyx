"""The supervisor's passes over arrays. Shapes are checked here, and the arithmetic is in scans.h."""

import numpy as np

cdef extern from "scans.h" nogil:
    double scan_dot(const double *, const double *, Py_ssize_t)
    double scan_mean(const double *, Py_ssize_t)
    double scan_normalise(const double *, float *, Py_ssize_t)
    void scan_power(const float *, float *, Py_ssize_t)
    void scan_around(const float *, const float *, float *, Py_ssize_t)
    void scan_tally(const float *, const float *, const float *, const float *, const float *,
                    const float *, float *, Py_ssize_t)
    void scan_weigh(const float *, const float *, const float *, const float *, const float *,
                    const float *, float, float, float *, float *, Py_ssize_t)


cdef require(bint fits):
    if not fits:
        raise ValueError("the arrays do not fit each other")


cdef double covariance(const double *a, const double *b, Py_ssize_t count, double means) noexcept:
    return scan_dot(a, b, count) / count - means


cdef double tilted(double power, double neighbours, double alpha) noexcept:
    """The power of signal(n) − α·signal(n − 1)."""
    return max((1 + alpha * alpha) * power - 2 * alpha * neighbours, 0)


def levels(
    const double[:, ::1] samples, Py_ssize_t end, Py_ssize_t count, Py_ssize_t delay, double alpha
):
    """The fields of `Levels`, for the `count` samples of a history that come before `end`."""
    require(samples.shape[0] == 3 and count > 1 and delay >= 0)
    require(count + delay <= end <= samples.shape[1])
    cdef const double *x = &samples[0, end - count - delay]
    cdef const double *d = &samples[1, end - count]
    cdef const double *e = &samples[2, end - count]
    cdef double x_mean = scan_mean(x, count), d_mean = scan_mean(d, count)
    cdef double e_mean = scan_mean(e, count)
    cdef double xx = max(covariance(x, x, count, x_mean * x_mean), 0)
    cdef double dd = max(covariance(d, d, count, d_mean * d_mean), 0)
    cdef double ee = max(covariance(e, e, count, e_mean * e_mean), 0)
    cdef double yy = max(dd + ee - 2 * covariance(d, e, count, d_mean * e_mean), 0)
    cdef double x_lag = covariance(x, x + 1, count - 1, x_mean * x_mean)
    cdef double e_lag = covariance(e, e + 1, count - 1, e_mean * e_mean)
    return xx, dd, ee, yy, tilted(xx, x_lag, alpha), tilted(ee, e_lag, alpha), x_lag, x_mean, e_mean


def norm(const double[::1] weights):
    """w·w"""
    return scan_dot(&weights[0], &weights[0], weights.shape[0])


def normalised(const double[::1] signal):
    """The signal about its mean, as float32 with a peak of 1, and the factor that restores it."""
    require(signal.shape[0] > 0)
    result = np.empty(signal.shape[0], np.float32)
    cdef float[::1] out = result
    cdef double peak
    with nogil:
        peak = scan_normalise(&signal[0], &out[0], signal.shape[0])
    return result, peak


def cut(const float[::1] signal, Py_ssize_t step, const float[::1] window, float[:, ::1] out):
    """Fill row t with the windowed signal from t·step on. What lies past either's end is zero."""
    require(step > 0 and window.shape[0] <= out.shape[1])
    cdef Py_ssize_t t, n, count
    with nogil:
        for t in range(out.shape[0]):
            count = max(min(window.shape[0], signal.shape[0] - t * step), 0)
            for n in range(count):
                out[t, n] = window[n] * signal[t * step + n]
            for n in range(count, out.shape[1]):
                out[t, n] = 0


def powers(const float complex[:, :, ::1] spectra):
    """Each cell's power; and for the first two signals, the mean power of its neighbours."""
    cdef Py_ssize_t frames = spectra.shape[1], bins = spectra.shape[2], row, t
    require(spectra.shape[0] == 3 and frames > 1 and bins > 4)
    result = np.empty((5, frames, bins), np.float32)
    cdef float[:, :, ::1] out = result
    with nogil:
        scan_power(<const float *>&spectra[0, 0, 0], &out[0, 0, 0], 3 * frames * bins)
        for row in range(2):
            for t in range(frames):
                scan_around(
                    &out[row, t - 1 if t else 1, 0],
                    &out[row, t + 1 if t + 1 < frames else t - 1, 0],
                    &out[3 + row, t, 0],
                    bins,
                )
    return result


cdef check(const float complex[:, :, ::1] spectra, const float[:, :, ::1] power, Py_ssize_t frames,
           Py_ssize_t bins):
    require(spectra.shape[0] == 3 and spectra.shape[1] == frames and spectra.shape[2] == bins)
    require(power.shape[0] == 5 and power.shape[1] == frames and power.shape[2] == bins)


def tally(const float complex[:, :, ::1] spectra, const float[:, :, ::1] power,
          const unsigned char[::1] audible, const float[::1] knee, const float[::1] ceiling):
    """The sums of `scan_tally` over the audible frames, as (2, 5, bins)."""
    cdef Py_ssize_t bins = knee.shape[0], t
    check(spectra, power, audible.shape[0], bins)
    require(ceiling.shape[0] == bins)
    result = np.zeros((2, 5, bins), np.float32)
    cdef float[:, :, ::1] rows = result
    with nogil:
        for t in range(audible.shape[0]):
            if audible[t]:
                scan_tally(<const float *>&spectra[0, t, 0], <const float *>&spectra[1, t, 0],
                           &power[3, t, 0], &power[4, t, 0], &knee[0], &ceiling[0],
                           &rows[0, 0, 0], bins)
    return result


def weigh(const float complex[:, :, ::1] spectra, const float[:, :, ::1] power,
          const unsigned char[::1] audible, const float[::1] knee, const double[::1] calm):
    """The reference's weighted spectra, and the sums of `scan_weigh` as (3, bins)."""
    cdef Py_ssize_t frames = audible.shape[0], bins = knee.shape[0], t
    check(spectra, power, frames, bins)
    require(calm.shape[0] == frames)
    result = np.empty((frames, bins), np.complex64), np.zeros((3, bins), np.float32)
    cdef float complex[:, ::1] weighted = result[0]
    cdef float[:, ::1] rows = result[1]
    with nogil:
        for t in range(frames):
            scan_weigh(<const float *>&spectra[0, t, 0], &power[0, t, 0], &power[1, t, 0],
                       &power[2, t, 0], &power[4, t, 0], &knee[0], <float>calm[t], audible[t],
                       <float *>&weighted[t, 0], &rows[0, 0], bins)
    return result
