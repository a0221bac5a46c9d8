"""Interpolation between samples, by a Kaiser-windowed sinc."""

import math
from functools import cache

import numpy as np

from ... import _scans
from .arrays import Array, Floats, rewindowed

REACH = 32  # samples that it reads on each side; BCSM_REACH in ext/interpolate.h
_PHASES = 256  # fractions of a sample in the table; BCSM_PHASES there
_KAISER_BETA = 8.0  # puts the ripple at about −80 dB
FLAT_SHARE = 0.94  # of the band, over which the gain is then flat


@cache
def sincs() -> Floats:
    """(phases + 1, 2·REACH): a filter for each fraction of a sample, from 0 to 1 inclusive."""
    distance = np.linspace(-REACH, REACH, 2 * REACH * _PHASES + 1)
    kernel = (np.sinc(distance) * np.kaiser(len(distance), _KAISER_BETA)).astype(np.float32)
    table: Floats = kernel[_PHASES * np.arange(1, 2 * REACH + 1) - np.arange(_PHASES + 1)[:, None]]
    return table


def interpolated(signals: Floats, position: float, step: float, count: int) -> Floats:
    """Each row at position + n·step, for n up to `count`. All must lie REACH from the ends."""
    return _scans.interpolate(signals, position, step, count, sincs())


def delayed(weights: Array, by: float, slope: float, taps: int) -> Array:
    """`taps` of a path on the reference's clock, `by` samples later, which may be a fraction."""
    whole = math.ceil(by)
    if whole == by and not slope:
        return rewindowed(weights, -whole, taps)
    step = 1 / (1 - slope)
    first = math.floor(-by * step) - REACH
    padded = rewindowed(weights, first, math.ceil(taps * step) + 2 * REACH + 2)
    peak = float(np.abs(padded).max()) or 1.0
    unit = (padded / peak).astype(np.float32)
    return interpolated(unit, -by * step - first, step, taps) * np.float64(peak * step)
