"""Is the path linear? The coherence of the residual with distorted copies of the signal.

A memoryless curve may lie after the path, as in a microphone: that is the residual's mean at each
level of the echo. Or it lies before, as in a loudspeaker: there an odd and an even curve are tried.
Each copy is first rid of the echo itself, by bin and by segment, so that neither an error in the
response nor a moving gain can pass for distortion.
Tested in tests/estimation/diagnostics/test_distortion.py.
"""

import numpy as np

from ..dsp.arrays import EPS, Floats
from ..residual.copies import distorted_echoes, explained_by
from ..residual.take import TakeResidual

_LEAST_SHARE = 0.005  # of the observed signal: less distortion limits few answers
# Shares of the residual that the curves must explain. They never find all of a real device's, and
# those before the path also pick up some of the reference's noise.
_AFTER, _BEFORE = 0.15, 0.3
_LEVELS, _SORTED = 48, 20_000  # of the echo, equally likely; and the samples that place them


def distortion_share(residual: TakeResidual) -> float | None:
    """The residual's share of the observed signal; None unless distortion is much of it."""
    echo = residual.echo
    # A sweep's harmonics fall outside the taps, and do no harm.
    is_sweep = residual.exposure.is_swept or residual.is_played_once
    if (share := residual.unexplained) < _LEAST_SHARE or is_sweep or not echo.any():
        return None
    copies = [_mean_by_level(residual.raw, echo), *distorted_echoes(residual)]
    explained, left = explained_by(copies, residual, ignores_gain=True)
    after, before = np.array([explained[0].sum(), explained[1:].sum()]) / (left.sum() + EPS)
    return min(share, 1.0) if after > _AFTER or before > _BEFORE else None


def _mean_by_level(residual: Floats, echo: Floats) -> Floats:
    edges = np.quantile(echo[:: len(echo) // _SORTED + 1], np.arange(1, _LEVELS) / _LEVELS)
    level = np.searchsorted(edges.astype(np.float32), echo)
    counts, *sums = (np.bincount(level, each) for each in (None, echo, residual))
    levels, means = np.array(sums)[:, counts > 0] / counts[counts > 0]
    return np.asarray(np.interp(echo, levels, means), np.float32)
