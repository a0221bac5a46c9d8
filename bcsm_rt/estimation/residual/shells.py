"""The score test of `lags.py` in one band, on shells of lags that widen away from the taps.

Chance gives each lag a power of 1, or more where the residual comes and goes with the echo. A shell
of n independent values, whose mean power is T times chance, holds missed response if the likelihood
ratio n·(T − 1 − ln T) is high. Arrays are (sides, shells), with the side ahead of the taps first.
Tested in tests/estimation/residual/test_lags.py.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.arrays import AnyArray, Array, Mask, Spectra, power
from ..dsp.fft import smooth_number

LIVE = 2.0  # times chance: what the taps hold in a band that has the path
_FIRST_SHELL, _SHELL_RATIO = 1 / 24, 2**0.5  # of the taps; and from one shell to the next
_LIKELY = 8.0  # the log likelihood ratio
_WORTH, _WORTH_IN_A_RUN = 1.5, 3.0  # T: less is not worth taps; more need be likely only in a run
_MIRRORED = 2.0  # noise that follows the echo shows on both sides, to within this ratio
_UNSURE, _MOST_UNSURE = 15.0, 100.0  # times its model: a talker in one band, and one that is near
_TELLING = 4  # independent values are needed to show that nothing is there
_RISE = 4.0  # a decay may come back up to this many times its least level so far
# Over one sweep a talker looks like path too, so there a decay is followed more strictly.
_LIVE_IN_SWEEP, _PARTS, _PARTS_IN_SWEEP = 3.0, 3, 12
_OUTWARD = np.array([[-1], [1]])


class Shells(NamedTuple):
    """Lags count from twice the outermost edge ahead of the taps."""

    edges: Array  # from 0, as distances from either end of the taps
    ends: AnyArray  # of the taps, as a column
    peak: int

    @classmethod
    def around(cls, taps: int, peak: int, look: int) -> "Shells":
        first = max(min(_FIRST_SHELL * taps, peak / 2), 4)
        count = max(int(np.log(look / first) / np.log(_SHELL_RATIO)) + 1, 1)
        edges = np.r_[0, look / _SHELL_RATIO ** np.arange(count)[::-1]]
        return cls(edges, 2 * look + np.array([[0], [taps]]), 2 * look + peak)


class Envelope:
    """One band's power by lag, which is 1 for white rows of unit power."""

    def __init__(self, spectra: Spectra, window: Array, size: int) -> None:
        length, width = smooth_number(len(window)), float(np.square(window).sum())
        powers = power(np.fft.ifft(spectra * window.astype(np.float32), length)).mean(axis=0)
        self.rows, self.density = len(spectra), width / size  # independent values a lag, in a row
        self._sums = np.r_[0, np.cumsum(powers, dtype=np.float64)] * (length / width)
        self._lags = (np.arange(length + 1) - 0.5) * (size / length)

    def means(self, edges: AnyArray) -> Array:
        """Between each lag of a row and the next."""
        sums, steps = np.diff(np.interp(edges, self._lags, self._sums)), np.diff(edges)
        return np.asarray(sums / np.where(steps, steps, 1))

    def is_likely(self, ratios: Array, lags: AnyArray) -> Mask:
        """Whether so many lags with this T are more than chance."""
        ratios, count = np.maximum(ratios, 1), self.rows * np.maximum(lags * self.density, 1)
        return np.asarray(count * (ratios - 1 - np.log(ratios)) > _LIKELY)


class BandTest(NamedTuple):
    ratios: Array  # T
    is_likely: Mask
    excess: Array  # the energy over chance
    is_decay: Mask  # the band has been above chance, and falling, all the way from the peak
    is_telling: Mask  # by shell
    live_width: float  # the band's share of all frequencies, or 0 if it does not hold the path
    within: float  # the energy over chance inside the taps, if that is likely


def judge_band(
    missed: Envelope,
    held: Envelope,
    shells: Shells,
    most_chance: float,
    is_sweep: bool,
    disturbed: Envelope | None = None,
) -> BandTest:
    """`missed` is the residual's correlation, and `held` the taps' own in the same unit."""
    (edges, ends, _), look, widths = shells, shells.edges[-1], np.diff(shells.edges)
    far = np.maximum(missed.means(ends + _OUTWARD * [look, 2 * look]), 1)
    floor, most_chance = float(far.min()), max(most_chance, float(far.min()))
    mirrored = missed.means(ends + _OUTWARD * [look / 6, look])[::-1]
    chance = np.clip(_MIRRORED * mirrored, floor, most_chance)
    # A tone or a talker is as strong far off. So is a long tail, but no path builds up so slowly.
    chance = np.maximum(chance, far * [[1], [is_sweep]])
    if disturbed:
        drawn = np.pad(disturbed.means(ends + _OUTWARD * edges), ((0, 0), (1, 1)))
        drawn = np.max([drawn[:, :-2], drawn[:, 1:-1], drawn[:, 2:]], axis=0)
        chance = np.maximum(_MIRRORED + _UNSURE * drawn, np.minimum(far, _MOST_UNSURE * drawn))
        far = np.ones_like(far)
    levels = missed.means(ends + _OUTWARD * edges)
    ratios, is_decay = levels / chance, _is_decay(levels, held, shells, far, is_sweep, disturbed)

    so_far = np.cumsum(ratios * widths, axis=1) / edges[1:]
    is_likely = missed.is_likely(ratios, widths) & (ratios > _WORTH)
    is_likely |= missed.is_likely(so_far, edges[1:]) & (ratios > _WORTH_IN_A_RUN)

    taps, within = np.diff(ends.T), missed.means(ends.T) / most_chance
    is_missed = (within > _WORTH_IN_A_RUN) & missed.is_likely(within, taps)
    return BandTest(
        ratios,
        is_likely,
        (levels - chance) * widths * missed.rows,
        is_decay,
        edges[1:] * missed.density > _TELLING,
        held.density * bool(held.means(ends.T)[0, 0] > LIVE * floor),
        float((is_missed * (within - 1) * taps)[0, 0]) * most_chance * missed.rows,
    )


def _is_decay(
    levels: Array,
    held: Envelope,
    shells: Shells,
    far: Array,
    is_sweep: bool,
    disturbed: Envelope | None,
) -> Mask:
    """The taps from each end towards the peak are cut into parts, and the weakest counts."""
    _, ends, peak = shells
    telling = (ends[1, 0] - peak) * held.density / _TELLING
    parts = int(np.clip(telling, _PARTS, _PARTS_IN_SWEEP)) if is_sweep else _PARTS
    cuts = ends + (peak - ends) * np.linspace(0, 0.8, parts + 1)
    inside = held.means(cuts)
    least = inside.min(axis=1, keepdims=True)
    is_live = least > (_LIVE_IN_SWEEP * far.max() if is_sweep else LIVE * far.min())
    if disturbed:
        is_live &= (inside > _UNSURE * disturbed.means(cuts)).all(axis=1, keepdims=True)
    if is_sweep:
        least = np.minimum.accumulate(np.hstack([least, levels]), axis=1)[:, :-1]
    return np.asarray(is_live & (levels < _RISE * least))
