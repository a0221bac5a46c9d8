"""How a path's timing and gain depart from the guide's, by groups of frames.

To first order, a path that is δ late and a share g too strong leaves B = (g − jωδ)·|H|·X.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, smooth
from ..noise.cells import Tally

GAIN_GROUPS = 256
# Beyond this many radians the first order is no guide.
_LINEAR_PHASE = 0.5
# About 1 dB.
_GAIN_WANDER = 0.11
_PATH_GONE = -0.75
_PUMPING_DB = 1.0


class Departures(NamedTuple):
    late: Array
    variance: Array
    """Of `late`. It is infinite where a group says nothing."""
    gains: Array
    """(groups, 4): g; 1 where g is sure; and the levels of the echo and the noise, in dB."""


def departures(groups: Tally, gain: Array, known: Array, noise: Array) -> Departures:
    """`gain` is |H| by bin, and `known` how far to rely on it."""
    count = groups.weight + TINY
    residual = groups.residual / count
    usual = smooth(groups.residual.sum(axis=0) / count.sum(axis=0), 5)
    weight = known * gain / (usual + 1e-12 * usual.max() + TINY)
    weight /= weight.max() + TINY
    signal = gain * np.maximum(groups.reference - noise * count, groups.reference / 10)
    # Frames overlap, which undoes the half that falls to one of the two parts.
    scatter = groups.reference * residual
    turn = np.linspace(0, np.pi, gain.shape[1])

    def total(cells: Array, by_bin: Array) -> Array:
        sums: Array = np.einsum("grk,rk->g", cells, by_bin)
        return sums

    strength, stiffness = total(signal, weight) + TINY, total(signal, weight * turn**2) + TINY
    late = -total(groups.quadrature, weight * turn) / stiffness
    variance = total(scatter, np.square(weight * turn)) / stiffness / stiffness
    linear = (variance > 0) & (variance * stiffness < _LINEAR_PHASE**2 / 4 * strength)

    stronger = total(groups.in_phase + gain * noise * count, weight) / strength
    doubt = np.sqrt(total(scatter, np.square(weight))) / strength
    sure = (doubt > 0) & (doubt < _GAIN_WANDER / 3)
    echo = total(groups.reference / count, np.square(gain))
    floor = np.partition(residual[:, 0, 2::4], gain.shape[1] // 16)[:, gain.shape[1] // 16]
    gains = np.column_stack(
        [np.where(sure, stronger, 0), sure, *(10 * np.log10(np.array([echo, floor]) + TINY))]
    )
    return Departures(late, np.where(linear, variance, np.inf), gains)


def rescaled(gains: Array, gain: float) -> Array:
    """The same gains, as departures from a guide this many times as strong."""
    return np.column_stack([(1 + gains[:, 0]) / gain - 1, gains[:, 1:]])


def gain_swing_db(gains: Array) -> float | None:
    """By about how much the path's gain moves, if it does."""
    gains = gains[gains[:, 3] > -1000]  # digital silence has no noise
    stronger = gains[(gains[:, 1] > 0) & (gains[:, 0] > _PATH_GONE), 0]
    if len(stronger) >= 12:
        wander = np.abs(stronger - np.median(stronger))
        if np.quantile(wander, 0.7) > _GAIN_WANDER:
            return float(20 * np.log10(1 + np.quantile(wander, 0.9)))
    # A sweep's response absorbs a moving gain. But the noise then falls as the echo rises.
    if len(gains) < 10:
        return None
    echo, noise = gains[gains[:, 2].argsort(), 2:4].T
    if np.median(echo) - echo[len(echo) // 10] < _PUMPING_DB:
        return None
    quiet, loud = noise[: max(len(noise) // 5, 3)], noise[len(noise) // 2 :]
    pumps = np.quantile(quiet, 0.25) > np.quantile(loud, 0.75) + _PUMPING_DB
    return float(np.median(quiet) - np.median(loud)) if pumps else None
