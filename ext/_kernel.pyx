"""The kernel: owns the filter's memory and runs blocks through it without the GIL."""

import os

import numpy as np

from bcsm_rt.errors import SettingError

cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from kernel_api cimport *

cdef extern from "cpu.h":
    const bcsm_routines *bcsm_usable_avx2()
    const bcsm_routines *bcsm_usable_avx512()

cnp.import_array()

_RULES = {
    "fixed": BCSM_FIXED,
    "shrinkage": BCSM_SHRINKAGE,
    "unbiased": BCSM_UNBIASED,
    "shadow": BCSM_SHADOW,
}
# What a state may lack, since its first format had no tail and no fade.
_LATER_FIELDS = {
    "stalls": 0,
    "stalled_hop": 0,
    "first_tail_hop": 0,
    "tail_hops": [0] * BCSM_TAIL_HOPS,
    "last_tail": 0,
    "fade": 0,
    "fade_left": 0,
}
# What `succeed` takes over: the part of the state that is about the stream, not the weights.
_STREAM_FIELDS = (
    "frames", "updates", "bad_samples", "recoveries", "stalls", "stalled_hop", "noise_var",
    "observed_energy", "residual_energy", "observed_squares", "residual_squares",
    "observed_peak", "error_power",
)

cdef enum:
    # Fewer weights than this are copied in less time than the GIL takes to change hands.
    WEIGHTS_WORTH_THE_GIL = 32768


cdef const bcsm_routines *routines_for(str name):
    if name == "avx512":
        return bcsm_usable_avx512()
    return bcsm_usable_avx2() if name == "avx2" else bcsm_portable


_USABLE = [name for name in ("avx512", "avx2", "portable") if routines_for(name) != NULL]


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


def _flat(dict fields, str prefix):
    """The numbers of a struct of structs, under dotted names."""
    flat = {}
    for name, value in fields.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def _nested(dict fields, dict flat, str prefix):
    """`fields`, with those numbers replaced that `flat` has."""
    return {
        name: _nested(value, flat, f"{prefix}{name}.")
        if isinstance(value, dict)
        else flat.get(prefix + name, value)
        for name, value in fields.items()
    }


cdef view(void *start, size_t rows, size_t columns, int sample_type):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_SimpleNewFromData(2, shape, sample_type, start)


