# tracking/filter.h for the Cython modules, and the conversions that both of them need.
cimport numpy as cnp
from libc.stdint cimport int64_t

from fft_api cimport bcsm_fft, bcsm_fft_scratch_bytes
from kernel_api cimport BCSM_SHADOW, bcsm_aligned, bcsm_isa, bcsm_kernel, view

cdef extern from "tracking/filter.h" nogil:
    enum:
        BCSM_MARGIN, BCSM_REACH, BCSM_PHASES
    const double BCSM_MOST_SLOPE

    # A checkpoint holds the fields that are listed for bcsm_tracker and bcsm_kalman_state.
    ctypedef struct bcsm_delay_model:
        double lag, slope
        int64_t since

    ctypedef struct bcsm_path_facts:
        bcsm_delay_model model
        int64_t taps, has_solved, solved_frames, first_frame, onset, has_jumped, stands_in
        double usual_error, white_noise

    ctypedef struct bcsm_offset:
        double mean, square, power, value
        int64_t hops

    ctypedef struct bcsm_combiner:
        double gain, kalman_share, mean_gain, gain_variance, run_score, unexplained
        double covariance, spread, hop_error, error, error_floor, observed_power
        double passed_noise, kalman_excess

    ctypedef struct bcsm_alarm:
        int64_t is_raised, since, lacks_echo, path_changed, was_working
        double gain

    ctypedef struct bcsm_absence:
        int64_t is_absent, since, wholly_since

    ctypedef struct bcsm_changes:
        double observed_power, solved_error, scaled_error, kalman_error, foreseen_error
        double match, full_match
        int64_t fitted_until, is_doubted, doubted_until, has_worked, is_proven, gain_in_doubt
        bcsm_alarm alarm
        bcsm_absence absence

    ctypedef struct bcsm_handover:
        double last_tail, kernel_advantage, noise_var
        int64_t led_frames, is_steady

    ctypedef struct bcsm_tracker:
        bcsm_path_facts path
        int64_t skipped, adapted_until
        double observed_power
        bcsm_offset reference_offset, second_offset, residual_offset
        bcsm_combiner combiner
        bcsm_changes changes
        bcsm_handover handover

    ctypedef struct bcsm_kalman_state:
        double reference_unit, observed_unit, reference_level, observed_level, highest_gain
        double growth, ceiling, noise_kk, noise_sk, noise_ss
        int64_t taps, hops, turn, is_noisy

    ctypedef struct bcsm_task:
        size_t done, steps

    ctypedef struct bcsm_kalman:
        const bcsm_fft *fft
        size_t hop, bins, most_taps, most_partitions
        double *solved
        double *noise
        double *solved_variance
        float *scaled_noise
        float *scaled_variance
        float *weights
        float *solved_spectra
        float *variance
        float *spectra
        float *head
        float *windows
        float *error_power
        float *estimates
        float *tails
        float *expected
        bcsm_kalman_state state
        bcsm_task task

    ctypedef struct bcsm_past:
        float *rows
        size_t length
        int64_t end

    ctypedef struct bcsm_path:
        bcsm_path_facts facts
        const double *weights
        const double *noise
        const double *solved_variance

    ctypedef struct bcsm_options:
        double samplerate
        size_t most_taps
        bint follows_delay
        double step, bound, regularization

    ctypedef struct bcsm_snapshot:
        size_t taps, kernel_delay
        bcsm_delay_model model
        double solved_factor, own_factor, kernel_share
        double *kernel_weights
        double *solved
        float *own_spectra

    ctypedef struct bcsm_status:
        int64_t frames, updates, bad_samples, recoveries
        double observed_energy, residual_energy, noise_var
        int64_t adapted_until
        bint gain_in_doubt, is_cancelling
        int64_t restarts
        bcsm_alarm alarm
        bcsm_absence absence

    ctypedef struct bcsm_filter_routines:
        size_t (*run)(bcsm_filter *, const void *, const void *, void *, void *, size_t) noexcept nogil
        void (*start)(bcsm_filter *, const bcsm_path *) noexcept nogil
        void (*install)(bcsm_filter *, const bcsm_path *) noexcept nogil
        void (*set_adapting)(bcsm_filter *, bint) noexcept nogil
        void (*break_off)(bcsm_filter *) noexcept nogil
        void (*finish)(bcsm_filter *) noexcept nogil
        bint (*snap)(const bcsm_filter *, bcsm_snapshot *) noexcept nogil

    ctypedef struct bcsm_filter:
        const bcsm_filter_routines *routines
        bcsm_kernel *kernel
        bcsm_options options
        bint only_tracks
        void *hop_buffer
        double *path_weights
        bcsm_past past
        bcsm_kalman kalman
        bcsm_tracker tracker

    size_t bcsm_plan_filter(bcsm_filter *, bcsm_kernel *, bcsm_options, bcsm_isa, const bcsm_fft *,
                            const float *, void *)
    size_t bcsm_plan_snapshot(const bcsm_filter *, bcsm_snapshot *, void *)
    bcsm_status bcsm_status_of(const bcsm_filter *)
    void bcsm_read_past(const bcsm_past *, size_t, int64_t, size_t, float *)


