"""Samples that were lost during a sweep: when, and how many.

Each band sounds only once, so the response absorbs the jump. What shows is the splice itself: an
outlier in the power of the residual's second difference, with no echo after it. The jump's size is
how much later the response starts in the bands that were swept afterwards.
Tested in tests/estimation/diagnostics/test_findings.py.
"""

import numpy as np

from ..delay.jumps import Jump
from ..delay.model import DelayModel
from ..dsp import fft
from ..dsp.arrays import Array, onset, power, window_means
from ..dsp.audio import Audio

_STEP_SECONDS, _LEAST_STEP = 0.0005, 8  # in s and samples: a click lasts one or two steps
_OVER_MEDIAN = 40.0  # a click's power over the usual, which Gaussian noise never reaches
_NEAR_STEPS, _OVER_NEAR = 24, 7.0  # and over that within 12 ms, where a room would echo it
_WIDE_STEPS, _OVER_WIDE = 200, 35  # and within 100 ms, where a talker's plosive has speech...
_QUIET_MEDIANS = 6  # ...unless both sides of that together are no more than this
_SHARP_SAMPLES, _SHARP = 3, 0.5  # so few hold this share of a splice; a room has no such sound
_MOST_CLICKS = 8  # more are crackle or distortion
_PITCH_SECONDS = 1 / 8  # before and after a click, in which the sweep's frequency is found
_ONSET_SHARE = 0.1  # of a band's peak; higher than usual, since a narrow band rings ahead
_RESOLVED_CYCLES = 4  # of that frequency: a smaller jump is reported as one of 0 samples


def find_splices(
    audio: Audio, span: range, model: DelayModel, weights: Array, samplerate: int
) -> list[Jump]:
    step = max(round(_STEP_SECONDS * samplerate), _LEAST_STEP)
    start, stop = span.start, span.start + len(span) // step * step
    residual = audio.observed(start, stop) - model.echo(audio, weights, start, stop)
    squares = np.square(np.diff(residual, 2, append=[0, 0]))
    level = squares.reshape(-1, step).sum(axis=1)
    sharpest = np.convolve(squares, np.ones(_SHARP_SAMPLES), "same").reshape(-1, step).max(axis=1)
    sharpest[:-1] = np.maximum(sharpest[:-1], sharpest[1:])
    level[:-1] += level[1:]
    at, median = np.arange(len(level)), np.median(level)

    def mean(first: int, stop: int) -> Array:
        return window_means(level, at + first, at + stop)

    near = np.maximum(mean(-_NEAR_STEPS, -2), mean(3, _NEAR_STEPS))
    wide = mean(-_WIDE_STEPS, -3) + mean(4, _WIDE_STEPS)
    is_click = level > np.maximum(_OVER_NEAR * near, _OVER_MEDIAN * median)
    is_click &= wide < np.maximum(level / _OVER_WIDE, _QUIET_MEDIANS * median)
    is_click &= sharpest > _SHARP * level
    is_click[: 2 * _NEAR_STEPS] = is_click[-2 * _NEAR_STEPS :] = False
    clicks = (start + (np.flatnonzero(is_click[1:] & ~is_click[:-1]) + 2) * step).tolist()
    peak = model.moved(int(np.square(weights).sum(axis=0).argmax()))
    return [
        Jump(frame, _size(audio, frame, peak, weights, samplerate))
        for frame in (clicks if len(clicks) <= _MOST_CLICKS else [])
        if peak.aligned(audio, frame - samplerate // 2, frame).any()
    ]


def _size(audio: Audio, frame: int, peak: DelayModel, weights: Array, samplerate: int) -> int:
    """The onset of the two octaves or so that were swept after `frame`, less that before."""
    taps, span = weights.shape[1], int(_PITCH_SECONDS * samplerate)
    size = fft.quick_size(2 * max(taps, span))
    excerpts = np.split(peak.aligned(audio, frame - span, frame + span), 2, axis=1)
    tapered = (excerpt * np.hanning(span) for excerpt in excerpts)
    before, after = (int(power(fft.rfft(x, size)).sum(axis=0).argmax()) for x in tapered)
    spectrum, middle, onsets = fft.rfft(weights, size), (before + after) // 2, []
    for low, high in ((middle // 3, middle), (middle, min(4 * middle, size // 2))):
        envelope = power(np.fft.ifft(spectrum[:, low:high] * np.hanning(high - low), size))
        onsets.append(onset(np.roll(envelope.sum(axis=0), size - taps), _ONSET_SHARE))
    samples = (onsets[1] - onsets[0]) * (1 if after > before else -1)
    return samples if abs(samples) * middle > _RESOLVED_CYCLES * size else 0
