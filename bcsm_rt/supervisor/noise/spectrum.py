"""The spectrum of the reference's noise, from the cells in which the observed signal is quiet."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Array, smooth
from .cells import GROUP, Cells, Tally, narrowed

_SMOOTHING_BINS = 9
_POOLED_BINS = 65
# In groups of frames.
_MEMORY = 200
_RECENT_LULLS = 10
LULLS = 24
# The least of many noisy levels lies about this far under their mean.
_MINIMUM_BIAS = 3.5
# Trust falls from 1 to 0 between these values of ρ.
_TRUSTED_SHARES = (0.5, 0.75)


@dataclass(frozen=True, eq=False)
class NoiseEvidence:
    """What the cells have shown so far."""

    sums: Array
    """(2, 4, references, bins): for all cells, then the quiet ones: count, Sxx, Sxd, Sdd."""
    lulls: Array
    """(up to LULLS, references, bins): the lowest level of each of the last groups of frames."""

    @classmethod
    def empty(cls, references: int, bins: int) -> "NoiseEvidence":
        return cls(np.zeros((2, 4, references, bins)), np.zeros((0, references, bins)))

    @property
    def floor(self) -> Array:
        """The reference's level in its recent lulls."""
        if not len(self.lulls):
            return np.zeros(self.sums.shape[2:])
        floor: Array = _MINIMUM_BIAS * self.lulls[-_RECENT_LULLS:].min(axis=0)
        return floor

    def scaled(self, gain: float) -> "NoiseEvidence":
        """The evidence of an observed signal this many times as strong."""
        return replace(self, sums=self.sums * np.reshape([1, 1, gain, gain**2], (4, 1, 1)))

    def with_cells(self, cells: Cells, counted: Array, power_gain: Array) -> "NoiseEvidence":
        """Add the frames that are `counted`. `power_gain` is the path's, in true units."""
        heard = cells.reference_around[:, counted > 0]
        if heard.shape[1] < 2:
            return self
        starts = np.arange(0, heard.shape[1], GROUP)
        lowest = np.minimum.reduceat(heard, starts, axis=1).swapaxes(0, 1).astype(np.float64)
        lulls = np.concatenate([self.lulls, lowest * cells.reference_unit**2])
        floor = _MINIMUM_BIAS * lulls[-_RECENT_LULLS - len(starts) + 1 :].min(axis=0)

        # A cell is quiet while its signal, as the observed one shows it, is under the floor.
        knee = cells.observed_level(floor)
        quiet = np.square(knee / (knee + cells.observed_around))
        # A muted microphone is no pause in the reference.
        quiet *= cells.reference_around <= narrowed(4 * floor / cells.reference_unit**2)[:, None]
        gain = cells.gain * (cells.residual_unit / cells.reference_unit)
        new = [_as_observed(cells.tally(counted, each), gain, power_gain) for each in (None, quiet)]
        kept = math.exp(-heard.shape[1] / (GROUP * _MEMORY))
        return NoiseEvidence(kept * self.sums + np.array(new), lulls[-LULLS:])


def _as_observed(tally: Tally, gain: Array, power_gain: Array) -> Array:
    """Count, Sxx, Sxd and Sdd, for the path with its phase taken out."""
    count, xx, xb, _, bb = (sums.sum(axis=0) for sums in tally)
    root = np.sqrt(power_gain)
    xb *= root / (gain + TINY)
    return np.array(
        [count, xx, root * xx + xb, np.maximum(power_gain * xx + 2 * root * xb + bb, 0)]
    )


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """The reference's noise. Arrays are (references, bins)."""

    density: Array
    doubt: Array
    """The standard error of `density`."""
    trust: Array
    """From 0 to 1: how far the audio could tell noise from signal."""
    white: float
    """The variance of the white noise that is surely there, which the kernel compensates."""

    @classmethod
    def known(cls, variance: float, shape: tuple[int, ...]) -> "NoiseSpectrum":
        return cls(np.full(shape, variance), np.zeros(shape), np.ones(shape), variance)

    @classmethod
    def unknown(cls, shape: tuple[int, ...]) -> "NoiseSpectrum":
        return replace(cls.known(0.0, shape), trust=np.zeros(shape))


def estimate_noise(evidence: NoiseEvidence, observed_noise_var: float | None) -> NoiseSpectrum:
    found = _from_pauses(evidence)
    reference = evidence.sums[0, 1]
    if observed_noise_var is None or (reference * found.trust).sum() >= reference.sum() / 2:
        return found
    variance = _from_observed_noise(evidence, observed_noise_var)
    known = NoiseSpectrum.known(variance, reference.shape)
    return replace(known, doubt=known.density / 100, white=0.9 * variance)


def weakest_band(evidence: NoiseEvidence) -> float:
    """The level that no white noise in the reference can exceed."""
    count, xx = evidence.sums[0, :2]
    return float(smooth(xx / (count + TINY), 17)[:, 8:-8].min())


