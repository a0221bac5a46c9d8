# kernel.h and tail.h for the Cython modules, and the conversions that both of them need.
cimport numpy as cnp
from libc.stdint cimport int64_t

cdef extern from "kernel.h" nogil:
    enum:
        BCSM_GROUP, BCSM_TAIL_HOPS

    ctypedef enum bcsm_rule:
        BCSM_FIXED, BCSM_SHRINKAGE, BCSM_UNBIASED, BCSM_SHADOW

    ctypedef struct bcsm_settings:
        double step, bound, deadband, regularization, noise_var, noise_regularization
        double shrink_threshold, smoothing, noise_share, reference_offset, second_reference_offset
        double observed_offset, estimate_offset, samplerate, foreground_noise, least_lead

    ctypedef struct bcsm_level:
        double power, difference_power, last_sample

    ctypedef struct bcsm_output:
        bcsm_level observed, foreground_error, older_error
        double mean_older_error, evidence, shadow_share
        double mixture_power, mixture_peak, mixture_error, last_error
        double least_error, earlier_least_error, least_lead, foreground_noise
        int64_t window_frames
        double instant_power, observed_difference, error_difference, credit, withheld

    ctypedef struct bcsm_state:
        int64_t frames, updates, bad_samples, recoveries, strikes, updated
        double observed_energy, residual_energy, observed_peak
        double scale, inverse_scale, loaded_norm, norm, mean_norm, error_power, noise_var
        double energy_peak
        double lags[17]
        double gains[17]
        double observed_squares[16]
        double residual_squares[16]
        int64_t stalls, stalled_hop, first_tail_hop, fade_left
        int64_t tail_hops[8]
        double last_tail, fade
        bcsm_output output

    double bcsm_energy(const bcsm_state *, double, const double *)

    ctypedef struct bcsm_routines:
        size_t sample_size
        void (*admit)(bcsm_kernel *, const void *, size_t, void *, size_t) noexcept nogil
        void (*run)(bcsm_kernel *, const void *, const void *, void *, void *, size_t) noexcept nogil
        void (*read_weights)(const bcsm_kernel *, double *) noexcept nogil
        void (*load_weights)(bcsm_kernel *, const double *, size_t) noexcept nogil
        void (*load_foreground)(bcsm_kernel *, const double *, size_t) noexcept nogil
        void (*refresh)(bcsm_kernel *) noexcept nogil

    ctypedef struct bcsm_kernel:
        const bcsm_routines *routines
        bcsm_rule rule
        bint adapting
        size_t taps, delay, max_delay, hop, references, padded, span, stride, head
        void *weights
        void *foreground
        void *newer
        void *older
        void *history
        double *tails
        bcsm_settings settings
        bcsm_state state

    const bcsm_routines bcsm_portable[2]
    size_t bcsm_plan(bcsm_kernel *, const bcsm_routines *, bcsm_rule, size_t, size_t, size_t, size_t)
    void bcsm_attach(bcsm_kernel *, void *)

cdef extern from "tail.h" nogil:
    bint bcsm_load_tail(bcsm_kernel *, int64_t, const double *)
    void bcsm_drop_tail(bcsm_kernel *)


cdef inline tuple counters_of(const bcsm_kernel *kernel):
    """The fields of `metrics.Counters`, in order."""
    cdef const bcsm_state *state = &kernel.state
    return (
        state.frames,
        state.updates,
        state.bad_samples,
        state.recoveries,
        bcsm_energy(state, state.observed_energy, state.observed_squares),
        bcsm_energy(state, state.residual_energy, state.residual_squares),
        state.noise_var if kernel.rule == BCSM_SHRINKAGE else kernel.settings.noise_var,
        state.stalls,
    )


cdef inline tuple shadow_of(const bcsm_kernel *kernel):
    """The shadow filter's share of the estimate, and the recent error of its older weights."""
    return kernel.state.output.shadow_share, kernel.state.output.mean_older_error


cdef inline bcsm_settings settings_from(values) except *:
    """From a sequence in the order of the fields."""
    cdef bcsm_settings settings
    cdef Py_ssize_t i, count = sizeof(bcsm_settings) // sizeof(double)
    if len(values) != count:
        raise ValueError(f"the kernel has {count} settings, not {len(values)}")
    for i in range(count):
        (<double *>&settings)[i] = values[i]
    return settings


cdef inline cnp.ndarray as_doubles(values):
    return cnp.PyArray_FROMANY(values, cnp.NPY_DOUBLE, 0, 0, cnp.NPY_ARRAY_CARRAY_RO)


cdef inline cnp.ndarray new_weights(const bcsm_kernel *kernel):
    cdef cnp.npy_intp[2] shape = [kernel.references, kernel.taps]
    return cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)


cdef inline cnp.ndarray checked_weights(const bcsm_kernel *kernel, weights, Py_ssize_t delay):
    cdef cnp.ndarray array = as_doubles(weights)
    if (
        cnp.PyArray_NDIM(array) != 2
        or <size_t>cnp.PyArray_DIM(array, 0) != kernel.references
        or <size_t>cnp.PyArray_DIM(array, 1) != kernel.taps
    ):
        raise ValueError(
            f"the weights must have the shape ({kernel.references}, {kernel.taps}), "
            f"not {(<object>array).shape}"
        )
    if <size_t>delay > kernel.max_delay:
        raise ValueError(f"the delay must be from 0 to {kernel.max_delay}, not {delay}")
    return array


cdef inline cnp.ndarray checked_tail(const bcsm_kernel *kernel, int64_t frame, samples):
    cdef cnp.ndarray array = as_doubles(samples)
    if cnp.PyArray_NDIM(array) != 1 or <size_t>cnp.PyArray_DIM(array, 0) != kernel.hop:
        raise ValueError(f"a tail must have the shape ({kernel.hop},), not {(<object>array).shape}")
    if frame < 0 or frame % <int64_t>kernel.hop:
        raise ValueError(f"a tail must start at a multiple of {kernel.hop} frames, not at {frame}")
    return array
