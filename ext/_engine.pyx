"""The live engine: owns the memory of the native callback, and the other end of its rings."""

from collections import deque

import numpy as np

cimport numpy as cnp
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy

from filter_api cimport *
from kernel_api cimport *

cdef extern from "live/callback.h" nogil:
    enum:
        BCSM_LOAD_STEPS, BCSM_LOAD_BINS, BCSM_OTHER_ROWS

    ctypedef struct bcsm_ring:
        char *memory
        size_t slots, slot_size

    ctypedef struct bcsm_report:
        bcsm_status status
        size_t frames
        int64_t obeyed
        bint adapting
        double *rows

    ctypedef struct bcsm_order:
        bint adapting, steers, restarts
        bcsm_settings settings
        const bcsm_path *path
        const double *weights
        size_t delay

    ctypedef struct bcsm_snapshots:
        bcsm_snapshot snapshots[3]
        int64_t obeyed[3]
        int written, read, spare

    # The shared fields are atomic in C, so plain reads and writes of them are safe.
    ctypedef struct bcsm_engine:
        bcsm_filter *filter
        size_t inputs, outputs, observed_channel, playback_frames, playback_channels
        ptrdiff_t reference_channel
        const float *playback
        double samplerate
        void *unchecked
        bcsm_ring reports, orders
        bcsm_snapshots weights
        int64_t fade_frames, frames, end, xruns, dropped_frames, busy_ns
        int64_t *loads

    void *bcsm_ring_draft(bcsm_ring *)
    bint bcsm_ring_publish(bcsm_ring *)
    void *bcsm_ring_oldest(bcsm_ring *)
    void bcsm_ring_release(bcsm_ring *)
    int bcsm_newest_snapshot(bcsm_snapshots *)
    int bcsm_callback(const void *, void *, unsigned long, const void *, unsigned long, void *)
    bint bcsm_close_gate(bcsm_engine *)
    void bcsm_flush(bcsm_engine *)

cnp.import_array()

cdef enum:
    ORDER_SLOTS = 16


cdef class Engine:
    """Lends a filter to the callback: nothing else may touch it until `close` has returned.

    One thread at a time may call `take`, and one at a time `order`, `weights` and `close`.
    """

    cdef bcsm_engine core
    cdef list kept_alive
    cdef object filter, ordered

    def __cinit__(
        self,
        filter,
        *,
        double samplerate,
        size_t outputs,
        reference_channel,
        size_t observed_channel,
        playback,
        int64_t fade_frames,
        size_t backlog,
        size_t inputs=1,
    ):
        cdef bcsm_engine *core = &self.core
        self.filter, self.kept_alive = filter, []
        # What the queue's orders point to. An order has been obeyed when its slot is used again.
        self.ordered = deque(maxlen=ORDER_SLOTS)
        core.filter = <bcsm_filter *><size_t>filter.address
        filter.touch_memory()
        cdef size_t references = core.filter.kernel.references, hop = core.filter.kernel.hop
        core.samplerate = samplerate
        # A frame holds at least the channels that are read.
        core.inputs = max(inputs, observed_channel + 1)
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

        cdef size_t row = hop * filter.hop_buffer.itemsize, rows = references + BCSM_OTHER_ROWS
        core.unchecked = self.allocate((references + 1) * row)
        self.furnish(&core.reports, backlog + 1, sizeof(bcsm_report) + rows * row)
        self.furnish(&core.orders, ORDER_SLOTS, sizeof(bcsm_order))
        cdef bcsm_snapshot *snapshot
        for number in range(3):
            snapshot = &core.weights.snapshots[number]
            size = bcsm_plan_snapshot(core.filter, snapshot, NULL)
            bcsm_plan_snapshot(core.filter, snapshot, self.allocate(size))
        core.weights.read, core.weights.spare, core.weights.written = 0, 1, 2
        core.filter.routines.finish(core.filter)
        core.filter.routines.snap(core.filter, &core.weights.snapshots[0])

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
        """The oldest report, or None: its signals, the filter's status, whether it was adapting, and
        the orders that it had obeyed. The rows are the references, observed, residual and estimate.
        """
        cdef bcsm_report *report = <bcsm_report *>bcsm_ring_oldest(&self.core.reports)
        if report == NULL:
            return None
        cdef const bcsm_kernel *kernel = self.core.filter.kernel
        signals = np.empty((kernel.references + BCSM_OTHER_ROWS, kernel.hop), self.filter.hop_buffer.dtype)
        memcpy(cnp.PyArray_DATA(signals), report.rows, signals.nbytes)
        status = status_fields(&report.status)
        taken = signals[:, : report.frames], status, report.adapting, report.obeyed
        bcsm_ring_release(&self.core.reports)
        return taken

    def weights(self):
        """As `Filter.weights` at the end of the last hop, and the orders that it had obeyed."""
        cdef int newest = bcsm_newest_snapshot(&self.core.weights)
        fields = weights_in(self.core.filter, &self.core.weights.snapshots[newest])
        return fields, self.core.weights.obeyed[newest]

    def order(self, bint adapting, settings=None, path=None, bint restarts=False, placement=None):
        """Queue whether to adapt, and what else is given. False if the queue is full.

        `path` goes to `Filter.start` if it `restarts`, and else to `Filter.install`. `placement` is
        the arguments of `Kernel.load_weights`.
        """
        cdef bcsm_order *order = <bcsm_order *>bcsm_ring_draft(&self.core.orders)
        order.adapting, order.steers, order.restarts = adapting, settings is not None, restarts
        order.path, order.weights, weights = NULL, NULL, None
        if settings is not None:
            order.settings = settings_from(settings)
        if path is not None:
            order.path = <const bcsm_path *><size_t>self.filter.address_of(path)
        if placement is not None:
            weights = checked_weights(self.core.filter.kernel, placement[0], placement[1])
            order.weights, order.delay = <double *>cnp.PyArray_DATA(weights), placement[1]
        if not bcsm_ring_publish(&self.core.orders):
            return False
        self.ordered.append((path, weights))
        return True

    def close(self):
        """Take the filter back. From now on the callback only writes silence."""
        with nogil:
            while not bcsm_close_gate(&self.core):
                pass

    def flush(self):
        """Close, obey the orders that are left, and report the unfinished hop."""
        self.close()
        bcsm_flush(&self.core)
