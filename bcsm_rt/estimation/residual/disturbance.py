"""A talker over a sweep: the noise in each STFT coefficient, even where the sweep hides it.

A sweep fills one band at a time, and the fit takes whatever else is there for path. But a talker
shows in the other bands at the same moment. So the residual's power is modelled as

    V(t, f) = floor(f) + a(t)·S(f)

and fitted to the cells that the sweep, its decay and its harmonics leave free. The activity a is a
median over bands, so that what fills only a few does not count.
Tested in tests/estimation/residual/test_disturbance.py.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.arrays import EPS, Array, Floats, Mask, smooth
from .exposure import Exposure

_BANDS_AN_OCTAVE, _LEAST_BINS = 3, 2
_FLOOR_QUANTILE = 0.2  # of the free cells: a talker leaves so many quiet
_OVER_FLOOR = 4.0  # a cell with less may be the floor alone
_LEAKED = 1e-5  # of a segment's strongest band: the window spreads so much to the others
_REACHED = 0.02  # of a band's greatest share: the taps carry the sweep into such a cell
_MOST_SWEPT = 0.8  # of the time: in a band with more, the reference is only its own noise
_HARMONIC_BANDS = 7  # above the sweep, which hold up to its fifth harmonic
_LEAST_BANDS = 3  # for a median
_MOST_OVER_TYPICAL = 20  # a louder cell is the decay of the path
_LEAST_ACTIVE = 0.05  # of the take; less is a click or two
_LEAST_SHARE = 1e-4  # of the observed signal; less may be a loudspeaker's own rattle


class Disturbance(NamedTuple):
    """In the power of the take's coefficients."""

    floor: Array  # by bin
    activity: Array  # by segment
    spectrum: Array  # by bin


def find_disturbance(powers: Floats, exposure: Exposure) -> Disturbance | None:
    """From the residual's powers, as (segments, bins). None unless someone speaks over sweeps."""
    take, bins = exposure.take, powers.shape[1]
    if not exposure.is_swept:
        return None
    edges = np.geomspace(_LEAST_BINS, bins, round(_BANDS_AN_OCTAVE * np.log2(bins))).astype(int)
    edges = np.r_[0, _LEAST_BINS, edges[:-1][np.diff(edges) >= _LEAST_BINS]]
    widths = np.diff(edges, append=bins)
    levels, share = (
        np.add.reduceat(each, edges, axis=1).T / widths[:, None]
        for each in (powers, exposure.share)
    )
    levels, is_heard = smooth(levels, 3), take.coverage == 1
    is_swept = share > _REACHED * share.max(axis=1, keepdims=True)
    is_swept &= is_swept.mean(axis=1, keepdims=True) < _MOST_SWEPT
    if (is_heard & ~is_swept).sum(axis=1).min() < 1 / _FLOOR_QUANTILE:
        return None
    floor = np.nanquantile(np.where(is_heard & ~is_swept, levels, np.nan), _FLOOR_QUANTILE, axis=1)
    floor /= 1 - 0.84 / np.sqrt(widths * 1.5)  # that quantile of so many degrees of freedom
    excess = np.maximum(levels - _OVER_FLOOR * floor[:, None] - _LEAKED * levels.max(axis=0), 0)
    is_free = is_heard & ~_with_decays(is_swept, excess > 0)
    for band in range(1, _HARMONIC_BANDS + 1):
        is_free[band:] &= ~is_swept[:-band]

    spectrum = (excess * is_free).sum(axis=1) / (is_free.sum(axis=1) + EPS)
    if spectrum @ widths < _LEAST_SHARE * take.d.var() * take.stft.stride * bins:
        return None
    counts = is_free & (spectrum > floor)[:, None]
    ratios = np.sort(np.where(counts, excess / (spectrum[:, None] + EPS), np.inf), axis=0)
    known = counts.sum(axis=0)
    if not (has_median := known >= _LEAST_BANDS).any():
        return None
    at = np.arange(len(known))
    activity = np.interp(at, at[has_median], ratios[known // 2, at][has_median])
    if np.mean(has_median & (activity > 0)) < _LEAST_ACTIVE:
        return None
    # Some bands have no free cell while the talker speaks, so the others are taken too.
    is_active = is_heard & ~is_swept & (activity >= np.quantile(activity[activity > 0], 0.3))
    typical = [
        np.median(row[when]) if when.any() else 0.0
        for row, when in zip(excess / (activity + EPS), is_active, strict=True)
    ]
    excess = np.minimum(excess, _MOST_OVER_TYPICAL * np.outer(typical, activity))
    spectrum = (excess * is_active).sum(axis=1) / (is_active @ activity + EPS)
    floor, spectrum = (
        np.interp(np.arange(bins), edges + widths / 2, each) for each in (floor, spectrum)
    )
    return Disturbance(floor, activity, spectrum)


def _with_decays(is_swept: Mask, is_loud: Mask) -> Mask:
    """With the loud cells that follow the sweep's without a break."""
    at = np.arange(is_swept.shape[1])
    swept, quiet = (
        np.maximum.accumulate(at * each, axis=1) for each in (is_swept, ~is_loud & ~is_swept)
    )
    return np.asarray(is_swept | (swept > quiet))