cdef class Kernel:
    """One adaptive filter. It is not thread-safe: its owner makes calls take turns."""

    cdef bcsm_kernel core
    cdef cnp.ndarray memory
    cdef readonly cnp.ndarray tape
    cdef int sample_type

    def __cinit__(
        self, size_t taps, size_t max_delay, str rule, str dtype, size_t hop, size_t references=1
    ):
        if not (taps and hop and 1 <= references <= 2):
            raise ValueError("a kernel needs taps, a hop, and one or two references")
        cdef const bcsm_routines *routines = routines_for(instruction_set())
        if dtype == "float64":
            routines += 1
        size = bcsm_plan(&self.core, routines, _RULES[rule], taps, max_delay, hop, references)
        # Written to, not merely reserved, so that no page faults on an audio thread.
        self.memory = np.full(size, 0, np.uint8)
        bcsm_attach(&self.core, cnp.PyArray_DATA(self.memory))
        self.sample_type = cnp.NPY_DOUBLE if dtype == "float64" else cnp.NPY_FLOAT
        self.tape = np.zeros((references + 2, hop), "float64" if dtype == "float64" else "float32")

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

    def process(self, reference, observed, on_hop):
        """Return estimate and residual, calling `on_hop`, if given, when `tape` holds a whole hop."""
        cdef size_t channel, references = self.core.references
        if not (self.fits(reference, references) and self.fits(observed, 1)):
            raise TypeError(
                "blocks must be contiguous arrays of the kernel's dtype: "
                "(frames,), or (frames, 2) for two references"
            )
        cdef cnp.npy_intp frames = cnp.PyArray_DIM(reference, 0), done = 0, count = 0, at = 0
        cdef cnp.npy_intp hop = self.core.hop
        if cnp.PyArray_DIM(observed, 0) != frames:
            raise SettingError(
                "reference and observed must have the same length, "
                f"not {frames} and {len(observed)} frames"
            )
        estimate = cnp.PyArray_EMPTY(1, &frames, self.sample_type, 0)
        residual = cnp.PyArray_EMPTY(1, &frames, self.sample_type, 0)

        cdef const bcsm_routines *routines = self.core.routines
        cdef size_t size = routines.sample_size, row = size * hop
        cdef char *x = <char *>cnp.PyArray_DATA(reference)
        cdef char *d = <char *>cnp.PyArray_DATA(observed)
        cdef char *y = <char *>cnp.PyArray_DATA(estimate)
        cdef char *e = <char *>cnp.PyArray_DATA(residual)
        cdef char *taped
        cdef char *heard
        cdef char *tape = <char *>cnp.PyArray_DATA(self.tape)
        cdef bint listened_to = on_hop is not None
        while done < frames:
            with nogil:
                while done < frames:
                    at = self.core.state.frames % hop
                    count = min(frames - done, hop - at)
                    taped = tape + at * size
                    heard = taped + references * row
                    for channel in range(references):
                        routines.admit(
                            &self.core,
                            x + (done * references + channel) * size,
                            references,
                            taped + channel * row,
                            count,
                        )
                    routines.admit(&self.core, d + done * size, 1, heard, count)
                    routines.run(&self.core, taped, heard, y + done * size, heard + row, count)
                    memcpy(e + done * size, heard + row, count * size)
                    done += count
                    if listened_to:
                        break
            if listened_to and at + count == hop:
                on_hop()
        return estimate, residual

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

    def load_tail(self, int64_t frame, samples):
        """Store what is to be added to the estimate in the hop that starts at `frame`."""
        checked = checked_tail(&self.core, frame, samples)
        if not bcsm_load_tail(&self.core, frame, <double *>cnp.PyArray_DATA(checked)):
            raise ValueError(f"a tail may be at most {BCSM_TAIL_HOPS - 1} hops ahead")

    def drop_tail(self):
        """Forget every tail, and expect no more."""
        bcsm_drop_tail(&self.core)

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
        return counters_of(&self.core)

    @property
    def shadow(self):
        """The shadow filter's share of the estimate, and the recent error of its older weights."""
        return shadow_of(&self.core)

    cdef taps_at(self, void *start):
        """A view of one set of weights, shortest lag first."""
        weights = view(start, self.core.references, self.core.padded, self.sample_type)
        return weights[:, self.core.padded - self.core.taps :][:, ::-1]

    cdef dict buffers(self):
        """Views of the kernel's memory."""
        cdef bcsm_kernel *core = &self.core
        history = view(core.history, core.references, core.stride, self.sample_type)
        buffers = {
            "weights": self.taps_at(core.weights),
            "history": history[:, core.head - core.span : core.head],
            "tails": view(core.tails, BCSM_TAIL_HOPS, core.hop, cnp.NPY_DOUBLE),
            "tape": self.tape,
        }
        if core.rule == BCSM_SHADOW:
            buffers["foreground"] = self.taps_at(core.foreground)
            buffers["newer"], buffers["older"] = self.taps_at(core.newer), self.taps_at(core.older)
        return buffers

    cdef keep_newest(self, history):
        kept = self.buffers()["history"]
        cdef Py_ssize_t span = self.core.span, given = history.shape[1], count = min(span, given)
        kept[:, : span - count] = 0
        kept[:, span - count :] = history[:, given - count :]

    def export_state(self):
        """Everything but the settings, as named arrays."""
        cdef dict state = self.core.state
        output = state.pop("output")
        if self.core.rule == BCSM_SHADOW:
            state.update(_flat(output, "output."))
        state.update(self.buffers(), delay=self.core.delay, adapting=self.core.adapting)
        return {name: np.array(value) for name, value in state.items()}

    def import_state(self, state):
        """Take what `export_state` gave. The numbers that index memory are checked here.

        The history may have any length, and all that concerns the tail and the fade may be absent.
        """
        cdef bcsm_kernel *core = &self.core
        if state["frames"] < 0 or not 0 <= state["delay"] <= core.max_delay:
            raise ValueError("the kernel's frame count or delay is out of range")
        buffers = self.buffers()
        given = {"tails": np.zeros_like(buffers["tails"]), **_LATER_FIELDS, **state}
        arrays = {name: np.atleast_2d(given.pop(name)) for name in buffers}
        for name, array in arrays.items():
            shape = (core.references, array.shape[1]) if name == "history" else buffers[name].shape
            if array.shape != shape:
                raise ValueError(f"the kernel's {name} must have the shape {shape}, not {array.shape}")

        numbers = {name: np.asarray(value).tolist() for name, value in given.items()}
        cdef dict output = core.state.output
        core.state = numbers | {"output": _nested(output, numbers, "output.")}
        core.delay = int(state["delay"])
        core.adapting = bool(state["adapting"])
        history = arrays.pop("history")
        self.keep_newest(history)
        for name, array in arrays.items():
            buffers[name][...] = array
        if history.shape[1] < core.taps + core.delay + BCSM_GROUP:
            core.routines.refresh(core)

    def succeed(self, Kernel other not None):
        """Go on with the stream of `other`. The weights, delay and settings stay this kernel's.

        No tail is taken over, since it was made for another head.
        """
        if (
            other.core.references != self.core.references
            or other.core.hop != self.core.hop
            or other.sample_type != self.sample_type
        ):
            raise ValueError("a kernel can only succeed one of the same references, hop and dtype")
        if other is self:
            return
        weights = self.read_weights()
        cdef dict mine = self.core.state, theirs = other.core.state
        self.core.state = mine | {name: theirs[name] for name in _STREAM_FIELDS}
        self.core.state.updated = self.core.state.strikes = 0
        self.core.adapting = other.core.adapting
        self.tape[...] = other.tape
        self.keep_newest(other.buffers()["history"])
        self.drop_tail()
        self.load_weights(weights, self.core.delay)
