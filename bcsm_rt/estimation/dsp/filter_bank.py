"""A bank of half-octave filters, as windows on a long transform's frequencies."""

from functools import lru_cache

import numpy as np

from .arrays import Array

_BAND_RATIO = 2**0.5  # narrow enough for one decay rate, and wide enough to resolve time


@lru_cache(maxsize=4)
def half_octaves(top: int, narrowest: float) -> list[tuple[slice, Array]]:
    """Overlapping windows on the frequencies up to `top`, whose squares add up to one."""
    centres = [top]
    while (lower := min(centres[-1] / _BAND_RATIO, centres[-1] - narrowest)) > narrowest:
        centres.append(round(lower))
    if len(centres) < 3:
        return [(slice(0, top + 1), np.ones(top + 1))]
    centres, bands = [0, *centres[::-1]], []
    for low, centre, high in zip([0, *centres[:-1]], centres, [*centres[1:], top], strict=True):
        rise = np.linspace(0, np.pi / 2, centre - low, endpoint=False)
        fall = np.linspace(np.pi / 2, np.pi, high - centre + 1)
        bands.append((slice(low, high + 1), np.sin(np.concatenate([rise, fall]))))
    return bands
