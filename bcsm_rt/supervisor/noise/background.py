"""What the residual is like when nothing disturbs it: the observed signal's own noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, power_of_two
from .cells import GROUP, Tally

LEVELS = 256
SPECTRA = 48
# Above the share of a sweep that its own response fits exactly, and under a talker's share.
_QUANTILE = 0.4


@dataclass(frozen=True, eq=False)
class Background:
    levels: Array
    """The residual's power around each of the last frames, up to LEVELS of them."""
    spectra: Array
    """(up to SPECTRA, bins): its spectrum in groups of frames, evenly spread over all so far."""
    groups: int

    @classmethod
    def empty(cls, bins: int) -> "Background":
        return cls(np.zeros(0), np.zeros((0, bins)), 0)

    @cached_property
    def floor(self) -> Array:
        """By bin, the noise; zero while it is unknown."""
        return _quantile(self.spectra, _QUANTILE)

    @cached_property
    def usual(self) -> float:
        return float(_quantile(self.levels, 0.25))

    def with_levels(self, levels: Array) -> "Background":
        kept = np.concatenate([self.levels, levels])[-max(LEVELS, len(levels)) :]
        return Background(kept, self.spectra, self.groups)

    def with_groups(self, groups: Tally) -> "Background":
        spectra, count = self.spectra, self.groups
        for residual, frames in zip(groups.residual[:, 0], groups.weight[:, 0, 0], strict=True):
            if (frames < GROUP / 4 and count) or not residual.any():
                continue
            if count % _spacing(count) == 0:
                if len(spectra) == SPECTRA:
                    spectra = spectra[::2]
                spectra = np.concatenate([spectra, [residual / frames]])
            count += 1
        return Background(self.levels[-LEVELS:], spectra, count)


def _spacing(groups: int) -> int:
    return power_of_two(groups // SPECTRA + 1)


def _quantile(values: Array, share: float) -> Array:
    if not len(values):
        return np.zeros(values.shape[1:])
    rank = int(share * len(values))
    return np.asarray(np.sort(values.T)[..., rank])
