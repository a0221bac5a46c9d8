"""The real-time filter: owns its memory, and runs blocks through it without the GIL."""

import numpy as np

from bcsm_rt._fft import Plan
from bcsm_rt._kernel import Kernel
from bcsm_rt.errors import SettingError

cimport numpy as cnp
from libc.stdint cimport INT64_MAX, int64_t

from fft_api cimport bcsm_fft
from filter_api cimport *
from kernel_api cimport *

cnp.import_array()

MARGIN = BCSM_MARGIN
# No lag or count may be beyond these, so that no index can overflow.
cdef double FARTHEST_LAG = 2.0**40
cdef int64_t LATEST_FRAME = 2**56
# In multiply-adds: some tens of microseconds. For less, to get the GIL back would take longer than
# the work, and beside a busy thread a whole switch interval.
cdef size_t WORK_WORTH_THE_GIL = 1 << 20


cdef bint is_sound(const bcsm_path_facts *facts, size_t most_taps):
    return (
        0 < facts.taps <= <int64_t>most_taps
        and abs(facts.model.lag) <= FARTHEST_LAG
        and abs(facts.model.slope) <= BCSM_MOST_SLOPE
        and -LATEST_FRAME <= facts.model.since <= LATEST_FRAME
    )


cdef class Path:
    """What estimation hands to a filter: see bcsm_path. It must not change once it is made."""

    cdef bcsm_path core
    cdef cnp.ndarray weights, noise, solved_variance

    def __cinit__(self, weights, noise, solved_variance, *, first_frame, **facts):
        self.weights, self.noise = as_doubles(weights), as_doubles(noise)
        self.solved_variance = as_doubles(solved_variance)
        first_frame = -LATEST_FRAME if first_frame is None else first_frame
        self.core.facts = facts | {"taps": np.shape(weights)[1], "first_frame": first_frame}
        self.core.weights = <double *>cnp.PyArray_DATA(self.weights)
        self.core.noise = <double *>cnp.PyArray_DATA(self.noise)
        self.core.solved_variance = <double *>cnp.PyArray_DATA(self.solved_variance)


