"""The Kalman filter's memory, and its passes over it. The transforms between them are its caller's."""

import numpy as np

from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

cdef extern from "cpu.h" nogil:
    uint64_t BCSM_FLUSH_DENORMALS
    uint64_t bcsm_fpu_mode()
    void bcsm_set_fpu_mode(uint64_t)

cdef extern from "kalman.h" nogil:
    enum: KALMAN_SUMS
    ctypedef struct kalman_prior:
        float keep, wander, growth, ceiling
    void kalman_step(float *, float *, const float *, const float *, const float *, const float *,
                     const float *, const float *, float, kalman_prior, float *, float *, float *,
                     Py_ssize_t)
    void kalman_filter(const float *, const float *, float *, Py_ssize_t)
    float kalman_overlap(const float *, const float *, const float *, Py_ssize_t)
    float kalman_windowed(const float *, const float *, Py_ssize_t)
    void kalman_gains(const float *, float, float *, const float *, float *, Py_ssize_t)
    void kalman_compare(const float *, const float *, const float *, float *, double *, Py_ssize_t)


cdef require(bint fits):
    if not fits:
        raise ValueError("the arrays do not fit each other")


cdef class Partitions:
    """Arrays are by reference, then by partition, then by bin; spectra are of two hops.

    Each hop is `take`, a forward transform of `signals`, `step`, an inverse one of `spectra`,
    and `compare`. Rows come in fours, which is how transforms vectorise.
    """

    cdef readonly Py_ssize_t references, count, hop, taps, ahead
    cdef readonly dict arrays
    cdef readonly object signals, spectra
    cdef public Py_ssize_t turn
    # Whether `signals` holds the last hop's error, and the partitions as they were cut back.
    cdef public bint pending
    cdef Py_ssize_t bins, refreshed
    cdef float complex[:, :, ::1] w, solved, x
    cdef float[:, :, ::1] v
    cdef float[:, ::1] rows, noise, solved_variance, head
    cdef float complex[:, ::1] out
    cdef float[::1] psi, expected, gain, shape, observed

    def __cinit__(self, Py_ssize_t references, Py_ssize_t taps, Py_ssize_t hop, Py_ssize_t ahead):
        require(references > 0 and taps > 0 and hop > 1 and ahead > 0)
        self.references, self.taps, self.hop, self.bins = references, taps, hop, hop + 1
        self.count = (taps + hop - 1) // hop
        self.ahead = ahead
        # The partitions that are cut back to a hop's length each time: the head's, and one more.
        self.refreshed = min(ahead + 1, self.count)
        cells, by_bin = (references, self.count, self.bins), (references, self.bins)
        rows = 1 + references * (1 + self.refreshed)
        self.arrays = {
            "weights": np.zeros(cells, np.complex64),
            "variance": np.zeros(cells, np.float32),
            "solved": np.zeros(cells, np.complex64),
            "references": np.zeros((references, self.count + 1, self.bins), np.complex64),
            "signals": np.zeros((rows + (rows % 4 == 3), 2 * hop), np.float32),
            "head": np.zeros((references, min(ahead, self.count) * hop), np.float32),
            "error_spectrum": np.zeros(self.bins, np.float32),
            "expected": np.zeros(self.bins, np.float32),
            "noise": np.zeros(by_bin, np.float32),
            "solved_variance": np.zeros(by_bin, np.float32),
            "shape": np.zeros(self.count, np.float32),
        }
        (self.w, self.v, self.solved, self.x, self.rows, self.head, self.psi, self.expected,
         self.noise, self.solved_variance, self.shape) = self.arrays.values()
        rows = 2 + references * self.refreshed + 2 * (self.count > ahead)
        self.signals = self.arrays["signals"]
        self.out = self.spectra = np.zeros((rows + (rows % 4 == 3), self.bins), np.complex64)
        self.gain, self.observed = np.zeros(self.bins, np.float32), np.zeros(hop, np.float32)

    cdef inline float *past(self, Py_ssize_t row, Py_ssize_t hops) noexcept nogil:
        """The reference's spectrum of that many hops ago. They lie in a ring."""
        return <float *>&self.x[row, (self.turn % (self.count + 1) + self.count + 1 - hops)
                                % (self.count + 1), 0]

    cdef inline Py_ssize_t cut(self, Py_ssize_t which) noexcept nogil:
        if which < self.ahead:
            return which
        return self.ahead + self.turn % (self.count - self.ahead)

    cdef inline void add_to_tails(self, Py_ssize_t row, Py_ssize_t p) noexcept nogil:
        cdef Py_ssize_t last = self.out.shape[0] - 1
        if p >= self.ahead:
            kalman_filter(<float *>&self.w[row, p, 0], self.past(row, p - self.ahead),
                          <float *>&self.out[last - 1, 0], self.bins)
            kalman_filter(<float *>&self.solved[row, p, 0], self.past(row, p - self.ahead),
                          <float *>&self.out[last, 0], self.bins)

    def take(self, const float[:, ::1] x, const float[::1] d, offsets, double x_factor,
             double d_factor):
        """The next hop of the references and the observed signal, less their offsets and scaled."""
        require(x.shape[0] == self.references and x.shape[1] == d.shape[0] == self.hop)
        cdef Py_ssize_t row, n, hop = self.hop
        cdef float offset, factor = x_factor
        cdef float *to
        for row in range(self.references):
            offset, to = offsets[row], &self.rows[1 + row, 0]
            memcpy(to, to + hop, hop * sizeof(float))
            for n in range(hop):
                to[hop + n] = (x[row, n] - offset) * factor
        offset, factor, to = offsets[self.references], d_factor, &self.observed[0]
        for n in range(hop):
            to[n] = (d[n] - offset) * factor

    def step(self, const float complex[:, ::1] given, float error_rate, float wander,
             float growth, float ceiling, float solved_gain, bint noisy):
        """Learn from the hop before, and fill `spectra`: the estimates of this hop by the Kalman
        and the solved weights, some partitions, and last the tails of the two `ahead` hops on.

        Return the solved weights' expected error; and Σ noise·(WW, WS, SS), if `noisy`.
        """
        require(given.shape[0] == self.rows.shape[0] and given.shape[1] == self.bins)
        cdef Py_ssize_t row, p, which, bins = self.bins, size = bins * sizeof(float complex)
        cdef Py_ssize_t first_cut = 1 + self.references
        cdef const float *error = <const float *>&given[0, 0]
        cdef float *w
        cdef float *s
        cdef kalman_prior prior
        cdef double misfit = 0, ww = 0, ws = 0, ss = 0
        cdef uint64_t mode = bcsm_fpu_mode()
        with nogil:
            bcsm_set_fpu_mode(mode | BCSM_FLUSH_DENORMALS)
            memset(&self.out[0, 0], 0, self.out.shape[0] * size)
            memset(&self.gain[0], 0, bins * sizeof(float))
            if self.pending:
                kalman_gains(error, error_rate, &self.psi[0], &self.expected[0], &self.gain[0], bins)
                for row in range(self.references):
                    for which in range(self.refreshed):
                        memcpy(&self.w[row, self.cut(which), 0],
                               &given[first_cut + row * self.refreshed + which, 0], size)
            memset(&self.expected[0], 0, bins * sizeof(float))
            self.turn += 1
            self.pending = False
            prior.keep, prior.wander = 1 - wander, wander
            for row in range(self.references):
                memcpy(self.past(row, 0), &given[1 + row, 0], size)
                misfit += kalman_windowed(self.past(row, 0), &self.solved_variance[row, 0], bins)
                for p in range(self.count):
                    w, s = <float *>&self.w[row, p, 0], <float *>&self.solved[row, p, 0]
                    prior.growth, prior.ceiling = growth * self.shape[p], ceiling * self.shape[p]
                    kalman_step(w, &self.v[row, p, 0], s, self.past(row, p + 1),
                                self.past(row, p), error, &self.gain[0], &self.noise[row, 0],
                                solved_gain, prior, <float *>&self.out[0, 0],
                                <float *>&self.out[1, 0], &self.expected[0], bins)
                    if noisy:
                        ww += kalman_overlap(w, w, &self.noise[row, 0], bins)
                        ws += kalman_overlap(w, s, &self.noise[row, 0], bins)
                        ss += kalman_overlap(s, s, &self.noise[row, 0], bins)
                    self.add_to_tails(row, p)
                for which in range(self.refreshed):
                    memcpy(&self.out[2 + row * self.refreshed + which, 0],
                           &self.w[row, self.cut(which), 0], size)
            bcsm_set_fpu_mode(mode)
        return misfit, ww, ws, ss

    def listen(self, const float complex[:, ::1] given):
        """In place of `step` and `compare`: take the references' spectra, and make only the tails."""
        require(given.shape[0] == self.references and given.shape[1] == self.bins)
        cdef Py_ssize_t row, p, size = self.bins * sizeof(float complex)
        cdef uint64_t mode = bcsm_fpu_mode()
        self.turn += 1
        self.pending = False
        with nogil:
            bcsm_set_fpu_mode(mode | BCSM_FLUSH_DENORMALS)
            memset(&self.out[self.out.shape[0] - 2, 0], 0, 2 * size)
            for row in range(self.references):
                memcpy(self.past(row, 0), &given[row, 0], size)
                for p in range(self.count):
                    self.add_to_tails(row, p)
            bcsm_set_fpu_mode(mode)

    def compare(self, const float[:, ::1] given):
        """Keep this hop's error and the shortened partitions for the next. Return the sums of
        `kalman_compare`."""
        require(given.shape[0] == self.out.shape[0] and given.shape[1] == 2 * self.hop)
        cdef Py_ssize_t row, which, kept, hop = self.hop
        cdef double[KALMAN_SUMS] sums
        cdef float *to
        kalman_compare(&self.observed[0], &given[0, hop], &given[1, hop], &self.rows[0, hop], sums,
                       hop)
        for row in range(self.references):
            for which in range(self.refreshed):
                to = &self.rows[1 + self.references + row * self.refreshed + which, 0]
                kept = min(hop, self.taps - self.cut(which) * hop)
                memcpy(to, &given[2 + row * self.refreshed + which, 0], kept * sizeof(float))
                memset(to + kept, 0, (hop - kept) * sizeof(float))
                if which < self.ahead:
                    memcpy(&self.head[row, which * hop], to, hop * sizeof(float))
        self.pending = True
        return sums