cdef inline tuple status_fields(const bcsm_status *status):
    """As `supervisor.filtering.Status.of` takes them."""
    cdef const bcsm_alarm *alarm = &status.alarm
    return (
        (status.frames, status.updates, status.bad_samples, status.recoveries,
         status.observed_energy, status.residual_energy, status.noise_var),
        status.adapted_until,
        status.gain_in_doubt,
        status.is_cancelling,
        status.restarts,
        (alarm.since, alarm.lacks_echo != 0, alarm.path_changed != 0, alarm.was_working != 0,
         alarm.gain or None) if alarm.is_raised else None,
        (status.absence.since, status.absence.wholly_since) if status.absence.is_absent else None,
    )


cdef inline tuple weights_in(const bcsm_filter *filter, const bcsm_snapshot *snapshot):
    """The fields of `supervisor.filtering.Weights`. It reads nothing of the filter that changes."""
    cdef const bcsm_kalman *kalman = &filter.kalman
    cdef size_t references = filter.kernel.references, hop = kalman.hop, bins = kalman.bins, c, p, count
    own = view(snapshot.kernel_weights, references, filter.kernel.taps, cnp.NPY_DOUBLE).copy()
    if filter.kernel.rule != BCSM_SHADOW or not kalman.most_taps:
        return own, snapshot.kernel_delay, 1.0, None, 0.0, 0.0, 0

    solved = view(snapshot.solved, references, kalman.most_taps, cnp.NPY_DOUBLE)
    foreground = snapshot.solved_factor * solved[:, : snapshot.taps]
    cdef const float *spectrum
    cdef cnp.npy_intp[2] shape = [references, snapshot.taps]
    cdef cnp.npy_intp size = bcsm_fft_scratch_bytes(2 * hop, sizeof(float)) + 64
    if snapshot.own_factor:
        taps = cnp.PyArray_EMPTY(2, shape, cnp.NPY_FLOAT, 0)
        scratch = cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT8, 0)
        for c in range(references):
            for p in range((snapshot.taps + hop - 1) // hop):
                spectrum = snapshot.own_spectra + (c * kalman.most_partitions + p) * 2 * bins
                count = min(hop, snapshot.taps - p * hop)
                kalman.fft.inverse(kalman.fft, spectrum, spectrum + bins,
                                   <float *>cnp.PyArray_DATA(taps) + c * snapshot.taps + p * hop,
                                   count, bcsm_aligned(cnp.PyArray_DATA(scratch)))
        foreground += snapshot.own_factor * taps.astype("float64")
    cdef const bcsm_delay_model *model = &snapshot.model
    return own, snapshot.kernel_delay, snapshot.kernel_share, foreground, model.lag, model.slope, model.since