def _from_observed_noise(evidence: NoiseEvidence, variance: float) -> float:
    """Frisch's scheme: the signal is Sxd² / (Sdd − σ_v²), and the rest of Sxx is white noise."""
    xx, xd, dd = evidence.sums[0, 1:] / (evidence.sums[0, 0] + TINY)
    echo = np.maximum(dd - variance, dd / 10) + TINY
    noise = xx - xd * (xd / echo)
    # The scatter of a bin's estimate is the residual, as the reference would see it.
    scatter = smooth(np.maximum(noise, 0) + variance * (xx / echo), _SMOOTHING_BINS)
    unit = float(xx.mean()) + TINY
    weight = np.square((dd > 4 * variance) / (scatter / unit + 1e-12))
    mean = float((weight * noise).sum() / (weight.sum() + TINY))
    return min(max(mean, 0.0), weakest_band(evidence))


def _from_pauses(evidence: NoiseEvidence) -> NoiseSpectrum:
    """Quiet cells hold the noise N and a share ρ of the signal. The cross-spectrum holds no noise,
    so it gives ρ = Sxd_quiet / Sxd_all, and N = (Sxx_quiet − ρ·Sxx_all) / (1 − ρ).

    Where the signal never pauses ρ nears 1, and nothing is proven.
    """
    sums = evidence.sums
    if not len(evidence.lulls):
        return NoiseSpectrum.unknown(sums.shape[2:])
    looks = sums[:, 0] + TINY
    # In units of the mean level, so that no square leaves float64's range.
    x_unit, d_unit = (float((sums[0, row] / looks[0]).mean()) + TINY for row in (1, 3))
    xx, dd = sums[:, 1] / looks / x_unit + 1e-30, sums[:, 3] / looks / d_unit + 1e-30
    xd = sums[:, 2] / looks / math.sqrt(x_unit * d_unit)
    looks = np.maximum(looks, 1e-3)

    coherent = np.square(xd[0]) + 1e-60
    share = xd[1] * xd[0] / coherent
    share_variance = xx[1] * dd[1] / (2 * looks[1]) + share * share * xx[0] * dd[0] / looks[0]
    share_variance /= coherent
    rest = np.maximum(1 - share, 0.05)
    signal = np.maximum(xx[0] - xx[1], 0) / rest
    variance = (xx[1] * xx[1] / looks[1] + share_variance * signal * signal) / (rest * rest)

    certainty = xx[1] * xx[1] / variance
    total = _smooth(certainty)
    noise = _smooth(certainty * (xx[1] - share * xx[0]) / rest) / total
    # Neighbouring bins overlap, so a window holds half as many independent ones.
    doubt = np.sqrt(_smooth(certainty * certainty * variance) * 2 / _SMOOTHING_BINS) / total
    # A path that changes upsets ρ. But noise is always there, so the deepest lulls bound it;
    # not the very deepest, which may be a fade.
    lulls = np.sort(evidence.lulls, axis=0)[min(len(evidence.lulls) // 4, 2)]
    noise = np.minimum(noise, _smooth(lulls) * (2 * _MINIMUM_BIAS / x_unit))

    likely_share = _smooth(np.clip(share + np.sqrt(share_variance), 0, 1))
    # With no echo at all, ρ is a ratio of two noises.
    echo = _smooth(coherent * looks[0] / (xx[0] * dd[0])) > 8
    trust = echo * np.interp(likely_share, _TRUSTED_SHARES, (1, 0))
    # Real noise is wide, and makes up much of the quiet cells. A band that the path blocks is not.
    wide = smooth(trust * noise / _smooth(xx[1]), _POOLED_BINS) > 0.2
    # Too much compensation is far worse than too little.
    density = x_unit * wide * np.clip(noise - doubt / 2, 0, xx[0])

    white, proven = 0.0, np.sort(density[trust == 1])
    if len(proven) >= trust.size / 4:
        # The recent floor falls as soon as the noise does.
        ceiling = smooth(np.minimum(x_unit * xx[0], 1.5 * evidence.floor), 17)[:, 8:-8]
        white = 0.9 * min(float(proven[len(proven) // 10]), float(ceiling.min()))
    density = np.maximum(trust * density, np.minimum(white, x_unit * xx[0]))
    # Where the noise is not smooth, a long filter resolves detail that these bins do not.
    roughness = np.abs(density - smooth(density, 2 * _SMOOTHING_BINS + 1))
    doubt = np.minimum(np.maximum(x_unit * doubt, 2 * roughness), density)
    young = min(len(evidence.lulls) / _RECENT_LULLS, 1) ** 2
    return NoiseSpectrum(density, doubt, trust * young, white)


def _smooth(values: Array) -> Array:
    return smooth(values, _SMOOTHING_BINS)
