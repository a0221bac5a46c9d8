"""Samples lost during a sweep. Each band sounds only once, so the response absorbs the jump.

What gives it away is the splice: a click with no echo of its own.
"""

import numpy as np
from scipy.fft import ifft

from .. import fft
from ..arrays import Array, power, window_means
from ..history import Audio
from .clock import Clock
from .jumps import Jump, echo_of

_CLICK_SECONDS = 0.0005
# A click holds this many times the usual power, and that of the next few milliseconds.
_LOUD, _DRY = 40.0, 7.0
_MOST = 8


def find_splices(
    audio: Audio, frames: range, clock: Clock, weights: Array, samplerate: int
) -> list[Jump]:
    """A jump of 0 samples is one whose size the bands around it are too narrow to tell."""
    width = max(round(_CLICK_SECONDS * samplerate), 8)
    start, stop = frames.start, frames.start + len(frames) // width * width
    residual = audio.observed(start, stop) - echo_of(audio, clock, weights, start, stop)
    level = np.square(np.diff(residual, 2, append=[0, 0])).reshape(-1, width).sum(axis=1)
    level[:-1] += level[1:]
    cells = np.arange(len(level))
    around = np.maximum(
        window_means(level, cells + 3, cells + 24), window_means(level, cells - 24, cells - 2)
    )
    clicks = level > np.maximum(_DRY * around, _LOUD * np.median(level))
    # A talker's plosives are as dry, but come with speech around them.
    wider = window_means(level, cells - 200, cells - 3) + window_means(
        level, cells + 4, cells + 200
    )
    clicks &= wider < np.maximum(level / 35, 6 * np.median(level))
    clicks[:48] = clicks[-48:] = False
    found = np.flatnonzero(clicks[1:] & ~clicks[:-1]) + 1
    if len(found) > _MOST:  # crackle or distortion
        return []
    moments = [start + (int(cell) + 1) * width for cell in found]
    sounding = [at for at in moments if clock.aligned(audio, at - samplerate // 2, at).any()]
    return [Jump(at, _step(audio, at, clock, weights, samplerate)) for at in sounding]


def _step(audio: Audio, frame: int, clock: Clock, weights: Array, samplerate: int) -> int:
    """How much later the path starts in the bands that were swept after `frame` than before."""
    taps, span = weights.shape[1], samplerate // 8
    size = fft.quick_size(2 * max(taps, span))
    before, after = (
        int(
            power(fft.rfft(clock.aligned(audio, at, at + span) * np.hanning(span), size))
            .sum(0)
            .argmax()
        )
        for at in (frame - span, frame)
    )
    spectrum, middle, onsets = fft.rfft(weights, size), (before + after) // 2, []
    for low, high in ((middle // 3, middle), (middle, min(4 * middle, size // 2))):
        envelope = power(ifft(spectrum[:, low:high] * np.hanning(high - low), size)).sum(axis=0)
        envelope = np.roll(envelope, size - taps)
        onsets.append(int(np.argmax(envelope >= envelope.max() / 10)))
    step = (onsets[1] - onsets[0]) * (1 if after > before else -1)
    return step if abs(step) * middle > 4 * size else 0
