"""The coarse delay: the lag, in a wide range, at which the observed signal matches the reference.

The method is generalised cross-correlation with whitening, integrated noncoherently over chunks:

    P(k) = Σ_chunks (Σ_t d̃(t)·x̃(t − k))²

x̃ and d̃ are the signals decimated and whitened. Squaring each chunk's correlation lets the peak
survive drift, which would smear one long correlation. The peak's z-score is its height over the
median of P nearby, in robust standard deviations. Tested in tests/estimation/delay/test_search.py.
"""

from typing import NamedTuple

import numpy as np
import soxr

from ..dsp import fft
from ..dsp.arrays import EPS, Array, Floats, normalised, onset, power, power_of_two, smooth
from ..dsp.audio import Audio
from ..dsp.stft import spectrogram

EMPTY_BAND = 1e-5  # of the mean power: whitening does not raise a weaker band, which is leakage
_LIMITER_KNEE = 0.3  # whitened power above which a coefficient keeps only its phase, as in PHAT
_WHITENING_SECONDS = 1 / 8  # at least, of a segment: it resolves the partials of a low note
_CHUNK_SECONDS = 4 / 3  # at least; drift smears a longer chunk's peak, and a shorter costs more
_PEAK_SECONDS = 0.0005, 0.004, 0.032  # widths tried: a direct sound, a room's onset, a drifting one
_CONTEXT_SECONDS = 0.25  # half a block of lags; a peak is judged against three blocks
_LEAST_CONTEXT = 32  # independent values, for a usable median
_ONE_SIGMA = 0.84  # the normal quantile that lies one σ above the median
_TIE = 0.96  # of the highest peak: a looped reference fits this well a period early or late
_CAUSAL_SECONDS = 0.025  # before lag 0: of tied peaks, the earliest after this wins
_OVERRULING_Z = 30.0  # a wide peak this high overrules a narrow one elsewhere
_PROFILE_SECONDS = 35  # of audio, about as much as `search.py` then looks at
_HELD_SHARE = 0.6  # of the sound in the best such stretch: the first that has as much is taken
_BATCH = 100_000  # frames that are worked on at once, to spare the memory


class CoarseDelay(NamedTuple):
    lag: int  # samples by which d lags x
    z_score: float
    span: range  # the frames that are worth a closer look


