"""Kernels with no supervisor, set to the recursions of plain.py."""

import ctypes
from collections import namedtuple
from itertools import pairwise

import numpy as np

from bcsm_rt._filter import Filter
from bcsm_rt._kernel import Kernel
from bcsm_rt.supervisor.filtering import Settings, Status

from ..plain import RECURSIONS, noisy_pair, noisy_stereo
from ..plain_output import LEAST_LEAD

HOP = 256
# Low, so that the output stage's seconds take the plain twin few samples.
SAMPLERATE = 4000
SHADOW = {name: value for name, value in RECURSIONS["auto"].items() if name != "algorithm"}
# All of bcsm_settings. The filter sets a shadow's fields itself, but a bare kernel has no filter.
_FIELDS = (
    *Settings._fields,
    "reference_offset",
    "second_reference_offset",
    "observed_offset",
    "estimate_offset",
    "samplerate",
    "foreground_noise",
    "least_lead",
)
_AllSettings = namedtuple("_AllSettings", _FIELDS, defaults=[0.0] * len(_FIELDS))
_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_ulong
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, _POINTER, _POINTER, _COUNT, _POINTER, _COUNT, _POINTER)


def recursion(name, **changes):
    """The rule and the settings for `RECURSIONS[name]`, or for auto's as a "shadow"."""
    plain = SHADOW if name == "shadow" else RECURSIONS[name]
    bound = plain.get("error_bound", -1)
    settings = {
        "step": plain["step_size"],
        "bound": bound,
        "deadband": bound if name in ("sm-nlms", "auto", "shadow") else 0,
        "regularization": plain["regularization"],
        "noise_var": plain.get("reference_noise_var", np.inf if name == "II" else 0),
        "shrink_threshold": plain.get("shrink_threshold", 0),
        "smoothing": 0.01,
        "noise_share": np.inf,
        "samplerate": SAMPLERATE,
        "least_lead": LEAST_LEAD,
        **changes,
    }
    rule = {"II": "shrinkage", "auto": "unbiased", "shadow": "shadow"}.get(name, "fixed")
    return rule, _AllSettings(**settings)


class Bare:
    """A kernel and the filter that runs it, with no tracker, as one object."""

    def __init__(self, kernel):
        self.kernel, self.filter = kernel, Filter(kernel)
        self.filter.wake = 0

    def __getattr__(self, name):
        return getattr(self.kernel if hasattr(self.kernel, name) else self.filter, name)

    def freeze(self, is_frozen=True):
        self.filter.adapting = not is_frozen

    @property
    def counters(self):
        return Status.of(self.filter.status()).counters

    @property
    def shadow(self):
        """Its share of the estimate, and the recent error of its older weights."""
        state = self.kernel.export_state()
        return state["output.shadow_share"].item(), state["output.mean_older_error"].item()

    def mixed_weights(self):
        share, foreground = self.shadow[0], self.kernel.export_state()["foreground"]
        return share * self.kernel.read_weights() + (1 - share) * foreground


def kernel_for(name, taps, references=1, dtype="float64", max_delay=0, shuffles=None, **changes):
    rule, settings = recursion(name, **changes)
    kernel = Kernel(taps, max_delay, rule, dtype, HOP, references, shuffles)
    kernel.steer(settings)
    return Bare(kernel)


def shadow_weights(kernel):
    """As of the last whole group."""
    state = kernel.export_state()
    return state["weights"] * state["scale"]


def signals_for(taps, frames, references=1, dtype="float64"):
    reference, observed, _ = (noisy_pair if references == 1 else noisy_stereo)(taps, frames)
    return reference.astype(dtype), observed.astype(dtype)


def run(kernel, signals, start=0, stop=None, cuts=(), on_hop=None):
    """Estimate and residual of frames `start` to `stop`, in blocks that end at `cuts`."""
    stop = len(signals[1]) if stop is None else stop
    edges = sorted([start, stop, *(cut for cut in cuts if start < cut < stop)])
    blocks = [[signal[a:b] for signal in signals] for a, b in pairwise(edges)]
    return np.hstack([kernel.process(*block, on_hop) for block in blocks])


def call_back(engine, frames, outputs=0, status=0):
    """Call an engine as PortAudio would, and return what it plays."""
    frames = np.ascontiguousarray(frames, np.float32)
    played = np.full((len(frames), outputs), np.nan, np.float32)
    callback, data = engine.addresses
    _Callback(callback)(frames.ctypes.data, played.ctypes.data, len(frames), 0, status, data)
    return played


def uneven_cuts(frames):
    return np.random.default_rng(7).integers(0, frames, frames // 20)
