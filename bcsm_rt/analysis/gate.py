"""A time gate: the direct sound alone, without the reflections that follow it."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import cast

import numpy as np

from ..errors import SettingError
from ..metrics import Signal
from .impulse import paths, peak
from .latency import direct_taps, first_arrival
from .record import MeasurementRecord

_LEAST_MS = 0.1  # a shorter gate leaves no audible curve, and was probably given in seconds
_FADED = 0.25  # of the gate, at its end, since a sharp cut would ripple the whole curve


def checked_gate(gate_ms: object) -> float | None:
    if gate_ms is None:
        return None
    is_number = isinstance(gate_ms, Real) and not isinstance(gate_ms, bool)
    if is_number and _LEAST_MS <= (ms := float(cast(Real, gate_ms))) < math.inf:
        return ms
    raise SettingError(
        f"the gate must be a number of milliseconds, from {_LEAST_MS} up, not {gate_ms!r}"
    )


def lowest_hz(gate_ms: float | None) -> float:
    """That of one period in the gate. Under it, the gate shapes the curve more than the path."""
    return 0.0 if gate_ms is None else 1000 / gate_ms


def gated(measurement: MeasurementRecord, gate_ms: float | None) -> Signal:
    """The impulse response, with each path ending this long after its own direct sound."""
    response = measurement.impulse_response
    if (gate_ms := checked_gate(gate_ms)) is None:
        return response
    sides = zip(paths(response), direct_taps(measurement), strict=True)
    direct = [peak(path) if tap is None else tap for path, tap in sides]
    return _faded(response, direct, gate_ms * measurement.samplerate / 1000)


def gated_truth(truth: Signal, samplerate: int, gate_ms: float | None) -> Signal:
    """The same for a response that is known exactly."""
    if gate_ms is None:
        return truth
    direct = [first_arrival(path) if path.any() else 0 for path in paths(truth)]
    return _faded(truth, direct, gate_ms * samplerate / 1000)


def _faded(response: Signal, direct: Sequence[float], length: float) -> Signal:
    length = min(max(length, 1), 2 * len(response))
    left = (np.add(direct, length) - np.arange(len(response))[:, None]) / (_FADED * length)
    window = np.sin(np.pi / 2 * np.clip(left, 0, 1)) ** 2
    return np.asarray(response * window.reshape(response.shape), response.dtype)
