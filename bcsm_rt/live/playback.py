"""What a live stream plays, at a level that is safe for ears and loudspeakers."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..blocks import as_block
from ..errors import SettingError
from ..metrics import energy

_NOISE_RMS = 0.05  # −26 dBFS
_LOUDEST_RMS = 0.1
_LOUDEST_PEAK = 0.5
# Longer than any delay and filter together, so that the loop cannot pass for an echo.
_NOISE_FRAMES = 1 << 21


def playback(play: str | ArrayLike) -> NDArray[np.float32]:
    """White noise, or a copy of the samples, turned down if they are loud and never up."""
    if isinstance(play, str):
        if play != "noise":
            raise SettingError(f'play must be "noise" or an array of samples, not {play!r}')
        noise = np.random.default_rng(0).standard_normal(_NOISE_FRAMES, dtype=np.float32)
        return noise * np.float32(_NOISE_RMS)

    samples = np.array(as_block("play", play, "float32"), dtype=np.float32)
    np.nan_to_num(samples, copy=False, posinf=0, neginf=0)
    if not samples.any():
        raise SettingError("there is nothing to play: the audio is empty or silent")
    rms = math.sqrt(energy(samples) / len(samples))
    peak = max(float(samples.max()), -float(samples.min()))
    samples *= min(1, _LOUDEST_RMS / rms, _LOUDEST_PEAK / peak)
    return samples
