"""The kernel: owns the filter's memory and runs blocks through it without the GIL."""

import os

import numpy as np

from bcsm_rt.errors import SettingError

cimport numpy as cnp
from libc.string cimport memcpy

from kernel_api cimport *

cdef extern from "cpu.h":
    const bcsm_routines *bcsm_usable_avx2()
    const bcsm_routines *bcsm_usable_avx512()

cnp.import_array()

_RULES = {"fixed": BCSM_FIXED, "shrinkage": BCSM_SHRINKAGE, "unbiased": BCSM_UNBIASED}


cdef const bcsm_routines *routines_for(str name):
    if name == "avx512":
        return bcsm_usable_avx512()
    return bcsm_usable_avx2() if name == "avx2" else bcsm_portable


def instruction_sets():
    """The instruction sets that this CPU can run, fastest first."""
    return [name for name in ("avx512", "avx2", "portable") if routines_for(name) != NULL]


def instruction_set():
    """The one that new kernels use: the fastest, unless BCSM_RT_ISA names another."""
    usable = instruction_sets()
    name = os.environ.get("BCSM_RT_ISA") or usable[0]
    if name not in usable:
        raise SettingError(f"BCSM_RT_ISA must be {' or '.join(usable)} on this CPU, not {name!r}")
    return name


cdef class Kernel:
    """One adaptive filter. It is not thread-safe: its owner makes calls take turns."""

    cdef bcsm_kernel core
    cdef cnp.ndarray memory
    cdef readonly cnp.ndarray tape
    cdef int sample_type
    cdef Py_ssize_t hop

    def __cinit__(self, size_t taps, size_t max_delay, str rule, str dtype, Py_ssize_t hop):
        cdef const bcsm_routines *routines = routines_for(instruction_set())
        if dtype == "float64":
            routines += 1
        size = bcsm_plan(&self.core, routines, _RULES[rule], taps, max_delay)
        # Written to, not merely reserved, so that no page faults on an audio thread.
        self.memory = np.full(size, 0, np.uint8)
        bcsm_attach(&self.core, cnp.PyArray_DATA(self.memory))
        self.sample_type = cnp.NPY_DOUBLE if dtype == "float64" else cnp.NPY_FLOAT
        self.hop = hop
        self.tape = np.zeros((3, hop), np.float64 if dtype == "float64" else np.float32)

    cpdef bint accepts(self, block):
        """Whether `process` can take this block as it is."""
        return (
            cnp.PyArray_CheckExact(block)
            and cnp.PyArray_NDIM(block) == 1
            and cnp.PyArray_TYPE(block) == self.sample_type
            and cnp.PyArray_ISCARRAY_RO(block)
        )

    def process(self, reference, observed, on_hop):
        """Return estimate and residual, calling `on_hop`, if given, when `tape` holds a whole hop."""
        if not (self.accepts(reference) and self.accepts(observed)):
            raise TypeError("blocks must be contiguous vectors of the kernel's dtype")
        cdef cnp.npy_intp frames = cnp.PyArray_DIM(reference, 0), done = 0, count = 0, at = 0
        if cnp.PyArray_DIM(observed, 0) != frames:
            raise SettingError(
                "reference and observed must have the same length, "
                f"not {frames} and {len(observed)} frames"
            )
        estimate = cnp.PyArray_EMPTY(1, &frames, self.sample_type, 0)
        residual = cnp.PyArray_EMPTY(1, &frames, self.sample_type, 0)

        cdef const bcsm_routines *routines = self.core.routines
        cdef size_t size = routines.sample_size, row = size * self.hop
        cdef char *x = <char *>cnp.PyArray_DATA(reference)
        cdef char *d = <char *>cnp.PyArray_DATA(observed)
        cdef char *y = <char *>cnp.PyArray_DATA(estimate)
        cdef char *e = <char *>cnp.PyArray_DATA(residual)
        cdef char *taped
        cdef char *tape = <char *>cnp.PyArray_DATA(self.tape)
        cdef bint listened_to = on_hop is not None
        while done < frames:
            with nogil:
                while done < frames:
                    at = self.core.state.frames % self.hop
                    count = min(frames - done, self.hop - at)
                    taped = tape + at * size
                    routines.admit(&self.core, x + done * size, taped, count)
                    routines.admit(&self.core, d + done * size, taped + row, count)
                    routines.run(
                        &self.core, taped, taped + row, y + done * size, taped + 2 * row, count
                    )
                    memcpy(e + done * size, taped + 2 * row, count * size)
                    done += count
                    if listened_to:
                        break
            if listened_to and at + count == self.hop:
                on_hop()
        return estimate, residual

    def steer(self, settings):
        """Take new settings: a sequence in the order of bcsm_settings."""
        cdef double *fields = <double *>&self.core.settings
        cdef size_t i
        for i in range(sizeof(bcsm_settings) // sizeof(double)):
            fields[i] = settings[i]

    def read_weights(self):
        cdef cnp.npy_intp taps = self.core.taps
        weights = cnp.PyArray_EMPTY(1, &taps, cnp.NPY_DOUBLE, 0)
        self.core.routines.read_weights(&self.core, <double *>cnp.PyArray_DATA(weights))
        return weights

    def load_weights(self, const double[::1] weights, Py_ssize_t delay):
        if <size_t>weights.shape[0] != self.core.taps or <size_t>delay > self.core.max_delay:
            raise ValueError("the weights or the delay do not fit this kernel")
        self.core.routines.load_weights(&self.core, &weights[0], delay)

    @property
    def address(self):
        """Where the bcsm_kernel lives, for native code that keeps this object alive."""
        return <size_t>&self.core

    @property
    def delay(self):
        return self.core.delay

    @property
    def adapting(self):
        return self.core.adapting

    @adapting.setter
    def adapting(self, bint value):
        self.core.adapting = value

    @property
    def counters(self):
        """The fields of `metrics.Counters`, in order."""
        cdef bcsm_state *state = &self.core.state
        return (
            state.frames,
            state.updates,
            state.bad_samples,
            state.recoveries,
            bcsm_energy(state, state.observed_energy, state.observed_squares),
            bcsm_energy(state, state.residual_energy, state.residual_squares),
            state.noise_var if self.core.rule == BCSM_SHRINKAGE else self.core.settings.noise_var,
        )

    cdef samples(self, void *start, Py_ssize_t first, cnp.npy_intp count):
        return cnp.PyArray_SimpleNewFromData(
            1, &count, self.sample_type, <char *>start + first * self.core.routines.sample_size
        )

    cdef dict buffers(self):
        cdef bcsm_kernel *core = &self.core
        return {
            "weights": self.samples(core.weights, core.padded - core.taps, core.taps)[::-1],
            "history": self.samples(core.history, core.head - core.span, core.span),
            "tape": self.tape,
        }

    def export_state(self):
        """Everything but the settings, as named arrays."""
        cdef dict state = self.core.state
        state.update(self.buffers(), delay=self.core.delay, adapting=self.core.adapting)
        return {name: np.array(value) for name, value in state.items()}

    def import_state(self, state):
        """Take what `export_state` gave. The numbers that index memory are checked here."""
        if state["frames"] < 0 or not 0 <= state["delay"] <= self.core.max_delay:
            raise ValueError("the kernel's frame count or delay is out of range")
        self.core.state = {name: value.tolist() for name, value in state.items() if value.size <= 17}
        self.core.delay = int(state["delay"])
        self.core.adapting = bool(state["adapting"])
        for name, buffer in self.buffers().items():
            buffer[...] = state[name]
