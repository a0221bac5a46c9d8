"""A response in time: where it starts, where it peaks, and how it dies away."""

import numpy as np
from numpy.typing import NDArray

from ..metrics import Signal

Array = NDArray[np.float64]

FLOOR_DB = -200.0
# A response starts where it first comes within 20 dB of its peak, as in ISO 3382.
ONSET_SHARE = 0.1
# Room for the rise, and for the ringing that a converter's filter puts ahead of it.
_LEAD_SECONDS = 0.002


def paths(response: Signal) -> list[Signal]:
    """Each column of `response`, which has one for each reference."""
    return list(response.reshape(len(response), -1).T)


def side_names(response: Signal) -> list[str]:
    """What each of its paths is called. One alone needs no name."""
    return [""] if response.ndim == 1 else ["left", "right"]


def peak(path: Signal) -> int:
    return int(np.abs(path).argmax())


def trim_start(response: Signal, samplerate: int) -> int:
    """The tap just ahead of the earliest onset. Two paths keep their distance."""
    sizes = [np.abs(path) for path in paths(response) if path.any()]
    onset = min((int(np.argmax(size >= ONSET_SHARE * size.max())) for size in sizes), default=0)
    return max(onset - round(_LEAD_SECONDS * samplerate), 0)


def envelope_db(path: Signal, points: int) -> tuple[NDArray[np.intp], Array]:
    """The first tap of up to `points` stretches, and the peak of each against the path's."""
    starts = np.unique(np.arange(points) * len(path) // points)
    peaks = np.maximum.reduceat(np.abs(path, dtype=np.float64), starts)
    return starts, decibels(peaks / (peaks.max() or 1))


def decay_db(path: Signal) -> Array:
    """Schroeder's backward integral: the share of the energy that is yet to come at each tap."""
    to_come = np.cumsum(np.square(path[::-1], dtype=np.float64))[::-1]
    return decibels(np.sqrt(to_come / (to_come[0] or 1)))


def decibels(amplitude: Array) -> Array:
    return 20 * np.log10(np.maximum(amplitude, 10 ** (FLOOR_DB / 20)))
