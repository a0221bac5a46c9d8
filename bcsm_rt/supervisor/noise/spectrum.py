"""The spectrum of the reference's noise, from the cells in which the observed signal is quiet."""

import math

import numpy as np

from ... import _scans
from ..part import TINY, Array, Part
from .cells import Cells, Floats

_SMOOTHING_BINS = 9
_POOLED_BINS = 65
# Trust falls from 1 to 0 between these values of ρ.
_TRUSTED_SHARES = (0.5, 0.75)


class NoiseSpectrum(Part):
    """Quiet cells hold the noise N and a share ρ of the signal. The cross-spectrum holds no noise,
    so it gives ρ = Re(Sxd_quiet / Sxd_all), and N = (Sxx_quiet − ρ·Sxx_all) / (1 − ρ).

    Where the signal never pauses ρ nears 1, nothing is proven, and N is taken as zero.
    """

    STATE = ("sums", "cross", "minima", "blocks", "density", "doubt", "trust")

    _MEMORY_SECONDS = 60.0
    _FLOOR_SECONDS = 3.0
    _CAP_SECONDS = 16.0
    # The least of many noisy levels lies about this far under their mean.
    _MINIMUM_BIAS = 3.5

    def __init__(self, bins: int, block_seconds: float) -> None:
        self._decay = math.exp(-block_seconds / self._MEMORY_SECONDS)
        self.sums = np.zeros((2, 3, bins))
        """For all cells, then the quiet ones: their number, Sxx and Sdd."""
        self.cross = np.zeros((2, bins), np.complex128)
        self._recent = np.arange(math.ceil(self._FLOOR_SECONDS / block_seconds))
        self.minima = np.zeros((max(math.ceil(self._CAP_SECONDS / block_seconds), 3), bins))
        """The lowest level of each of the last blocks, as a ring."""
        self.blocks = 0
        self._turns = np.exp(-1j * np.pi * np.arange(2 * bins - 2) / (bins - 1))
        self.density = np.zeros(bins)
        self.doubt = np.zeros(bins)
        """The standard error of `density`."""
        self.trust = np.zeros(bins)

    @property
    def reference(self) -> Array:
        """The spectrum of the whole reference."""
        spectrum: Array = self.sums[0, 1] / (self.sums[0, 0] + TINY)
        return spectrum

    @property
    def floor(self) -> Array:
        """The reference's level in its recent lulls."""
        recent = self.minima[(self.blocks - 1 - self._recent) % len(self.minima)]
        floor: Array = self._MINIMUM_BIAS * recent.min(axis=0)
        return floor

    def unproven(self) -> bool:
        """Whether most of the reference lies in bands whose noise is unknown."""
        power = self.sums[0, 1]
        return bool(power @ self.trust < power.sum() / 2)

    def weakest_band(self) -> float:
        """The level that no white noise in the reference can exceed."""
        return float(_smooth(self.reference, 17)[8:-8].min())

    def least_residual(self, density: Array) -> Array:
        """The spectrum of what the true path would leave, were the reference's noise this."""
        count, xx, dd = self.sums[0]
        signal = np.maximum(xx - density * count, xx / 10) + TINY
        residual: Array = self.sums[1, 2] / (self.sums[1, 0] + TINY) + density * dd / signal
        return residual

    def white_level(self) -> float:
        """The variance of the white noise that is surely there, which the kernel compensates."""
        proven = self.density[self.trust == 1]
        if len(proven) < len(self.trust) / 4:
            return 0.0
        # The recent floor falls as soon as the noise does.
        ceiling = _smooth(np.minimum(self.reference, 1.5 * self.floor), 17)[8:-8]
        return 0.9 * min(
            float(np.partition(proven, len(proven) // 10)[len(proven) // 10]), float(ceiling.min())
        )

    def passed_level(self) -> float:
        """The noise's variance, with each band weighted by how well the path passes it."""
        if np.count_nonzero(self.density) < len(self.density) / 3:  # stray bands prove little
            return 0.0
        passed = np.square(np.abs(self.cross[0]) / (self.sums[0, 1] + TINY))
        passed *= passed * self.sums[0, 1] / (self.sums[0, 2] + TINY)  # times the coherence
        return float(self.density @ passed / (passed.sum() + TINY))

    def forget(self) -> None:
        for array in (self.sums, self.cross, self.density, self.doubt, self.trust):
            array.fill(0)
        self.blocks = 0

    def update(self, cells: Cells, lag: int) -> None:
        """Take cells whose observed signal was read `lag` samples after their reference."""
        x_unit, d_unit, _ = cells.units
        lowest = x_unit * cells.power[3, cells.audible].min(axis=0)
        if not self.blocks:
            self.minima[:] = lowest
        self.minima[self.blocks % len(self.minima)] = lowest
        self.blocks += 1
        self.sums *= self._decay
        self.cross *= self._decay

        # Cells count as quiet while their signal, as the observed one shows it, is under the floor.
        floor = self.floor
        xx, dd = self.sums[0, 1:] + cells.units[:2, None] * cells.power[:2].sum(axis=1)
        knee = _float32(floor * dd / (xx * d_unit + TINY))
        # A muted microphone is no pause in the reference.
        ceiling = _float32(floor * (4 / x_unit))
        sums = _scans.tally(cells.spectra, cells.power, cells.audible, knee, ceiling)
        self.sums += sums[:, :3] * np.array([[1], [x_unit], [d_unit]])
        # Turned back to lag 0, so that the sums survive a change of `lag`.
        turn = self._turns[lag * np.arange(len(floor)) % len(self._turns)]
        self.cross += (sums[:, 3] + 1j * sums[:, 4]) * (math.sqrt(x_unit * d_unit) * turn)

    def knee(self, cells: Cells, noise: Array | float) -> Floats:
        """By bin, the observed power at which half of a cell of the reference is noise."""
        count, xx, dd = self.sums[0]
        signal = np.maximum(xx - noise * count, xx / 5)
        return _float32(noise * dd / (signal * cells.units[1] + TINY))

    def estimate(self) -> None:
        """Bring `density`, `doubt` and `trust` up to date."""
        looks = self.sums[:, 0] + TINY
        # In units of the mean level, so that no square leaves float64's range.
        x_unit, d_unit = (self.sums[0, 1:] / looks[0]).mean(axis=1) + TINY
        xx, dd = self.sums[:, 1] / looks / x_unit + 1e-30, self.sums[:, 2] / looks / d_unit + 1e-30
        xd = self.cross / looks / math.sqrt(x_unit * d_unit)
        looks = np.maximum(looks, 1e-3)

        coherent = np.square(np.abs(xd[0])) + 1e-60
        share = (xd[1] * xd[0].conj()).real / coherent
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
        rank = min(self.blocks // 4, 2)
        lulls = np.sort(self.minima[: max(self.blocks, 1)], axis=0)[rank]
        noise = np.minimum(noise, _smooth(lulls) * (2 * self._MINIMUM_BIAS / x_unit))
        noise *= _clear_of_long_path(noise, xx, dd, coherent)

        likely_share = _smooth(np.clip(share + np.sqrt(share_variance), 0, 1))
        # With no echo at all, ρ is a ratio of two noises.
        echo = _smooth(coherent * looks[0] / (xx[0] * dd[0])) > 8
        self.trust[:] = echo * np.interp(likely_share, _TRUSTED_SHARES, (1, 0))
        # Too much compensation is far worse than too little.
        self.density[:] = x_unit * self.trust * np.clip(noise - doubt / 2, 0, xx[0])
        # Where the noise is not smooth, a long filter resolves detail that these bins do not.
        roughness = np.abs(self.density - _smooth(self.density, 2 * _SMOOTHING_BINS + 1))
        self.doubt[:] = np.minimum(np.maximum(x_unit * doubt, 2 * roughness), self.density)


def _clear_of_long_path(noise: Array, xx: Array, dd: Array, coherent: Array) -> Array:
    """From 0 to 1: how clearly the noise exceeds what the path's length alone would feign.

    A path longer than a frame lowers the coherence, and hides part of the quiet cells' signal
    from the cross-spectrum. The quiet cells of both signals bound that part.
    """
    signal = np.maximum(xx[0] - noise, xx[0] / 100)
    coherence = _smooth(coherent / (signal * np.maximum(dd[0] - dd[1], dd[0] / 10)))
    coherence = np.clip(coherence, max(float(np.sort(coherence)[len(noise) // 2]), 0.01), None)
    seen = np.maximum(xx[1] - noise, xx[1] / 100)
    hidden = seen * np.maximum(1 / (coherence * coherence) - 1, 0)
    hidden = np.minimum(hidden, np.minimum(dd[1] * signal / dd[0], xx[1]))
    level = _smooth(xx[1])
    found, feigned = (_smooth(part / level, _POOLED_BINS) for part in (noise, hidden))
    clear: Array = np.clip(found / (feigned + 1e-60) - 1.25, 0, 1)
    # A narrow band that the path blocks looks like noise too. Real noise is wider.
    return clear * (found > 0.2)


def _float32(values: Array) -> Floats:
    return np.minimum(values, 1e30).astype(np.float32)


def _smooth(values: Array, width: int = _SMOOTHING_BINS) -> Array:
    half = width // 2
    mirrored = np.concatenate([values[half:0:-1], values, values[-2 : -half - 2 : -1]])
    return np.convolve(mirrored, np.full(width, 1 / width), "valid")
