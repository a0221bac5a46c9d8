"""The response that users are given, with its error in each third of an octave."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...analysis.record import THIRD_EDGE, VALID_ERROR_DB, third_octave_centres
from ..dsp import fft
from ..dsp.arrays import TINY, Array, power


@dataclass(frozen=True, eq=False)
class Response:
    """The arrays by band are (references, bands), and hold sums of |H|²."""

    weights: Array  # (references, taps), denoised
    band_power: Array
    band_error: Array
    band_cut_off: Array  # the part of the error that lies beyond the last tap
    band_suspected: Array  # the part from reference noise that is suspected but not proven
    start: int  # the taps between which the path stands out from its noise
    end: int  # it may lie past the last
    significance: float  # what it explains, over what as many taps would explain by chance
    explained: float  # the share of the observed signal that it explains, as an adjusted R²
    correction: float  # about the share of the earlier weights' residual that it explains

    @cached_property
    def band_error_db(self) -> Array:
        ratio = (self.band_error + TINY) / (self.band_power + TINY)
        return np.asarray(10 * np.log10(np.minimum(ratio, 1)))

    @cached_property
    def valid(self) -> range:
        """The longest run of bands that are usefully known. It may be empty."""
        known = np.r_[False, self.band_error_db.max(axis=0) < VALID_ERROR_DB, False]
        runs = np.flatnonzero(np.diff(known)).reshape(-1, 2).tolist()
        return max((range(*run) for run in reversed(runs)), key=len, default=range(0))

    def share(self, part: Array) -> float:
        """A part of the error, over the path's power, in the valid band or else in all."""
        bands = slice(self.valid.start, self.valid.stop or None)
        return float((part[:, bands].sum() + TINY) / (self.band_power[:, bands].sum() + TINY))

    @property
    def cut_off_share(self) -> float:
        """The cut tail's share of the error: in all, or in the mean valid band if that is more."""
        by_band = (self.band_cut_off / (self.band_error + TINY))[:, self.valid]
        in_all = self.share(self.band_cut_off) / self.share(self.band_error)
        return max(in_all, float(by_band.sum()) / max(by_band.size, 1))

    def by_band(self, part: Array, rate: int) -> Array:
        """The power of some other weights, in the unit of `band_power`."""
        size = fft.quick_size(max(2 * self.weights.shape[1], rate // 4))
        own, other = (
            band_sums(power(fft.rfft(each, size)), band_bins(rate, size))
            for each in (self.weights, part)
        )
        return np.asarray(other * (self.band_power.sum() / (own.sum() + 1e-300)))

    def scaled(self, gain: float) -> "Response":
        """That of a path this many times as strong."""
        names = "band_power", "band_error", "band_cut_off", "band_suspected"
        powers = {name: getattr(self, name) * gain**2 for name in names}
        return replace(self, weights=self.weights * gain, **powers)

    def cropped(self, first: int, taps: int) -> "Response":
        weights = self.weights[:, first : first + taps].copy()
        return replace(self, weights=weights, start=self.start - first, end=self.end - first)


def band_edges(samplerate: int) -> Array:
    """In Hz."""
    centres = third_octave_centres(samplerate)
    return np.minimum(np.append(centres / THIRD_EDGE, centres[-1] * THIRD_EDGE), samplerate / 2)


def band_bins(samplerate: int, size: int) -> Array:
    """The same edges, as fractional indices of a transform of this size."""
    return band_edges(samplerate) * (size / samplerate)


def band_sums(values: Array, edges: Array) -> Array:
    """Between edges that are fractional indices: the mean there, times the width."""
    starts, stops = np.round(edges[:-1]).astype(int), np.round(edges[1:]).astype(int)
    sums = np.add.reduceat(values[:, : max(stops[-1], starts[-1] + 1)], starts, axis=1)
    energies: Array = sums / np.maximum(stops - starts, 1) * np.diff(edges)
    return energies
