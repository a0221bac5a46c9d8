"""The decay of a response in each half octave: where it sinks into noise, and what is cut off.

A band's squared envelope p(t) is smoothed over a window that grows with the distance from the
peak, and compared with its noise n. Each tap then gets about the Wiener gain max(1 − n / p(t), 0),
so a filter that is too long costs little. A band that is still above its noise at the last tap is
extrapolated as an exponential. Tested in tests/estimation/response/test_decay.py.
"""

import math
from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import TINY, Array, power, window_means
from ..dsp.filter_bank import half_octaves

_NARROWEST = 16  # of the frequencies that the filter resolves: a band needs some to have a decay
_LEAST_AVERAGES = 8  # envelope samples on each side, in a smoothing window
_WINDOW_DIVISOR = 4  # a window reaches this fraction of the way to the peak
_END_DIVISOR = 6  # the end's level comes from the last 1/6 of the taps
# A mean of n envelope samples has a relative standard deviation of 1/√n. So a level is above
# another if their ratio exceeds a margin plus these many of those.
_MARGIN, _SIGMAS = 1.5, 4
_FALLING, _FLAT = 4.0, 40.0  # times the predicted noise: the end is path, if it falls or is flat
_NOISE_RANGE = 3, 4  # the noise is believed from a third of what was predicted to four times it
_STATIONARY = 1.3  # times the predicted noise: the most that steady noise can be
_LATE_ECHO = 6.0  # times the noise: what counts again after the decay has sunk into it
_LEAST_NOISE_KEPT = 0.05  # counts as error even if all is faded, since some path hides in it
_SLOWEST_RATE = 1.4  # nepers of power in a filter's length: a flat end must not give infinity
_DEEPEST = 1e-8  # of the mean power: with no noise, a decay is not followed into rounding errors
_OUTSIDE = 0.15  # of a band's error may lie outside the span
_OUTSIDE_OF_ALL = 0.1  # or this share of the sum of those over the bands
_LEAST_OUTSIDE = 1e-7  # of the energy may too
_KNOWN = 10  # times its error, or `outside`: a band with less energy does not set the span
_TAPER = 0.1  # of the band: the width over which the unusable top is faded out
_BURST = 4  # envelope samples on each side, over which a burst is smoothed
_RISE = 3.0  # a decay may come back up to this many times its least level so far
_UNSURE = 10.0  # times its model: how strong a burst of noise may be
_NOISE_PARTS = 8  # of a band, between which its noise is interpolated


class Decay(NamedTuple):
    """Arrays but the first are (references, frequencies)."""

    weights: Array  # denoised
    noise_kept: Array  # the error that remains, as a share of the predicted variance
    cut_off: Array  # the |H|² that lies beyond the last tap
    start: int  # the taps between which the path stands out from its noise
    end: int  # it may lie past the last
    leaked: Array  # the power of drawn errors once denoised, which spreads them in frequency


class _Band(NamedTuple):
    """Energies are those of the band's envelope."""

    gains: Array
    error: float
    outside: float  # the energy that may be left outside the span
    clear: Array  # the energy that stands out from the noise, summed along the taps
    cut_off: float
    rate: float  # of its decay, in nepers of power a filter's length

    def span(self, outside: float) -> tuple[float, float]:
        """Where all but `outside` begins and ends, as shares of the filter's length."""
        outside = max(outside, self.outside, _LEAST_OUTSIDE * self.clear[-1])
        first, last = np.searchsorted(self.clear, [outside, self.clear[-1] - outside])
        if self.cut_off > outside:
            return first / len(self.clear), 1 + math.log(self.cut_off / outside) / self.rate
        return first / len(self.clear), (last + 1) / len(self.clear)


