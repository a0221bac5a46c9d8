# kernel.h, for the Cython modules.
from libc.stdint cimport int64_t

cdef extern from "kernel.h" nogil:
    ctypedef enum bcsm_rule:
        BCSM_FIXED, BCSM_SHRINKAGE, BCSM_UNBIASED

    ctypedef struct bcsm_settings:
        double step, bound, deadband, regularization, noise_var, noise_regularization
        double shrink_threshold, smoothing, error_regularization, noise_share
        double reference_offset, observed_offset, estimate_offset, decorrelation, estimate_limit

    ctypedef struct bcsm_state:
        int64_t frames, updates, bad_samples, recoveries, strikes, updated
        double observed_energy, residual_energy, observed_peak
        double scale, inverse_scale, loaded_norm, norm, mean_norm, error_power, noise_var
        double energy_peak, last_error, envelope
        double lags[17]
        double gains[17]
        double observed_squares[16]
        double residual_squares[16]

    double bcsm_energy(const bcsm_state *, double, const double *)

    ctypedef struct bcsm_routines:
        size_t sample_size
        void (*admit)(bcsm_kernel *, const void *, void *, size_t) noexcept nogil
        void (*run)(bcsm_kernel *, const void *, const void *, void *, void *, size_t) noexcept nogil
        void (*read_weights)(const bcsm_kernel *, double *) noexcept nogil
        void (*load_weights)(bcsm_kernel *, const double *, size_t) noexcept nogil

    ctypedef struct bcsm_kernel:
        const bcsm_routines *routines
        bcsm_rule rule
        bint adapting
        size_t taps, delay, max_delay, padded, span, capacity, head
        void *weights
        void *history
        bcsm_settings settings
        bcsm_state state

    const bcsm_routines bcsm_portable[2]
    size_t bcsm_plan(bcsm_kernel *, const bcsm_routines *, bcsm_rule, size_t, size_t)
    void bcsm_attach(bcsm_kernel *, void *)
