"""Estimation's passes over arrays. Shapes are checked here, and the arithmetic is in scans.h."""

import numpy as np

cdef extern from "scans.h" nogil:
    enum: BCSM_REACH, BCSM_PHASES
    void scan_window(const float *, const float *, float *, Py_ssize_t)
    float scan_centre(const float *, float *, Py_ssize_t)
    void scan_interpolate(const float *, double, double, const float *, float *, Py_ssize_t)
    void scan_power(const float *, float *, Py_ssize_t)
    void scan_slide(double *, const float *, const float *, double, float *, Py_ssize_t)
    void scan_powers(const float *, const float *, const float *, float *, float *, Py_ssize_t)
    void scan_neighbours(const float *, const float *, float *, Py_ssize_t)
    void scan_spectra(const float *, const float *, float, const float *, float *, Py_ssize_t,
                    Py_ssize_t)
    void scan_instrument(const float *, const float *, float, const float *, float *, Py_ssize_t,
                    Py_ssize_t)
    void scan_mean(const double *, Py_ssize_t, double *, Py_ssize_t)
    void scan_cross(const float *, const float *, double *, Py_ssize_t)
    void scan_full_scale(const float *, int *, Py_ssize_t)
    float scan_weighted_power(const float *, const float *, Py_ssize_t)


cdef require(bint fits):
    if not fits:
        raise ValueError("the arrays do not fit each other")


def cut(const float[::1] signal, Py_ssize_t step, const float[::1] window, float[:, ::1] out):
    """Fill row t with the windowed signal from t·step on. What lies past its end is zero."""
    require(step > 0 and window.shape[0] == out.shape[1])
    cdef Py_ssize_t t, n, count
    with nogil:
        for t in range(out.shape[0]):
            count = max(min(window.shape[0], signal.shape[0] - t * step), 0)
            if count:
                scan_window(&signal[t * step], &window[0], &out[t, 0], count)
            for n in range(count, out.shape[1]):
                out[t, n] = 0


def centre(const float[:, ::1] signals):
    """Each row less its mean, and the largest size in them all."""
    require(signals.shape[1] > 0)
    result = np.empty((signals.shape[0], signals.shape[1]), np.float32)
    cdef float[:, ::1] out = result
    cdef float peak = 0
    cdef Py_ssize_t row
    with nogil:
        for row in range(signals.shape[0]):
            peak = max(scan_centre(&signals[row, 0], &out[row, 0], signals.shape[1]), peak)
    return result, peak


def interpolate(const float[:, ::1] signals, double position, double step, Py_ssize_t count,
                const float[:, ::1] table):
    """Each row at position + n·step, through the table's filter for each fraction of a sample."""
    require(table.shape[0] == BCSM_PHASES + 1 and table.shape[1] == 2 * BCSM_REACH)
    require(count > 0 and step > 0)
    require(position >= BCSM_REACH - 1)
    require(position + (count - 1) * step + BCSM_REACH + 1 <= signals.shape[1])
    result = np.empty((signals.shape[0], count), np.float32)
    cdef float[:, ::1] out = result
    cdef Py_ssize_t row
    with nogil:
        for row in range(signals.shape[0]):
            scan_interpolate(&signals[row, 0], position, step, &table[0, 0], &out[row, 0], count)
    return result


def power(const float complex[::1] spectrum):
    """The squared magnitudes."""
    result = np.empty(spectrum.shape[0], np.float32)
    cdef float[::1] out = result
    with nogil:
        if out.shape[0]:
            scan_power(<const float *> &spectrum[0], &out[0], out.shape[0])
    return result


def moving_means(const float[:, ::1] rows, Py_ssize_t behind, Py_ssize_t ahead):
    """Each row's mean with so many before and after it. Rows past either end count as zeros."""
    cdef Py_ssize_t count = rows.shape[0], width = rows.shape[1], t
    require(count > 0 and width > 0 and behind >= 0 and ahead >= 0)
    result = np.empty((count, width), np.float32)
    cdef float[:, ::1] out = result
    cdef double[::1] sums = np.zeros(width)
    cdef float[::1] zeros = np.zeros(width, np.float32)
    with nogil:
        for t in range(-ahead, count):
            scan_slide(&sums[0], &rows[t + ahead, 0] if t + ahead < count else &zeros[0],
                       &rows[t - behind - 1, 0] if t > behind else &zeros[0],
                       1.0 / (behind + ahead + 1), &out[max(t, 0), 0], width)
    return result


def local_powers(const float complex[:, :, ::1] x, const float complex[:, :, ::1] b,
           const float[:, ::1] gain):
    """For x and for gain·x + b, the mean power of each coefficient's neighbours in other segments."""
    cdef Py_ssize_t rows = x.shape[0], segments = x.shape[1], bins = x.shape[2], row, t, which
    require(b.shape[0] == gain.shape[0] == rows and b.shape[1] == segments > 0)
    require(b.shape[2] == gain.shape[1] == bins > 4)
    result = np.empty((2, rows, segments, bins), np.float32)
    cdef float[:, :, :, ::1] out = result
    cdef float[:, :, ::1] powers = np.empty((2, segments, bins), np.float32)
    with nogil:
        for row in range(rows):
            for t in range(segments):
                scan_powers(<const float *>&x[row, t, 0], <const float *>&b[row, t, 0],
                            &gain[row, 0], &powers[0, t, 0], &powers[1, t, 0], bins)
            for which in range(2):
                for t in range(segments):
                    scan_neighbours(
                        &powers[which, t - 1 if t else min(1, segments - 1), 0],
                        &powers[which, t + 1 if t + 1 < segments else max(t - 1, 0), 0],
                        &out[which, row, t, 0],
                        bins,
                    )
    return result


