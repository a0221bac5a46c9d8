"""The observed signal's noise: what the residual is like when nothing disturbs it.

This is quantile-based noise estimation. In each bin, the PSD is a low quantile over time of the
residual's power in groups of segments, which a talker who fills less than half of the time moves
little. A group averages 16 segments, so on steady noise it reads about 0.4 dB low.
Tested in tests/estimation/noise/test_observed.py.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..dsp.arrays import Array, power_of_two
from ..dsp.spectrograms import GROUP, GroupSpectra

_KEPT_POWERS = 256  # segments: some seconds, long enough to hold a pause in any talk
_KEPT_SPECTRA = 48  # groups, evenly spread over all so far, so that memory does not grow
_PSD_QUANTILE = 0.4  # above the share of a sweep that its own fit hides, and under a talker's
_MOST_RISE = 4.0  # the PSD is a quantile in each bin, so its mean is under that of real noise
_LEAST_SEGMENTS = GROUP / 4  # a group with fewer is too noisy to keep


@dataclass(frozen=True, eq=False)
class ObservedNoise:
    powers: Array  # the residual's power around each of the last segments
    spectra: Array  # (groups, bins): its PSD in those that are kept
    groups: int  # how many there have been

    @classmethod
    def empty(cls, bins: int) -> "ObservedNoise":
        return cls(np.zeros(0), np.zeros((0, bins)), 0)

    @cached_property
    def psd(self) -> Array:
        """By bin; zero while it is unknown."""
        return _quantile(self.spectra.T, _PSD_QUANTILE)

    @cached_property
    def power(self) -> float:
        """The lower quartile of the residual's recent power; zero while it is unknown."""
        return float(_quantile(self.powers, 0.25))

    @property
    def undisturbed_power(self) -> float:
        """The same, but near the long-term level, since a talker may fill all the recent time."""
        return min(self.power, _MOST_RISE * float(self.psd.mean()) or self.power)

    def with_powers(self, powers: Array) -> "ObservedNoise":
        kept = np.concatenate([self.powers, powers])[-max(_KEPT_POWERS, len(powers)) :]
        return ObservedNoise(kept, self.spectra, self.groups)

    def with_groups(self, groups: GroupSpectra) -> "ObservedNoise":
        """When the store is full, every other spectrum goes, and half as many come in."""
        spectra, count = self.spectra, self.groups
        for energy, segments in zip(groups.bb[:, 0], groups.weight[:, 0, 0], strict=True):
            if (segments < _LEAST_SEGMENTS and count) or not energy.any():
                continue
            if count % power_of_two(count // _KEPT_SPECTRA + 1) == 0:
                spectra = spectra[::2] if len(spectra) == _KEPT_SPECTRA else spectra
                spectra = np.concatenate([spectra, [energy / segments]])
            count += 1
        return ObservedNoise(self.powers[-_KEPT_POWERS:], spectra, count)


def _quantile(values: Array, share: float) -> Array:
    """Along the last axis. `np.quantile` would take a tenth of a short filter's estimation."""
    count = values.shape[-1]
    return np.sort(values)[..., int(share * count)] if count else np.zeros(values.shape[:-1])