def coarse_delay(
    audio: Audio, span: range, lags: range, samplerate: int, band_hz: int
) -> CoarseDelay | None:
    """The best of `lags` for the observed frames in `span`, by the band below `band_hz`."""
    factor = max(samplerate // (2 * band_hz), 1)
    rate, context = samplerate / factor, int(_CONTEXT_SECONDS * samplerate)
    lowest = max(lags.start, span.start - audio.end) - context
    highest = min(lags.stop, span.stop - audio.first) + context
    if highest - lowest <= 2 * context:
        return None
    (d,) = _whitened(audio, span.start, span.stop, slice(-1, None), factor, rate)
    x = _whitened(audio, span.start - highest, span.stop - lowest, slice(-1), factor, rate)
    if not (x.any() and d.any()):  # a stream is searched often while it is digital silence
        return None
    lag = highest - factor * np.arange((highest - lowest) // factor)
    by_lag = _correlation_power(x, d, len(lag), rate)
    allowed = (lag >= lags.start - factor) & (lag <= lags.stop + factor)
    lateness = np.where(lag < -_CAUSAL_SECONDS * samplerate, highest - lag, lag)

    best = None
    for seconds in _PEAK_SECONDS:
        width = max(round(seconds * rate), 1)
        excess, spread = _excess(by_lag, width, round(2 * _CONTEXT_SECONDS * rate))
        excess[~allowed] = 0
        if not excess.max() > 0:
            continue
        tied = np.flatnonzero(excess >= _TIE * excess.max())
        chosen = tied[lateness[tied].argmin()]
        first = max(chosen - 2 * width, 0)
        peak = first + int(by_lag[first : chosen + 2 * width + 1].argmax())
        found = CoarseDelay(int(lag[peak]), float(excess[chosen] / spread[chosen]), span)
        overrules = best and found.z_score > _OVERRULING_Z and abs(found.lag - best.lag) > context
        if best is None or found.z_score > best.z_score or overrules:
            best = found
    if best is None or len(span) <= _PROFILE_SECONDS * samplerate:
        return best
    silent = _silent_lead(x[:, max(highest - best.lag, 0) // factor :], d, round(rate))
    return best._replace(span=span[factor * silent :])


def _silent_lead(x: Floats, d: Floats, second: int) -> int:
    """How much to skip, so that what follows holds most of the path's sound. x is at its lag."""
    window, count = np.hanning(second).astype(np.float32), len(d) // second
    played, heard = (spectrogram(rows, second, window, count) for rows in (x, d[None]))
    by_lag = np.square(fft.irfft(played.conj() * heard)).sum(axis=0)
    # For each second, the power in an eighth of the lags, less twice that of chance.
    near = np.roll(by_lag, second // 32, axis=1)[:, : second // 8].sum(axis=1)
    echo = np.maximum(near - by_lag.sum(axis=1) / 4, 0)
    held = np.convolve(echo, np.ones(_PROFILE_SECONDS), "valid")
    first = onset(held, _HELD_SHARE)
    return second * max(first + onset(echo[first : first + _PROFILE_SECONDS]) - 1, 0)


def _excess(by_lag: Array, width: int, block: int) -> tuple[Array, Array]:
    """The moving mean over `width` less its local median, and its local standard deviation."""
    sums = np.cumsum(np.pad(by_lag, (width // 2 + 1, width)))
    level = (sums[width:] - sums[:-width])[: len(by_lag)] / width
    apart = level[::width]
    each = min(max(block // width, _LEAST_CONTEXT), len(apart))
    starts = np.minimum(np.arange(0, len(apart), each), len(apart) - each)
    median, high = np.quantile(apart[starts[:, None] + np.arange(each)], [0.5, _ONE_SIGMA], axis=1)
    # The greatest of three neighbours, or the rise at the end of a silence would pass for a peak.
    median, spread = (
        np.repeat(np.maximum.reduce([v, np.r_[v[1:], 0], np.r_[0, v[:-1]]]), each * width)
        for v in (median, high - median)
    )
    return level - median[: len(level)], spread[: len(level)] + 1e-6 * level.max() + EPS


def _whitened(audio: Audio, start: int, stop: int, rows: slice, factor: int, rate: float) -> Floats:
    """These frames, decimated by `factor` to `rate`, with a flat spectrum."""
    first, last = max(start, audio.first), min(stop, audio.end)
    first += (start - first) % factor
    channels = len(audio.pages[0][rows])
    resampler = soxr.ResampleStream(factor, 1, channels, quality="LQ")
    parts = [np.zeros((0, channels), np.float32)]
    for at in range(first, last, _BATCH):
        part = np.ascontiguousarray(audio.read(at, min(at + _BATCH, last), rows).T)
        parts.append(resampler.resample_chunk(part, last=at + len(part) == last))
    held, at = np.ascontiguousarray(np.concatenate(parts).T), (first - start) // factor
    whole = np.zeros((channels, (stop - start) // factor + 2), np.float32)
    if held.shape[1] >= 2 and held.any():
        size = power_of_two(_WHITENING_SECONDS * rate)
        whole[:, at : at + held.shape[1]] = _flattened(normalised(held)[0], size)
    return whole


def _flattened(signals: Floats, size: int) -> Floats:
    """The signals over the root of their mean spectrum, by an STFT of this size."""
    channels, length = signals.shape
    ramp = np.hanning(2 * min(size // 8, length // 2)).astype(np.float32)  # an end would click
    signals[:, : len(ramp) // 2] *= ramp[: len(ramp) // 2]
    signals[:, length - len(ramp) // 2 :] *= ramp[len(ramp) // 2 :]
    # Padding each segment to twice its length leaves room for the whitening filter's spread.
    stride, window = size // 2, np.pad(np.hanning(size + 1)[:-1], size // 2).astype(np.float32)
    count = length // stride + 2
    spectra = spectrogram(np.pad(signals, ((0, 0), (size, 0))), stride, window, count)
    psd = smooth(power(spectra).mean(axis=1))
    spectra *= (psd + EMPTY_BAND * psd.mean() + EPS)[:, None].astype(np.float32) ** -0.5
    # Loud notes are limited, or any two songs would match wherever they share one.
    spectra /= np.sqrt(_LIMITER_KNEE + power(spectra))
    quarters = fft.irfft(spectra).reshape(channels, -1, 4, stride)
    flat = np.zeros((channels, count + 3, stride), np.float32)
    for quarter in range(4):
        flat[:, quarter : quarter + count] += quarters[:, :, quarter]
    return flat.reshape(channels, -1)[:, size : size + length]


def _correlation_power(x: Floats, d: Floats, lags: int, rate: float) -> Array:
    """Σ over chunks and references of (Σ d(t)·x(t + k))², for k up to `lags`, by overlap-save."""
    chunk = min(power_of_two(_CHUNK_SECONDS * rate), power_of_two(len(d) / 2 + 1))
    chunks, parts = -(-len(d) // chunk), -(-lags // chunk)
    first_half = np.repeat(np.array([1, 0], np.float32), chunk)
    heard = spectrogram(d[None], chunk, first_half, chunks)[0].conj()
    by_lag, batch = np.zeros((parts, chunk)), max(_BATCH // chunk, 1)
    for played in spectrogram(x, chunk, np.ones(2 * chunk, np.float32), chunks + parts):
        is_sounding = played[:, 1:8].any(axis=1)  # any few bins tell a chunk that is only padding
        for part in range(parts):
            pairs = np.flatnonzero(is_sounding[part : part + chunks])
            for at in range(0, len(pairs), batch):
                some = pairs[at : at + batch]
                correlations = fft.irfft(played[part + some] * heard[some])[:, :chunk]
                by_lag[part] += np.einsum("ck,ck->k", correlations, correlations)
    return by_lag.ravel()[:lags]