cdef class Filter:
    """A kernel, and with `most_taps` the tracker that keeps it on the path: see bcsm_options.

    `sincs` is the table of interpolate.h. It is not thread-safe: its owner makes calls take turns.
    """

    cdef bcsm_filter core
    cdef cnp.ndarray memory, sincs
    cdef object plan
    cdef int sample_type
    cdef readonly object kernel
    cdef readonly cnp.ndarray hop_buffer
    cdef public int64_t wake
    """`process` calls back at the end of each hop from this frame on."""

    def __cinit__(
        self,
        kernel,
        double samplerate=0,
        size_t most_taps=0,
        sincs=None,
        bint follows_delay=False,
        step=None,
        bound=None,
        regularization=None,
    ):
        if not isinstance(kernel, Kernel):
            raise TypeError("a filter needs a kernel")
        cdef bcsm_kernel *core = <bcsm_kernel *><size_t>kernel.address
        cdef bcsm_options options
        options.samplerate, options.most_taps, options.follows_delay = samplerate, most_taps, follows_delay
        options.step = -1 if step is None else step
        options.bound = -1 if bound is None else bound
        options.regularization = -1 if regularization is None else regularization
        cdef const bcsm_fft *fft = NULL
        cdef const float *table = NULL
        if most_taps:
            self.sincs = np.require(sincs, np.float32, "CA")
            if np.shape(sincs) != (BCSM_PHASES + 1, 2 * BCSM_REACH) or not samplerate >= 1:
                raise ValueError("a tracker needs the table of sincs, and a sample rate")
            if core.rule == BCSM_SHADOW and core.taps > core.hop + 2 * BCSM_MARGIN:
                raise ValueError("a shadow may run only a hop of taps, and its margins")
            self.plan = Plan(2 * core.hop, False, kernel.instruction_set)
            fft, table = <bcsm_fft *><size_t>self.plan.address, <float *>cnp.PyArray_DATA(self.sincs)

        cdef bcsm_isa isa = isa_named(kernel.instruction_set)
        self.kernel, self.sample_type, self.wake = kernel, kernel.dtype.num, INT64_MAX
        self.memory = np.zeros(bcsm_plan_filter(&self.core, core, options, isa, fft, table, NULL), np.uint8)
        bcsm_plan_filter(&self.core, core, options, isa, fft, table, cnp.PyArray_DATA(self.memory))
        self.hop_buffer = view(self.core.hop_buffer, core.references + 2, core.hop, self.sample_type)
        cnp.set_array_base(self.hop_buffer, self.memory)

    def touch_memory(self):
        """Write to every page, so that none faults on an audio thread."""
        self.memory[::1024] |= 0

    cdef inline bint fits(self, block, Py_ssize_t channels) noexcept:
        return (
            cnp.PyArray_CheckExact(block)
            and cnp.PyArray_NDIM(block) == (1 if channels == 1 else 2)
            and (channels == 1 or cnp.PyArray_DIM(block, 1) == channels)
            and cnp.PyArray_TYPE(block) == self.sample_type
            and cnp.PyArray_ISCARRAY_RO(block)
        )

    def accepts(self, block, Py_ssize_t channels=1):
        """Whether `process` can take this block as it is."""
        return self.fits(block, channels)

    def process(self, reference, observed, on_wake=None):
        """Return the estimate and the residual.

        `on_wake` is called at the end of a hop, which `hop_buffer` then holds: from frame `wake` on,
        while an alarm is raised, and when the echo goes missing or comes back.
        """
        cdef bcsm_filter *core = &self.core
        cdef size_t references = core.kernel.references
        if not (self.fits(reference, references) and self.fits(observed, 1)):
            raise TypeError(
                "blocks must be contiguous arrays of the kernel's dtype: "
                "(frames,), or (frames, 2) for two references"
            )
        cdef cnp.npy_intp frames = cnp.PyArray_DIM(reference, 0), done = 0
        if cnp.PyArray_DIM(observed, 0) != frames:
            raise SettingError(
                "reference and observed must have the same length, "
                f"not {frames} and {len(observed)} frames"
            )
        estimate = cnp.PyArray_EMPTY(1, &frames, self.sample_type, 0)
        residual = cnp.PyArray_EMPTY(1, &frames, self.sample_type, 0)

        cdef char *x = <char *>cnp.PyArray_DATA(reference)
        cdef char *d = <char *>cnp.PyArray_DATA(observed)
        cdef char *y = <char *>cnp.PyArray_DATA(estimate)
        cdef char *e = <char *>cnp.PyArray_DATA(residual)
        cdef bint is_watched = on_wake is not None, wakes
        cdef size_t cost = references * (core.kernel.padded + core.options.most_taps // 16) + 256
        while done < frames:
            if (frames - done) * cost < WORK_WORTH_THE_GIL:
                wakes = self.run(x, d, y, e, &done, frames, is_watched)
            else:
                with nogil:
                    wakes = self.run(x, d, y, e, &done, frames, is_watched)
            if wakes:
                on_wake()
        return estimate, residual

    cdef bint run(self, char *x, char *d, char *y, char *e, cnp.npy_intp *done, cnp.npy_intp frames,
                  bint is_watched) noexcept nogil:
        """Go on from frame `done` of the blocks. True if it has stopped to wake the caller."""
        cdef bcsm_filter *core = &self.core
        cdef const bcsm_changes *changes = &core.tracker.changes
        cdef size_t at, size = core.kernel.routines.sample_size
        cdef int64_t now, was_absent = changes.absence.is_absent
        while done[0] < frames:
            at = done[0] * size
            done[0] += core.routines.run(core, x + at * core.kernel.references, d + at, y + at, e + at,
                                         frames - done[0])
            now = core.kernel.state.frames
            if is_watched and not now & (core.kernel.hop - 1) and (
                now >= self.wake or changes.alarm.is_raised or changes.absence.is_absent != was_absent
            ):
                return True
        return False

    @property
    def address(self):
        """Where the bcsm_filter lives, for native code that keeps this object alive."""
        return <size_t>&self.core

    def address_of(self, Path path not None):
        """Where the bcsm_path lives, once it is known to fit this filter."""
        cdef const bcsm_kernel *kernel = self.core.kernel
        by_bin = kernel.references, kernel.hop + 1
        if not (
            is_sound(&path.core.facts, self.core.options.most_taps)
            and np.shape(path.weights) == (kernel.references, path.core.facts.taps)
            and np.shape(path.noise) == np.shape(path.solved_variance) == by_bin
        ):
            raise ValueError("the path does not fit the filter")
        return <size_t>&path.core

    def start(self, path):
        """Forget all but the past and the counts, and begin again from this path."""
        cdef const bcsm_path *given = <const bcsm_path *><size_t>self.address_of(path)
        with nogil:
            self.core.routines.start(&self.core, given)

    def install(self, path):
        """Go on with a newer path, which acts from the next hop."""
        self.core.routines.install(&self.core, <const bcsm_path *><size_t>self.address_of(path))

    def break_off(self):
        """The audio that follows does not continue the past, and may come by another delay."""
        self.core.routines.break_off(&self.core)

    def only_track(self):
        """Nobody wants the estimate, so leave a shadow kernel out. See `only_tracks` in filter.h."""
        self.core.only_tracks = self.core.kernel.rule == BCSM_SHADOW

    def steer(self, settings):
        self.kernel.steer(settings)

    def load_weights(self, weights, delay):
        self.kernel.load_weights(weights, delay)

    @property
    def adapting(self):
        return self.core.kernel.adapting

    @adapting.setter
    def adapting(self, bint value):
        self.core.routines.set_adapting(&self.core, value)

    @property
    def frames(self):
        return self.core.kernel.state.frames

    @property
    def steps_left(self):
        """Of the Kalman filter's task for this hop. A step is one partition's."""
        return self.core.kalman.task.steps - self.core.kalman.task.done

    def status(self):
        """The fields that `supervisor.filtering.Status.of` takes."""
        cdef bcsm_status status = bcsm_status_of(&self.core)
        return status_fields(&status)

    def weights(self):
        """The fields of `supervisor.filtering.Weights`."""
        cdef bcsm_snapshot snapshot
        memory = np.empty(bcsm_plan_snapshot(&self.core, &snapshot, NULL), np.uint8)
        bcsm_plan_snapshot(&self.core, &snapshot, cnp.PyArray_DATA(memory))
        with nogil:
            self.core.routines.finish(&self.core)
            self.core.routines.snap(&self.core, &snapshot)
        return weights_in(&self.core, &snapshot)

    def heard_since(self, int64_t frame):
        """The whole hops from this frame on, as far as they are held: their first frame, and rows
        of the references and the observed signal."""
        cdef const bcsm_past *past = &self.core.past
        cdef int64_t start = min(max(frame, past.end - <int64_t>past.length, 0), past.end)
        cdef size_t row, count = past.end - start
        samples = np.empty((self.core.kernel.references + 1, count), np.float32)
        for row in range(self.core.kernel.references + 1):
            bcsm_read_past(past, row, start, count, <float *>cnp.PyArray_DATA(samples) + row * count)
        return start, samples

    def restore_past(self, samples):
        """Take such rows, which end with the kernel's last whole hop."""
        cdef bcsm_past *past = &self.core.past
        past.end = self.frames - self.frames % self.core.kernel.hop
        rows = view(past.rows, self.core.kernel.references + 1, past.length, cnp.NPY_FLOAT)
        count = min(samples.shape[1], past.length, past.end)
        rows[:, np.arange(past.end - count, past.end) % past.length] = samples[:, samples.shape[1] - count :]

    cdef dict buffers(self, size_t taps):
        """Views of the tracker's memory that outlasts a hop, for a path of this length."""
        cdef bcsm_kalman *kalman = &self.core.kalman
        cdef size_t rows = self.core.kernel.references, hop = kalman.hop, bins = kalman.bins
        cdef size_t most = kalman.most_partitions * bins, used = (taps + hop - 1) // hop * bins
        return {
            "path_weights": view(self.core.path_weights, rows, kalman.most_taps, cnp.NPY_DOUBLE)[:, :taps],
            "solved": view(kalman.solved, rows, kalman.most_taps, cnp.NPY_DOUBLE)[:, :taps],
            "noise": view(kalman.noise, rows, bins, cnp.NPY_DOUBLE),
            "solved_variance": view(kalman.solved_variance, rows, bins, cnp.NPY_DOUBLE),
            "scaled_noise": view(kalman.scaled_noise, rows, bins, cnp.NPY_FLOAT),
            "scaled_variance": view(kalman.scaled_variance, rows, bins, cnp.NPY_FLOAT),
            "weights": view(kalman.weights, rows, 2 * most, cnp.NPY_FLOAT)[:, : 2 * used],
            "solved_spectra": view(kalman.solved_spectra, rows, 2 * most, cnp.NPY_FLOAT)[:, : 2 * used],
            "spectra": view(kalman.spectra, rows, 2 * most, cnp.NPY_FLOAT)[:, : 2 * used],
            "variance": view(kalman.variance, rows, most, cnp.NPY_FLOAT)[:, :used],
            "head": view(kalman.head, rows, hop, cnp.NPY_FLOAT),
            "windows": view(kalman.windows, rows, 2 * hop, cnp.NPY_FLOAT)[:, :hop],
            "error_power": view(kalman.error_power, 1, bins, cnp.NPY_FLOAT),
            "estimates": view(kalman.estimates, 4, bins, cnp.NPY_FLOAT),
            "tails": view(kalman.tails, 4, bins, cnp.NPY_FLOAT),
            "expected": view(kalman.expected, 2, bins, cnp.NPY_FLOAT),
        }

    def export_tracker(self):
        """All that the tracker holds but the past, as named arrays."""
        self.core.routines.finish(&self.core)
        state = flattened(self.core.tracker, "") | flattened(self.core.kalman.state, "kalman.")
        for name, array in self.buffers(self.core.kalman.state.taps).items():
            state[f"kalman.{name}"] = array
        return {name: np.array(value) for name, value in state.items()}

    def import_tracker(self, state):
        """Take what `export_tracker` gave. What is absent stays.

        The numbers that index memory are checked here.
        """
        self.core.routines.finish(&self.core)
        cdef bcsm_tracker tracker = replaced(self.core.tracker, state, "")
        cdef bcsm_kalman_state kalman = replaced(self.core.kalman.state, state, "kalman.")
        if not (
            is_sound(&tracker.path, self.core.options.most_taps)
            and kalman.taps == tracker.path.taps
            and 0 <= tracker.skipped <= FARTHEST_LAG
            and 0 <= kalman.turn <= LATEST_FRAME
        ):
            raise ValueError("the tracker's length, delay or turn is out of range")
        buffers = {f"kalman.{name}": array for name, array in self.buffers(kalman.taps).items()}
        for name in buffers.keys() & state.keys():
            if state[name].shape != buffers[name].shape:
                raise ValueError(f"{name} must have the shape {buffers[name].shape}")
        self.core.tracker, self.core.kalman.state = tracker, kalman
        for name in buffers.keys() & state.keys():
            buffers[name][...] = state[name]
