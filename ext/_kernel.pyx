"""The kernel: owns the recursion's memory. A `Filter` runs blocks through it."""

import os
from functools import cache
from time import perf_counter

import numpy as np

from bcsm_rt.errors import SettingError

cimport numpy as cnp

from kernel_api cimport *

cdef extern from "kernel/kernel.h":
    const bcsm_routines bcsm_portable[2]

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define ON_X86(routines) routines
    #else
    #define ON_X86(routines) NULL
    #endif
    """
    const bcsm_routines *bcsm_avx2 "ON_X86(bcsm_avx2)"
    const bcsm_routines *bcsm_avx512 "ON_X86(bcsm_avx512)"
    const bcsm_routines *bcsm_avx512_shuffled "ON_X86(bcsm_avx512_shuffled)"

cnp.import_array()

_RULES = {
    "fixed": BCSM_FIXED,
    "shrinkage": BCSM_SHRINKAGE,
    "unbiased": BCSM_UNBIASED,
    "shadow": BCSM_SHADOW,
}

cdef enum:
    # Fewer weights than this are copied in less time than the GIL takes to change hands.
    WEIGHTS_WORTH_THE_GIL = 32768


_USABLE = [name for name in ("avx512", "avx2", "portable") if bcsm_can_run(isa_named(name))]


def instruction_sets():
    """The instruction sets that this CPU can run, fastest first."""
    return list(_USABLE)


def instruction_set():
    """The one that new kernels use: the fastest, unless BCSM_RT_ISA names another."""
    usable = instruction_sets()
    name = os.environ.get("BCSM_RT_ISA") or usable[0]
    if name not in usable:
        raise SettingError(f"BCSM_RT_ISA must be {' or '.join(usable)} on this CPU, not {name!r}")
    return name


cdef double seconds_to_run(const bcsm_routines *routines):
    """For a short block through a long filter, with every sample updating."""
    cdef bcsm_kernel core
    cdef size_t size = routines.sample_size, frames = 128
    memory = np.full(bcsm_plan(&core, routines, BCSM_FIXED, 2048, 0, frames, 1), 0, np.uint8)
    bcsm_attach(&core, cnp.PyArray_DATA(memory))
    core.settings.bound, core.settings.regularization = -1, 1
    signals = np.ones((3, frames), f"f{size}")
    cdef char *row = <char *>cnp.PyArray_DATA(signals)
    began = perf_counter()
    routines.run(&core, row, row, row + frames * size, row + 2 * frames * size, frames)
    return perf_counter() - began


@cache
def _shuffles_are_quicker(bint is_double):
    """Which of the two builds for AVX-512 is quicker depends on the processor."""
    loaded = shuffled = np.inf
    for _ in range(25):
        loaded = min(loaded, seconds_to_run(bcsm_avx512 + is_double))
        shuffled = min(shuffled, seconds_to_run(bcsm_avx512_shuffled + is_double))
    return shuffled < loaded


cdef const bcsm_routines *routines_for(str name, bint is_double, shuffles) except NULL:
    if name != "avx512":
        return (bcsm_avx2 if name == "avx2" else &bcsm_portable[0]) + is_double
    if _shuffles_are_quicker(is_double) if shuffles is None else shuffles:
        return bcsm_avx512_shuffled + is_double
    return bcsm_avx512 + is_double


cdef class Kernel:
    """One recursion. It is not thread-safe: its owner makes calls take turns."""

    cdef bcsm_kernel core
    cdef cnp.ndarray memory
    cdef readonly object dtype
    cdef readonly str instruction_set

    def __cinit__(
        self,
        size_t taps,
        size_t max_delay,
        str rule,
        str dtype,
        size_t hop,
        size_t references=1,
        shuffles=None,
    ):
        """`shuffles` chooses one of the builds for AVX-512, in place of the quicker."""
        if not (taps and hop >= BCSM_GROUP and not hop & (hop - 1) and 1 <= references <= 2):
            raise ValueError("a kernel needs taps, a power of two for a hop, and 1 or 2 references")
        self.dtype = np.dtype("float64" if dtype == "float64" else "float32")
        self.instruction_set = instruction_set()
        cdef const bcsm_routines *routines = routines_for(
            self.instruction_set, dtype == "float64", shuffles
        )
        size = bcsm_plan(&self.core, routines, _RULES[rule], taps, max_delay, hop, references)
        # Written to, not merely reserved, so that no page faults on an audio thread.
        self.memory = np.full(size, 0, np.uint8)
        bcsm_attach(&self.core, cnp.PyArray_DATA(self.memory))

    def steer(self, settings):
        """Take new settings: a sequence in the order of bcsm_settings."""
        self.core.settings = settings_from(settings)

    def read_weights(self):
        """float64 of (references, taps), shortest lag first."""
        cdef bcsm_kernel *core = &self.core
        weights = new_weights(core)
        cdef double *values = <double *>cnp.PyArray_DATA(weights)
        if core.references * core.taps < WEIGHTS_WORTH_THE_GIL:
            core.routines.read_weights(core, values)
        else:
            with nogil:
                core.routines.read_weights(core, values)
        return weights

    def load_weights(self, weights, Py_ssize_t delay):
        """Replace the weights. A shadow filter and its foreground both get them."""
        cdef bcsm_kernel *core = &self.core
        checked = checked_weights(core, weights, delay)
        cdef const double *values = <double *>cnp.PyArray_DATA(checked)
        if core.references * core.taps < WEIGHTS_WORTH_THE_GIL:
            core.routines.load_weights(core, values, delay)
        else:
            with nogil:
                core.routines.load_weights(core, values, delay)

    def load_foreground(self, weights, Py_ssize_t delay):
        """Replace the foreground's head, with no click. The shadow's weights stay at their lags."""
        cdef bcsm_kernel *core = &self.core
        if core.rule != BCSM_SHADOW:
            raise ValueError("only a shadow filter has a foreground")
        checked = checked_weights(core, weights, delay)
        core.routines.load_foreground(core, <double *>cnp.PyArray_DATA(checked), delay)

    def load_tail(self, samples):
        """Store what is to be added to a shadow's estimates in the hop in progress."""
        cdef cnp.ndarray array = as_doubles(samples)
        if cnp.PyArray_NDIM(array) != 1 or <size_t>cnp.PyArray_DIM(array, 0) != self.core.hop:
            raise ValueError(f"a tail must be {self.core.hop} samples, not {np.shape(samples)}")
        bcsm_load_tail(&self.core, <double *>cnp.PyArray_DATA(array))

    @property
    def address(self):
        """Where the bcsm_kernel lives, for native code that keeps this object alive."""
        return <size_t>&self.core

    @property
    def settings(self):
        return tuple([(<double *>&self.core.settings)[i] for i in range(sizeof(bcsm_settings) // 8)])

    @property
    def delay(self):
        return self.core.delay

    cdef taps_at(self, void *start):
        """A view of one set of weights, shortest lag first."""
        weights = view(start, self.core.references, self.core.padded, self.dtype.num)
        return weights[:, self.core.padded - self.core.taps :][:, ::-1]

    cdef dict buffers(self):
        """Views of the kernel's memory."""
        cdef bcsm_kernel *core = &self.core
        history = view(core.history, core.references, core.stride, self.dtype.num)
        buffers = {
            "weights": self.taps_at(core.weights),
            "history": history[:, core.head - core.span : core.head],
        }
        if core.rule == BCSM_SHADOW:
            buffers["foreground"] = self.taps_at(core.foreground)
            buffers["newer"], buffers["older"] = self.taps_at(core.newer), self.taps_at(core.older)
            buffers["tail"] = view(core.tail, 1, core.hop, cnp.NPY_DOUBLE)
        return buffers

    def export_state(self):
        """Everything but the settings, as named arrays."""
        cdef dict state = flattened(self.core.state, "")
        if self.core.rule != BCSM_SHADOW:
            state = {name: state[name] for name in state if not name.startswith(("output.", "fade"))}
        state.update(self.buffers(), delay=self.core.delay, adapting=self.core.adapting)
        return {name: np.array(value) for name, value in state.items()}

    def import_state(self, state):
        """Take what `export_state` gave, with a history of any length. What is absent stays.

        The numbers that index memory are checked here.
        """
        cdef bcsm_kernel *core = &self.core
        given = self.export_state() | dict(state)
        if given["frames"] < 0 or not 0 <= given["delay"] <= core.max_delay:
            raise ValueError("the kernel's frame count or delay is out of range")
        buffers = self.buffers()
        arrays = {name: np.atleast_2d(given.pop(name)) for name in buffers}
        for name, array in arrays.items():
            shape = (core.references, array.shape[1]) if name == "history" else buffers[name].shape
            if array.shape != shape:
                raise ValueError(f"the kernel's {name} must have the shape {shape}, not {array.shape}")

        core.state = replaced(core.state, given, "")
        core.delay, core.adapting = int(given["delay"]), bool(given["adapting"])
        history = arrays["history"][:, -<Py_ssize_t>core.span :]
        arrays["history"] = np.pad(history, [(0, 0), (core.span - history.shape[1], 0)])
        for name, array in arrays.items():
            buffers[name][...] = array
        if history.shape[1] < core.taps + core.delay + BCSM_GROUP:
            core.routines.refresh(core)
