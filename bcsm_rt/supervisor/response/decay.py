"""A response as decays, band by band: where each sinks into its noise, and what is cut off.

Taps that are mostly noise are faded by Wiener's rule, so a filter that is too long costs little.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from .. import fft
from ..arrays import TINY, Array, power, window_means

_BAND_RATIO = 2**0.5
# In frequencies that the filter resolves: a band needs some to have a decay at all.
_NARROWEST = 16
_LEAST_LOOKS = 8
# The last taps are noise unless they hold this many times what was foreseen: few if they are
# still falling, as a room's do, and many if they are level, as noise is.
_FALLING, _LEVEL = 4.0, 40.0
_STEADY = 1.3
_ECHO = 6.0
_TAPER = 0.1
_PARTS = 8
# With no noise at all, a decay is followed this far down, and not into the rounding errors.
_DEEPEST = 1e-8
# What is cut from a band may be this share of its own error, or that of the whole error.
_SPARED, _SPARED_OF_ALL = 0.15, 0.1


class Decay(NamedTuple):
    """The arrays but the first are (references, frequencies)."""

    weights: Array
    noise_kept: Array
    """The error that remains, as a share of the error that was foreseen."""
    cut_off: Array
    """The power that lies beyond the last tap."""
    onset: int
    end: int
    """The taps between which the path stands out from its noise. The end may lie past the last."""


class _Band(NamedTuple):
    """Energies are those of the band's envelope."""

    gains: Array
    error: float
    spared: float
    """What may be cut off."""
    clear: Array
    """The energy that stands out from the noise, summed along the taps."""
    cut_off: float
    rate: float
    """How fast that decays, by the filter's length."""

    def span(self, spared: float) -> tuple[float, float]:
        """Where all but `spared` begins and ends, as shares of the filter's length."""
        spared = max(spared, self.spared, 1e-7 * self.clear[-1])
        first, last = np.searchsorted(self.clear, [spared, self.clear[-1] - spared])
        if self.cut_off > spared:
            return first / len(self.clear), 1 + math.log(self.cut_off / spared) / self.rate
        return first / len(self.clear), (last + 1) / len(self.clear)


