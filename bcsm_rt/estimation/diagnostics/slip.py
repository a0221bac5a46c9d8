"""Did the delay jump within a take? The fit is then a mixture of the path and its shifted copy.

Let D be the transfer function from the echo to the residual after some moment, less that before it.
If the path moved by k samples there, then whatever the mixture, D holds a peak at lag k and a
trough at lag −k whose heights add up to 1 or more. Any other change spreads over many lags. Unlike
`change.py`, this needs only two playings of a sweep.
Tested in tests/estimation/diagnostics/test_slip.py.
"""

import numpy as np

from ..dsp import fft
from ..dsp.arrays import EPS, Floats, Spectra, faded_ends, power, smooth
from ..dsp.stft import cut
from ..residual.take import TakeResidual
from .change import Change

_STRETCHES = 32
_MOST_SECONDS = 0.125  # a stream follows a longer jump, which the fit takes for a mute
_LEAST_UNEXPLAINED = 0.002  # of the observed signal: with less, no jump did any harm
_LEAST_HEIGHT, _SIGMAS = 0.55, 4.5  # of that sum; and over its scatter, since a tone fits many lags
_LEAST_SAMPLES = 3  # a change of tone moves the phase as a smaller jump does
_LEAST_WEIGHT = 0.003  # as from a hundredth of the band that sounds on both sides
_SIZE = 2.0  # |Δ|² over |H|², between two paths that share no lags
_SMOOTHED_HZ = 20


def find_slip(residual: TakeResidual) -> Change | None:
    take, rate = residual.take, residual.take.stft.samplerate
    step = -(-take.frames // _STRETCHES)
    reach = min(round(_MOST_SECONDS * rate), step)
    if (
        residual.unexplained < _LEAST_UNEXPLAINED
        or step < take.stft.size
        or residual.is_played_once
    ):
        return None
    size = fft.quick_size(2 * step + reach)
    taper = np.sin(np.linspace(0, np.pi, 2 * step, dtype=np.float32))
    # Two clicks would pass for a jump: where a codec ends the take, and where its file does.
    fade = faded_ends(take.frames, 0, 2 * take.stft.size + take.unheard[1]).astype(np.float32)

    def stretches(signal: Floats) -> Spectra:
        padded = np.pad(signal * fade, (step // 2, 2 * step))[None]
        return np.asarray(fft.rfft(cut(padded, step, taper, _STRETCHES), size)[0])

    y, e = stretches(residual.echo), stretches(residual.raw)
    width = round(_SMOOTHED_HZ * size / rate) | 1
    echo, cross = np.cumsum(smooth(power(y), width), axis=0) + EPS, np.cumsum(y.conj() * e, axis=0)
    before = echo[:-1] / echo[-1]
    is_heard = echo[-1] / (echo[-1] + smooth(power(e).sum(axis=0), width))
    # D, times the weight before·(1 − before) that its variance calls for.
    weighted = (before * cross[-1] - cross[:-1]) * (is_heard / echo[-1])
    weights = (before * (1 - before) * is_heard).mean(axis=1) + EPS
    by_lag = fft.irfft(weighted.astype(np.complex64))
    sums = by_lag[:, 1:reach] - by_lag[:, :-reach:-1]
    lags = np.abs(sums).argmax(axis=1)
    peaks = sums[np.arange(len(sums)), lags]
    is_jump = np.abs(peaks) > np.maximum(_LEAST_HEIGHT * weights, _SIGMAS * sums.std(axis=1))
    is_jump &= (lags + 1 >= _LEAST_SAMPLES) & (weights > _LEAST_WEIGHT)
    is_jump[[0, -1]] = False  # devices settle in the first stretch, and codecs cut the last short
    if not is_jump.any():
        return None
    at = int((is_jump * np.square(peaks) / weights).argmax())  # the greatest likelihood
    frames = range(at * step, min((at + 2) * step, take.frames))
    samples = int(np.sign(peaks[at]) * (lags[at] + 1))
    return Change(frames, _SIZE, np.full(take.stft.bins, _SIZE), samples)
