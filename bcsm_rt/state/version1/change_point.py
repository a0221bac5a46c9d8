"""Version 1 kept its sums by age. This finds the age at which the path last changed."""

import numpy as np

from ...estimation.dsp import fft
from ...estimation.dsp.arrays import TINY, Array, inner
from ...estimation.response.correlations import Correlations

# The newest stretch alone proves nothing: the kernel has just been fitted to its noise.
_FEWEST_STRETCHES = 2
# A change counts if it explains these shares of the residual and of the echo.
_RESIDUAL_SHARE = 0.2
_ECHO_SHARE = 2e-3


def stretches_to_keep(stretches: list[Correlations], response: Array, weights: Array) -> int:
    """How many of the compensated `stretches`, newest first, belong to the present path.

    `response` fits them all, and the kernel's `weights` follow the present. On the line from
    one to the other each stretch has a best point. On a still path that is the response for all.
    """
    if len(stretches) <= _FEWEST_STRETCHES:
        return len(stretches)
    taps, direction = len(weights), weights - response
    along, across = _by_lag(direction, direction), _by_lag(direction, response)
    # Correlations over the newest 1, 2, … stretches.
    slope, curvature, echo, present_echo, power, variance, frames = np.cumsum(
        [
            (
                inner(sums.cross, direction) - inner(sums.auto, across),
                max(inner(sums.auto, along), 0),
                inner(sums.cross, response),
                inner(sums.cross, weights),
                sums.auto[0, 0, taps - 1],
                sums.variance.mean(),
                sums.weight.mean(),
            )
            for sums in stretches
        ],
        axis=0,
    ).T
    # How much more energy is explained when newer and older each get their own point.
    newer, older = curvature + TINY, curvature[-1] - curvature + TINY
    pull = np.minimum(slope, slope - slope[-1])  # a change pulls the two sides apart equally
    gap = np.clip(pull / newer, 0, 2) + np.clip(pull / older, 0, 2)
    gain = np.square(gap) / (1 / newer + 1 / older)
    residual, level = variance / np.maximum(power, TINY), power / (frames + TINY)
    # In a long pause the reference is all noise, whose best path is zero. That is no change.
    gain[(present_echo < residual * frames / 2) & (level < level[-1] / 2)] = 0
    chance = residual * (taps + _RESIDUAL_SHARE * frames)
    gain[gain <= chance + _ECHO_SHARE * np.abs(echo)] = 0
    gain[: _FEWEST_STRETCHES - 1] = gain[-1] = 0
    # The last stretch before the cut may straddle the change.
    return max(int(gain.argmax()), _FEWEST_STRETCHES) if gain.any() else len(stretches)


def _by_lag(left: Array, right: Array) -> Array:
    """The vector v for which leftᵀ·Toeplitz(r)·right = r·v."""
    count = 2 * len(left) - 1
    size = fft.quick_size(count)
    lags: Array = fft.irfft(fft.rfft(left, size) * fft.rfft(right[::-1], size))
    return lags[:count]
