"""The live engine: owns the memory of the native callback, and the other end of its rings."""

import numpy as np

cimport numpy as cnp
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy

from kernel_api cimport *

cdef extern from "callback.h" nogil:
    enum:
        BCSM_LOAD_STEPS, BCSM_LOAD_BINS, BCSM_OTHER_ROWS, BCSM_PAST_FRAMES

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
        bint adapting, places, foreground
        size_t delay
        int64_t tail_frame
        double *weights

    # The shared fields are atomic in C, so plain reads and writes of them are safe.
    ctypedef struct bcsm_engine:
        bcsm_kernel *kernel
        size_t inputs, outputs, observed_channel, playback_frames, playback_channels
        ptrdiff_t reference_channel
        const float *playback
        double samplerate
        void *unchecked
        float *past
        bcsm_ring reports, orders
        int64_t fade_frames, frames, end, xruns, dropped_frames, busy_ns
        int64_t *loads

    void *bcsm_ring_draft(bcsm_ring *)
    bint bcsm_ring_publish(bcsm_ring *)
    void *bcsm_ring_oldest(bcsm_ring *)
    void bcsm_ring_release(bcsm_ring *)
    char *bcsm_report_rows(const bcsm_kernel *, bcsm_report *)
    double *bcsm_order_tail(const bcsm_kernel *, bcsm_order *)
    int bcsm_callback(const void *, void *, unsigned long, const void *, unsigned long, void *)
    bint bcsm_close_gate(bcsm_engine *)
    void bcsm_flush(bcsm_engine *)

cnp.import_array()

cdef enum:
    # Twice what a supervisor needs to fill the ring of tails in one burst, and the draft.
    ORDER_SLOTS = 2 * BCSM_TAIL_HOPS + 1


cdef class Engine:
    """Lends a kernel to the callback: nothing else may touch it until `close` has returned.

    One thread at a time may call `take`, `order` and `close`.
    """

    cdef bcsm_engine core
    cdef list kept_alive
    cdef object dtype, past_references
    cdef int64_t first_frame

    def __cinit__(
        self,
        kernel,
        *,
        double samplerate,
        size_t outputs,
        reference_channel,
        size_t observed_channel,
        playback,
        int64_t fade_frames,
        size_t backlog,
    ):
        cdef bcsm_engine *core = &self.core
        self.kept_alive = [kernel]
        self.dtype = kernel.tape.dtype
        core.kernel = <bcsm_kernel *><size_t>kernel.address
        cdef size_t references = core.kernel.references, hop = core.kernel.hop
        core.samplerate = samplerate
        core.inputs = observed_channel + 1
        core.reference_channel = -1
        if reference_channel is not None:
            core.reference_channel = <size_t>reference_channel
            core.inputs = max(core.inputs, <size_t>core.reference_channel + references)
        core.outputs = outputs
        core.observed_channel = observed_channel
        if playback is not None:
            self.load_playback(np.require(playback, np.float32, ["C_CONTIGUOUS", "ALIGNED"]))
        if reference_channel is None and core.playback_channels != references:
            raise ValueError("what is played must have one channel for each reference")
        core.fade_frames = fade_frames
        core.end = INT64_MAX

        cdef size_t row = hop * self.dtype.itemsize, rows = references + BCSM_OTHER_ROWS
        cdef size_t weights = references * core.kernel.taps * sizeof(double)
        core.unchecked = self.allocate((references + 1) * row)
        self.past_references = np.full((references, BCSM_PAST_FRAMES), 0, np.float32)
        core.past = <float *>cnp.PyArray_DATA(self.past_references)
        self.first_frame = core.kernel.state.frames
        self.furnish(&core.reports, backlog + 1, sizeof(bcsm_report) + weights + rows * row)
        self.furnish(&core.orders, ORDER_SLOTS, sizeof(bcsm_order) + weights + hop * sizeof(double))

    cdef load_playback(self, playback):
        if playback.size == 0:
            raise ValueError("there is nothing to play")
        if playback.ndim == 0 or playback.shape[1:] not in ((), (1,), (2,)):
            raise ValueError(f"playback must be (frames,) or (frames, 2), not {playback.shape}")
        self.core.playback_frames = len(playback)
        self.core.playback_channels = playback.size // len(playback)
        if self.core.playback_channels == 2 and self.core.outputs < 2:
            raise ValueError("stereo playback needs two outputs")
        self.kept_alive.append(playback)
        self.core.playback = <const float *>cnp.PyArray_DATA(playback)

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
        """The oldest report, as the fields of `live.processor.Report`, or None.

        Its rows are the references, observed, residual and estimate.
        """
        cdef bcsm_report *report = <bcsm_report *>bcsm_ring_oldest(&self.core.reports)
        if report == NULL:
            return None
        cdef bcsm_kernel *kernel = &report.kernel
        signals = np.empty((kernel.references + BCSM_OTHER_ROWS, kernel.hop), self.dtype)
        weights = new_weights(kernel)
        memcpy(cnp.PyArray_DATA(signals), bcsm_report_rows(kernel, report), signals.nbytes)
        memcpy(cnp.PyArray_DATA(weights), report.weights, cnp.PyArray_NBYTES(weights))
        counters = counters_of(kernel)
        signals = signals[:, : report.frames]
        taken = (
            signals, weights, counters, kernel.delay, kernel.adapting, report.placements,
            shadow_of(kernel),
        )
        bcsm_ring_release(&self.core.reports)
        return taken

    def past(self, int64_t start, int64_t stop):
        """The references between two of the kernel's frames, with silence for those not held."""
        frames, newest = np.arange(start, stop), self.first_frame + self.core.frames
        references = self.past_references[:, frames % BCSM_PAST_FRAMES]
        # The callback has gone on writing meanwhile, up to a hop beyond its count.
        cdef int64_t oldest = self.first_frame + self.core.frames - BCSM_PAST_FRAMES
        oldest += <int64_t>self.core.kernel.hop
        references[:, (frames < max(oldest, self.first_frame)) | (frames >= newest)] = 0
        return references

    def order(self, settings, bint adapting, placement, tail=None):
        """Queue settings, and what else is given. False if the queue is full.

        `placement` is weights, a delay, and whether they go to `Kernel.load_foreground` and not
        `load_weights`. `tail` is the arguments of `load_tail`.
        A tail that the kernel has no place for when it arrives is ignored.
        """
        cdef bcsm_order *order = <bcsm_order *>bcsm_ring_draft(&self.core.orders)
        cdef const bcsm_kernel *kernel = self.core.kernel
        cdef cnp.ndarray given
        order.settings = settings_from(settings)
        order.adapting, order.places, order.tail_frame = adapting, placement is not None, -1
        if placement is not None:
            weights, delay, foreground = placement
            if foreground and kernel.rule != BCSM_SHADOW:
                raise ValueError("only a shadow filter has a foreground")
            given = checked_weights(kernel, weights, delay)
            order.delay, order.foreground = delay, foreground
            memcpy(order.weights, cnp.PyArray_DATA(given), cnp.PyArray_NBYTES(given))
        if tail is not None:
            order.tail_frame, samples = tail
            given = checked_tail(kernel, order.tail_frame, samples)
            memcpy(bcsm_order_tail(kernel, order), cnp.PyArray_DATA(given), cnp.PyArray_NBYTES(given))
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
