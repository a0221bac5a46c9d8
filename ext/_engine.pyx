"""The live engine: owns the memory of the native callback, and the other end of its rings."""

import numpy as np

cimport numpy as cnp
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy

from kernel_api cimport BCSM_SHRINKAGE, bcsm_energy, bcsm_kernel, bcsm_settings, bcsm_state

cdef extern from "callback.h" nogil:
    enum:
        BCSM_LOAD_STEPS, BCSM_LOAD_BINS, BCSM_ROWS

    ctypedef struct bcsm_ring:
        char *memory
        size_t slots, slot_size

    ctypedef struct bcsm_report:
        bcsm_kernel kernel
        size_t frames
        int64_t placements
        double *weights

    ctypedef struct bcsm_order:
        bcsm_settings settings
        bint adapting, places
        size_t delay
        double *weights

    # The shared fields are atomic in C, so plain reads and writes of them are safe.
    ctypedef struct bcsm_engine:
        bcsm_kernel *kernel
        size_t hop, inputs, outputs, observed_channel, playback_frames, filled
        ptrdiff_t reference_channel
        const float *playback
        double samplerate
        void *unchecked
        bcsm_ring reports, orders
        int64_t fade_frames, frames, end, xruns, dropped_frames, busy_ns
        int64_t *loads

    void *bcsm_ring_draft(bcsm_ring *)
    bint bcsm_ring_publish(bcsm_ring *)
    void *bcsm_ring_oldest(bcsm_ring *)
    void bcsm_ring_release(bcsm_ring *)
    char *bcsm_report_rows(const bcsm_engine *, bcsm_report *)
    int bcsm_callback(const void *, void *, unsigned long, const void *, unsigned long, void *)
    bint bcsm_close_gate(bcsm_engine *)
    void bcsm_flush(bcsm_engine *)

cnp.import_array()

cdef enum:
    ORDER_SLOTS = 4


cdef class Engine:
    """Lends a kernel to the callback: nothing else may touch it until `close` has returned.

    One thread at a time may call `take`, `order` and `close`.
    """

    cdef bcsm_engine core
    cdef list kept_alive
    cdef object dtype

    def __cinit__(
        self,
        kernel,
        *,
        double samplerate,
        size_t outputs,
        reference_channel,
        size_t observed_channel,
        const float[::1] playback,
        int64_t fade_frames,
        size_t backlog,
    ):
        if playback is not None and playback.shape[0] == 0:
            raise ValueError("there is nothing to play")
        cdef bcsm_engine *core = &self.core
        self.kept_alive = [kernel, playback]
        self.dtype = kernel.tape.dtype
        core.kernel = <bcsm_kernel *><size_t>kernel.address
        core.hop = kernel.tape.shape[1]
        core.samplerate = samplerate
        core.inputs = max(reference_channel or 0, observed_channel) + 1
        core.outputs = outputs
        core.reference_channel = -1 if reference_channel is None else reference_channel
        core.observed_channel = observed_channel
        if playback is not None:
            core.playback, core.playback_frames = &playback[0], playback.shape[0]
        core.fade_frames = fade_frames
        core.end = INT64_MAX

        cdef size_t row = core.hop * self.dtype.itemsize
        cdef size_t weights = core.kernel.taps * sizeof(double)
        core.unchecked = self.allocate(2 * row)
        self.furnish(&core.reports, backlog + 1, sizeof(bcsm_report) + weights + BCSM_ROWS * row)
        self.furnish(&core.orders, ORDER_SLOTS, sizeof(bcsm_order) + weights)

    cdef char *allocate(self, size_t size) except NULL:
        # Written to, not merely reserved, so that no page faults in the callback.
        memory = np.full(size, 0, np.uint8)
        self.kept_alive.append(memory)
        return <char *>cnp.PyArray_DATA(memory)

    cdef furnish(self, bcsm_ring *ring, size_t slots, size_t slot_size):
        ring.slots, ring.slot_size = slots, (slot_size + 63) // 64 * 64
        ring.memory = self.allocate(slots * ring.slot_size)

    @property
    def addresses(self):
        """Of the PaStreamCallback and of its user data. The stream must not outlive the engine."""
        return <size_t>&bcsm_callback, <size_t>&self.core

    @property
    def frames(self):
        return self.core.frames

    @property
    def end(self):
        return self.core.end

    @end.setter
    def end(self, int64_t frame):
        self.core.end = frame

    @property
    def xruns(self):
        return self.core.xruns

    @property
    def dropped_frames(self):
        return self.core.dropped_frames

    @property
    def busy_seconds(self):
        return self.core.busy_ns / 1e9

    def load(self, double quantile):
        """The share of its period within which that share of callbacks finished."""
        counts = np.cumsum([self.core.loads[step] for step in range(<int>BCSM_LOAD_BINS)])
        total = counts.max()
        return (int(counts.searchsorted(quantile * total)) + 1) / BCSM_LOAD_STEPS if total else 0.0

    def take(self):
        """The oldest report, as the fields of `live_processor.Report`, or None."""
        cdef bcsm_report *report = <bcsm_report *>bcsm_ring_oldest(&self.core.reports)
        if report == NULL:
            return None
        cdef bcsm_kernel *kernel = &report.kernel
        cdef bcsm_state *state = &kernel.state
        signals = np.empty((BCSM_ROWS, self.core.hop), self.dtype)
        weights = np.empty(kernel.taps)
        memcpy(cnp.PyArray_DATA(signals), bcsm_report_rows(&self.core, report), signals.nbytes)
        memcpy(cnp.PyArray_DATA(weights), report.weights, weights.nbytes)
        counters = (
            state.frames,
            state.updates,
            state.bad_samples,
            state.recoveries,
            bcsm_energy(state, state.observed_energy, state.observed_squares),
            bcsm_energy(state, state.residual_energy, state.residual_squares),
            state.noise_var if kernel.rule == BCSM_SHRINKAGE else kernel.settings.noise_var,
        )
        signals = signals[:, : report.frames]
        taken = signals, weights, counters, kernel.delay, kernel.adapting, report.placements
        bcsm_ring_release(&self.core.reports)
        return taken

    def order(self, settings, bint adapting, placement):
        """Queue settings, and weights with their delay if given. False if the queue is full."""
        cdef bcsm_order *order = <bcsm_order *>bcsm_ring_draft(&self.core.orders)
        cdef double *fields = <double *>&order.settings
        cdef const bcsm_kernel *kernel = self.core.kernel
        cdef const double[::1] weights
        cdef size_t i
        for i in range(sizeof(bcsm_settings) // sizeof(double)):
            fields[i] = settings[i]
        order.adapting, order.places = adapting, placement is not None
        if order.places:
            weights, order.delay = placement
            if <size_t>len(weights) != kernel.taps or order.delay > kernel.max_delay:
                raise ValueError("the weights or the delay do not fit this kernel")
            memcpy(order.weights, &weights[0], len(weights) * sizeof(double))
        return bcsm_ring_publish(&self.core.orders)

    def close(self):
        """Take the kernel back. From now on the callback only writes silence."""
        with nogil:
            while not bcsm_close_gate(&self.core):
                pass

    def flush(self):
        """Close, obey the orders that are left, and report the unfinished hop."""
        self.close()
        bcsm_flush(&self.core)