def read_decay(weights: Array, scatter: Array, usable: float, steady: bool) -> Decay:
    """`scatter` is the variance that is foreseen for the frequency response.

    Only the `usable` share of the band is read. The rest is left as it is.
    With `steady` noise the foreseen variance is exact, and whatever exceeds it is the path.
    """
    taps, size = weights.shape[1], 2 * (scatter.shape[1] - 1)
    spectra = fft.rfft(weights, size)
    cleaned, noise_kept, cut_off = spectra.copy(), *np.zeros((2, *scatter.shape))
    if usable < 1:
        beyond = np.clip((np.linspace(0, 1, spectra.shape[1]) - usable) / _TAPER + 1.2, 0, 1)
        spectra *= np.square(np.cos(np.pi / 2 * beyond))
    peak, known = int(np.square(weights).sum(axis=0).argmax()) / taps, []
    mean_power = float(np.square(weights).sum()) / len(weights)
    for bins, window in (bands := _bands(size // 2, _NARROWEST * size / taps)):
        squares, length = np.square(window), next_fast_len(len(window))
        inside = max(round(length * taps / size), 1)
        for row, spectrum in enumerate(spectra):
            envelope = np.fft.ifft(spectrum[bins] * window, length, norm="ortho")
            foreseen = float((squares * scatter[row, bins]).sum()) + TINY
            least = _DEEPEST * mean_power * float(squares.sum())
            band = _read_band(
                power(envelope[:inside]), foreseen / inside, least / inside, peak, steady
            )
            envelope[:inside] *= 1 - band.gains
            envelope[inside:] *= 1 - band.gains.max()
            # Where most of a band's noise lies at one side of it, the other side is left alone.
            share = np.minimum(_local(scatter[row, bins]) * (2 * squares.sum() / foreseen), 1)
            cleaned[row, bins] -= np.fft.fft(envelope, norm="ortho")[: len(window)] * (
                window * share
            )
            noise_kept[row, bins] += squares * (band.error / foreseen)
            # The two outer bands end abruptly, which gives any impulse a long tail in them.
            if len(bands) > 1 and (window[0] > 0.5 or window[-1] > 0.5):
                continue
            cut_off[row, bins] += squares * (band.cut_off / squares.sum())
            if band.clear[-1] > 10 * band.error:
                known.append(band)
    spared = _SPARED_OF_ALL * sum(band.spared for band in known)
    spared += 1e-7 * sum(band.clear[-1] for band in known)
    spans = [band.span(spared) for band in known if band.clear[-1] > 10 * spared]
    onset, end = min([peak, *(s[0] for s in spans)]), max([peak, *(s[1] for s in spans)])
    faded = fft.irfft(cleaned, taps)
    return Decay(faded, noise_kept, cut_off, int(onset * taps), math.ceil(end * taps))


@lru_cache(maxsize=4)
def _bands(top: int, narrowest: float) -> list[tuple[slice, Array]]:
    """Overlapping windows whose squares add up to one."""
    centres = [top]
    while (lower := min(centres[-1] / _BAND_RATIO, centres[-1] - narrowest)) > narrowest:
        centres.append(round(lower))
    if len(centres) < 3:
        return [(slice(0, top + 1), np.ones(top + 1))]
    centres = [0, *centres[::-1]]
    bands = []
    for low, centre, high in zip([0, *centres[:-1]], centres, [*centres[1:], top], strict=True):
        rise = np.linspace(0, np.pi / 2, centre - low, endpoint=False)
        fall = np.linspace(np.pi / 2, np.pi, high - centre + 1)
        bands.append((slice(low, high + 1), np.sin(np.concatenate([rise, fall]))))
    return bands


def _read_band(powers: Array, foreseen: float, least: float, peak: float, steady: bool) -> _Band:
    count = len(powers)
    time = np.arange(count)
    half = np.maximum(np.abs(time - peak * count) / 4, _LEAST_LOOKS).astype(int)
    level = window_means(powers, time - half, time + half + 1)

    # The last part of the taps, and the part halfway to it from the peak. Medians, since the
    # very last taps are poorly known.
    part = min(max(count // 6, _LEAST_LOOKS), count)
    middle = max(min(int((count + peak * count) / 2), count - part), 1)
    last, earlier = (
        _median(some) / math.log(2) + TINY
        for some in (powers[-part:], powers[max(middle - part, 0) : middle])
    )
    falling = earlier > last * (1.5 + 8 / math.sqrt(part))
    rings_on = last > max(foreseen, least) * (_FALLING if falling else _LEVEL) * (
        1 + 4 / math.sqrt(part)
    )
    noise = foreseen
    if not rings_on and count >= 4 * _LEAST_LOOKS:
        noise = max(min(last, _STEADY * foreseen) if steady else last, min(foreseen, earlier))
    # Fading too much does more harm than too little, and the last taps hold all the noise there is.
    faded = min(noise, _FALLING * foreseen, last * (1 + 1 / math.sqrt(part)) / (1 + 3 * falling))
    gains = np.maximum(1 - faded * (1 + half**-0.5) / (level + TINY), 0)
    # Even where nothing shows, some of the path lies hidden in the noise.
    kept = count * max(float(gains.mean()), 0.05)
    error, noise = max(noise, foreseen) * kept, max(noise, foreseen / 3, least)
    spared = _SPARED * max(min(noise, foreseen), least) * kept

    stands_out = level > noise * (1.5 + 4 / np.sqrt(half))
    stands_out[count - part // 2 :] &= rings_on
    # Once the decay has sunk into the noise, it takes a plain echo to count again.
    sunk = np.maximum.accumulate(~stands_out & (time > peak * count + 2 * _LEAST_LOOKS))
    stands_out &= ~sunk | (level > _ECHO * max(noise, foreseen))
    # The band's own window spreads an impulse by this much.
    away = np.abs(time - peak * count)
    smear = (away > 1.5) * 4 * powers.max() / np.square(np.maximum(4 * away * away - 1, 1))
    clear = np.cumsum(np.where(stands_out, np.maximum(powers - noise - smear, 0), 0))
    # The decay goes on as it did, but is taken to be no slower than 6 dB in a filter's length.
    rate = max(math.log(earlier / last) * count / max(count - middle, 1), 1.4)
    cut_off = (last - foreseen) * math.exp(-rate * part / count / 2) * count / rate
    return _Band(gains, error, spared, clear, cut_off if rings_on else 0.0, rate)


def _local(values: Array) -> Array:
    """A smooth curve through the means of a few parts."""
    parts = min(_PARTS, len(values))
    edges = np.arange(parts + 1) * len(values) // parts
    starts, widths = edges[:-1], edges[1:] - edges[:-1]
    means = np.add.reduceat(values, starts) / widths
    curve: Array = np.interp(np.arange(len(values)), starts + widths / 2, means)
    return curve


def _median(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
