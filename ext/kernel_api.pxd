# The kernel's headers for the Cython modules, and the conversions that several of them need.
cimport numpy as cnp
from libc.stdint cimport int64_t

cdef extern from "cpu.h" nogil:
    ctypedef enum bcsm_isa:
        BCSM_PORTABLE, BCSM_AVX2, BCSM_AVX512

    bint bcsm_can_run(bcsm_isa)
    void *bcsm_aligned(void *)

cdef extern from "kernel/kernel.h" nogil:
    enum:
        BCSM_GROUP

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
        double fade
        int64_t fade_left
        bcsm_output output

    ctypedef struct bcsm_routines:
        size_t sample_size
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
        double *tail
        bcsm_settings settings
        bcsm_state state

    size_t bcsm_plan(bcsm_kernel *, const bcsm_routines *, bcsm_rule, size_t, size_t, size_t, size_t)
    void bcsm_attach(bcsm_kernel *, void *)

cdef extern from "kernel/tail.h" nogil:
    void bcsm_load_tail(bcsm_kernel *, const double *)


cdef inline bcsm_isa isa_named(str name):
    return BCSM_AVX512 if name == "avx512" else BCSM_AVX2 if name == "avx2" else BCSM_PORTABLE


cdef inline view(void *start, size_t rows, size_t columns, int sample_type):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_SimpleNewFromData(2, shape, sample_type, start)


cdef inline dict flattened(dict fields, str prefix):
    """The numbers of a struct of structs, under dotted names."""
    flat = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            flat.update(flattened(value, f"{prefix}{name}."))
        else:
            flat[prefix + name] = value
    return flat


cdef inline dict replaced(dict fields, flat, str prefix):
    """A struct of structs, with those numbers replaced that `flat` has as arrays."""
    for name, value in fields.items():
        if isinstance(value, dict):
            replaced(value, flat, f"{prefix}{name}.")
        elif prefix + name in flat:
            given = flat[prefix + name]
            fields[name] = given.tolist() if hasattr(given, "tolist") else given
    return fields


cdef inline bcsm_settings settings_from(values) except *:
    """From a sequence in the order of the fields. Those that it leaves out are zero."""
    cdef bcsm_settings settings
    cdef Py_ssize_t i, count = sizeof(bcsm_settings) // sizeof(double)
    if len(values) > count:
        raise ValueError(f"the kernel has {count} settings, not {len(values)}")
    for i in range(count):
        (<double *>&settings)[i] = values[i] if i < len(values) else 0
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