def analyse_decay(
    weights: Array, variance: Array, usable: float, is_stationary: bool, errors: Array | None = None
) -> Decay:
    """`variance` is the one predicted for H, and is exact if the noise `is_stationary`.

    Only the `usable` share of the band is analysed, and the rest is left as it is. `errors` are
    random draws of the weights' error, which show at which taps it lies. Without, it is taken
    to be even, and perhaps less than predicted.
    """
    taps, size = weights.shape[1], 2 * (variance.shape[1] - 1)
    spectra = fft.rfft(weights, size)
    denoised, noise_kept, cut_off = spectra.copy(), *np.zeros((2, *variance.shape))
    if usable < 1:  # the taper ends a fifth of its width before the usable band does
        beyond = np.clip((np.linspace(0, 1, spectra.shape[1]) - usable) / _TAPER + 1.2, 0, 1)
        spectra *= np.square(np.cos(np.pi / 2 * beyond))
    drawn = None if errors is None else fft.rfft(errors.astype(np.float32), size)
    removed = np.zeros_like(spectra if drawn is None else drawn)
    peak, known = int(np.square(weights).sum(axis=0).argmax()) / taps, []
    least = _DEEPEST * (float(np.square(weights).sum()) / len(weights))
    for bins, window in (bands := half_octaves(size // 2, _NARROWEST * size / taps)):
        squares, length = np.square(window), fft.smooth_number(len(window))
        inside, width = max(round(length * taps / size), 1), float(squares.sum())
        for row, spectrum in enumerate(spectra):
            envelope = np.fft.ifft(spectrum[bins] * window, length, norm="ortho")
            predicted = float((squares * variance[row, bins]).sum()) + TINY
            levels = predicted / inside, least * width / inside
            p, kept = power(envelope[:inside]), 1.0
            band = _analyse_band(p, *levels, peak, is_stationary, is_drawn=drawn is not None)
            if drawn is not None:
                envelopes = np.fft.ifft(drawn[:, row, bins] * window.astype("f"), length)
                by_tap = power(envelopes[:, :inside]).sum(axis=0, dtype=np.float64)
                by_tap /= by_tap.mean() + TINY
                band, kept = _with_uneven_noise(band, p, by_tap, levels[0], peak, is_stationary)
            lost = 1 - np.append(band.gains, np.full(length - inside, band.gains.max()))
            # Where most of a band's noise lies at one side of it, the other side is left alone.
            share = np.minimum(_trend(variance[row, bins]) * (2 * width / predicted), 1) * window
            denoised[row, bins] -= np.fft.fft(envelope * lost, norm="ortho")[: len(window)] * share
            if drawn is not None:
                faded = np.fft.fft(envelopes * lost.astype("f"))
                removed[:, row, bins] += faded[:, : len(window)] * share
            noise_kept[row, bins] += squares * (kept * band.error / predicted)
            # The two outer bands end abruptly, which gives any impulse a long tail in them.
            if len(bands) == 1 or max(window[0], window[-1]) <= 0.5:
                cut_off[row, bins] += squares * (band.cut_off / width)
                known += [band] * bool(band.clear[-1] > _KNOWN * band.error)
    outside = _OUTSIDE_OF_ALL * sum(band.outside for band in known)
    outside += _LEAST_OUTSIDE * sum(band.clear[-1] for band in known)
    edges = [
        peak,
        *(at for band in known if band.clear[-1] > _KNOWN * outside for at in band.span(outside)),
    ]
    start, end = int(min(edges) * taps), math.ceil(max(edges) * taps)
    leaked = np.zeros_like(variance)
    if drawn is not None:
        leaked = power(fft.rfft(fft.irfft(drawn - removed, taps), size)).mean(axis=0)
    return Decay(fft.irfft(denoised, taps), noise_kept, cut_off, start, end, leaked)


def _analyse_band(
    p: Array, predicted: float, least: float, peak: float, is_stationary: bool, is_drawn: bool
) -> _Band:
    """p is the squared envelope, `predicted` its noise, and `peak` a share of its length."""
    count = len(p)
    time = np.arange(count)
    away = np.abs(time - peak * count)
    half = np.maximum(away / _WINDOW_DIVISOR, _LEAST_AVERAGES).astype(int)
    level = window_means(p, time - half, time + half + 1)

    # The levels at the end and halfway to it from the peak. They come from medians, since the very
    # last taps are poorly known: that of an exponential variable is ln 2 of its mean.
    part = min(max(count // _END_DIVISOR, _LEAST_AVERAGES), count)
    middle, deviation = max(min(int((count + peak * count) / 2), count - part), 1), part**-0.5
    last, earlier = (
        float(np.sort(some)[len(some) // 2]) / math.log(2) + TINY
        for some in (p[-part:], p[max(middle - part, 0) : middle])
    )
    is_falling = earlier > last * (_MARGIN + 2 * _SIGMAS * deviation)  # both are medians
    threshold = max(predicted, least) * (_FALLING if is_falling else _FLAT)
    rings_on, noise = last > threshold * (1 + _SIGMAS * deviation), predicted
    if not rings_on and count >= 4 * _LEAST_AVERAGES:  # then the end shows the noise itself
        shown = min(last, _STATIONARY * predicted) if is_stationary else last
        noise = max(shown, min(predicted, earlier))

    # Too much fading does more harm than too little. Unless the noise was drawn, and so is sure,
    # an end that still falls is taken for mostly path.
    at_the_end = last * (1 + deviation) / (_FALLING if is_falling and not is_drawn else 1)
    subtracted = min(noise, _NOISE_RANGE[1] * predicted, at_the_end)
    gains = np.maximum(1 - subtracted * (1 + half**-0.5) / (level + TINY), 0)
    kept = count * max(float(gains.mean()), _LEAST_NOISE_KEPT)
    error, noise = max(noise, predicted) * kept, max(noise, predicted / _NOISE_RANGE[0], least)

    is_clear = level > noise * (_MARGIN + _SIGMAS / np.sqrt(half))
    is_clear[count - part // 2 :] &= rings_on
    has_sunk = np.maximum.accumulate(~is_clear & (time > peak * count + 2 * _LEAST_AVERAGES))
    is_clear &= ~has_sunk | (level > _LATE_ECHO * max(noise, predicted))
    # The side lobes that the band's sine window gives an impulse.
    lobes = (away > 1.5) * 4 * p.max() / np.square(np.maximum(4 * away * away - 1, 1))
    clear = np.cumsum(np.where(is_clear, np.maximum(p - noise - lobes, 0), 0))
    rate = max(math.log(earlier / last) * count / max(count - middle, 1), _SLOWEST_RATE)
    cut_off = (last - predicted) * math.exp(-rate * part / count / 2) * count / rate
    outside = _OUTSIDE * max(min(noise, predicted), least) * kept
    return _Band(gains, error, outside, clear, cut_off if rings_on else 0.0, rate)


def _with_uneven_noise(
    band: _Band, p: Array, by_tap: Array, predicted: float, peak: float, is_stationary: bool
) -> tuple[_Band, float]:
    """And how many times as much noise it keeps as if that were even. `by_tap` has a mean of 1."""
    even = float(np.maximum(band.gains, _LEAST_NOISE_KEPT).mean())
    if not is_stationary:
        gains = np.minimum(band.gains, _burst_gains(p, predicted * by_tap, peak))
        band = band._replace(gains=gains)
    return band, float(np.mean(by_tap * np.maximum(band.gains, _LEAST_NOISE_KEPT))) / even


def _burst_gains(p: Array, noise: Array, peak: float) -> Array:
    """They remove what rises again on the way out from the peak, if uneven noise can explain it."""
    time, at = np.arange(len(p)), int(peak * len(p))
    level, noise = window_means(np.array([p, noise]), time - _BURST, time + _BURST + 1)
    least = np.r_[np.minimum.accumulate(level[at::-1])[:0:-1], np.minimum.accumulate(level[at:])]
    kept = np.maximum(_RISE * least, level - _UNSURE * noise)
    return np.asarray(np.minimum(kept / (level + TINY), 1))


def _trend(values: Array) -> Array:
    """A broken line through the means of a few parts, which a steep edge holds down."""
    parts = min(_NOISE_PARTS, len(values))
    edges = np.arange(parts + 1) * len(values) // parts
    starts, widths = edges[:-1], edges[1:] - edges[:-1]
    means = np.add.reduceat(values, starts) / widths
    at, half = np.arange(len(values)), max(len(values) // (8 * parts), 2)
    line = np.interp(at, starts + widths / 2, means)
    near = window_means(values, at - half, at + half + 1)
    return np.asarray(np.minimum(line, 4 * np.maximum(near, 0)))