cdef const float[:, :, :] checked(const float complex[:, :, ::1] x, const float complex[:, :, ::1] b,
                                  const double[::1] by_segment, by_coefficient):
    """The weights by coefficient, which are all 1 if not given."""
    shape = x.shape[0], x.shape[1], x.shape[2]
    require(shape == (b.shape[0], b.shape[1], b.shape[2]) and by_segment.shape[0] == x.shape[1])
    if by_coefficient is None:
        return np.broadcast_to(np.ones(x.shape[2], np.float32), shape)
    require(by_coefficient.shape == shape and by_coefficient.flags.c_contiguous)
    return by_coefficient


def group_spectra(const float complex[:, :, ::1] x, const float complex[:, :, ::1] b,
          const double[::1] by_segment, by_coefficient, Py_ssize_t group):
    """The sums of `scan_spectra` over each group of segments, as (5, groups, references, bins)."""
    require(group > 0)
    cdef const float[:, :, :] weights = checked(x, b, by_segment, by_coefficient)
    cdef Py_ssize_t rows = x.shape[0], bins = x.shape[2], row, t
    cdef Py_ssize_t groups = (x.shape[1] + group - 1) // group
    result = np.zeros((5, groups, rows, bins), np.float32)
    cdef float[:, :, :, ::1] sums = result
    with nogil:
        for row in range(rows):
            for t in range(x.shape[1]):
                scan_spectra(<const float *>&x[row, t, 0], <const float *>&b[row, t, 0],
                           <float>by_segment[t], &weights[row, t, 0], &sums[0, t // group, row, 0],
                           groups * rows * bins, bins)
    return result


def instrument_sums(const float complex[:, :, ::1] x, const float complex[:, :, ::1] b,
          const double[::1] by_segment, by_coefficient):
    """The sums of `scan_instrument`, as (4, references, bins)."""
    cdef const float[:, :, :] weights = checked(x, b, by_segment, by_coefficient)
    cdef Py_ssize_t rows = x.shape[0], bins = x.shape[2], row, t
    result = np.zeros((4, rows, bins), np.float32)
    cdef float[:, :, ::1] sums = result
    with nogil:
        for row in range(rows):
            for t in range(x.shape[1]):
                scan_instrument(<const float *>&x[row, t, 0], <const float *>&b[row, t, 0],
                           <float>by_segment[t], &weights[row, t, 0], &sums[0, row, 0], rows * bins,
                           bins)
    return result


def segment_energies(const float complex[:, :, ::1] x, weights):
    """Σ weights·|x|² over the references and bins of each segment."""
    require(weights.shape == (x.shape[0], x.shape[2]))
    cdef double unit = weights.max() or 1
    cdef const float[:, ::1] scaled = (weights / unit).astype(np.float32)
    result = np.zeros(x.shape[1])
    cdef double[::1] sums = result
    cdef Py_ssize_t row, t
    with nogil:
        for row in range(x.shape[0]):
            for t in range(x.shape[1]):
                sums[t] += unit * scan_weighted_power(<const float *>&x[row, t, 0], &scaled[row, 0],
                                                      x.shape[2])
    return result


def cross_spectrum(const float complex[:, ::1] a, const float complex[:, ::1] b):
    """Σ conj(a)·b over the rows, in double precision."""
    require(a.shape[0] == b.shape[0] and a.shape[1] == b.shape[1] > 0)
    result = np.zeros(a.shape[1], np.complex128)
    cdef double complex[::1] sums = result
    cdef Py_ssize_t row
    with nogil:
        for row in range(a.shape[0]):
            scan_cross(<const float *>&a[row, 0], <const float *>&b[row, 0], <double *>&sums[0],
                       a.shape[1])
    return result


def near_full_scale(const float[::1] signal):
    """The counts of `scan_full_scale`."""
    require(signal.shape[0] > 0)
    cdef int[2] counts
    scan_full_scale(&signal[0], counts, signal.shape[0])
    return counts[0], counts[1]


def window_means(const double[:, ::1] values, const Py_ssize_t[::1] starts,
                 const Py_ssize_t[::1] stops):
    """Each row's mean from each start to its stop. A window is cut to the row, but never empty."""
    cdef Py_ssize_t length = values.shape[1], row, k, start, stop
    require(length > 0 and starts.shape[0] == stops.shape[0])
    result = np.empty((values.shape[0], starts.shape[0]))
    cdef double[:, ::1] out = result
    cdef double[::1] sums = np.zeros(length + 1)
    for row in range(values.shape[0]):
        for k in range(length):
            sums[k + 1] = sums[k] + values[row, k]
        for k in range(starts.shape[0]):
            start = min(max(starts[k], 0), length - 1)
            stop = max(min(stops[k], length), start + 1)
            out[row, k] = (sums[stop] - sums[start]) / (stop - start)
    return result


def smooth(const double[:, ::1] values, Py_ssize_t half):
    """Each row's mean over `half` neighbours on either side, mirrored at its ends."""
    cdef Py_ssize_t count = values.shape[1], row, k
    require(0 <= half < count)
    result = np.zeros((values.shape[0], count))
    cdef double[:, ::1] out = result
    cdef double[::1] padded = np.empty(count + 2 * half)
    with nogil:
        for row in range(values.shape[0]):
            for k in range(count):
                padded[half + k] = values[row, k]
            for k in range(half):
                padded[k] = values[row, half - k]
                padded[half + count + k] = values[row, count - 2 - k]
            scan_mean(&padded[0], 2 * half + 1, &out[row, 0], count)
    return result
