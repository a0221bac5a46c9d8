"""Where is the path? A rough lag from anywhere in a wide range, and then a close look at it."""

from typing import NamedTuple

import numpy as np
import soxr

from .. import fft
from ..arrays import Array, Floats, Spectra, power, power_of_two, smooth, smooth_octaves
from ..framing import centred, cut
from ..history import Audio
from .clock import Clock
from .drift import Slope, find_slope

LOW_BAND_HZ = 3_000
WIDE_BAND_HZ = 12_000
# Drift smears a longer chunk's peak, and a shorter one costs more.
_CHUNK_SECONDS = 2.0
_CLOSE_FRAME_SECONDS = 0.128
_MOST_CLOSE_FRAMES = 600
_TELLING_SECONDS = 35
# Bands this far under the mean are empty, and whitening leaves them so.
_EMPTY = 1e-5
_USUAL_CELL = 0.3
# A looped reference fits about as well a period early or late.
_TIE = 0.96
# The lag's power, over that of the lags around it, in standard deviations.
# A steady slope confirms a faint peak. A sweep has no slope, but nothing matches it by chance.
_FAINT, _SHARP_FOR_A_SWEEP, _SHARP = 7.0, 15.0, 45.0
_SLIDING = 12.0
_SWELLING = 0.01
_STEP = 100_000


class Sighting(NamedTuple):
    """A path. `profile` is its power by lag, and `clock` the lag of the profile's first element."""

    clock: Clock
    profile: Array
    slope: Slope | None
    """None if the audio cannot show that the path is steady, as a single sweep cannot."""
    swept: bool
    """Whether the reference visits each band only briefly, and one after another."""
    backwards: bool
    """Whether it is the inverse of a path from the observed signal to the reference."""
    start: int
    """The frame from which it was seen."""


def search(
    audio: Audio,
    frames: range,
    lags: range,
    samplerate: int,
    band_hz: int = LOW_BAND_HZ,
    *,
    takes_faint: bool = False,
) -> Sighting | None:
    """Look for a path into these frames of the observed signal, within these lags.

    A sweep has no slope to confirm a faint peak. It `takes_faint` ones, to be tested later.
    """
    rough = _rough_lag(audio, frames, lags, samplerate, band_hz)
    if rough is None or rough[1] < _FAINT:
        return None
    lag, sharpness, frames = rough
    sighting = _look_closely(audio, frames, Clock(lag), samplerate)
    if sighting and sighting.swept and sighting.clock.slope:
        # A sweep recurs between two frames, which makes its slope wrong by a share of itself.
        middle = sighting.clock.moved(len(sighting.profile) // 2)
        sighting = _look_closely(audio, frames, middle, samplerate)
    for_a_sweep = _FAINT if takes_faint else _SHARP_FOR_A_SWEEP
    if sighting is None or sharpness > (for_a_sweep if sighting.swept else _SHARP):
        return sighting
    backwards = sighting.backwards and sharpness > 2 * _SHARP_FOR_A_SWEEP
    return sighting._replace(backwards=backwards) if sighting.slope else None


def _rough_lag(
    audio: Audio, frames: range, lags: range, samplerate: int, band_hz: int
) -> tuple[int, float, range] | None:
    """The lag with the most whitened correlation, summed by power over chunks, and its sharpness.

    With them come the frames that are worth a closer look.

    The power of a chunk's correlation survives drift, and a path of any shape.
    """
    factor = max(samplerate // (2 * band_hz), 1)
    rate = samplerate / factor
    # Whatever the range, the peak needs lags around it to be judged against.
    around = samplerate // 4
    lowest = max(lags.start, frames.start - audio.end) - around
    highest = min(lags.stop, frames.stop - audio.first) + around
    if highest - lowest <= 2 * around:
        return None
    observed = _whitened(audio, frames.start, frames.stop, slice(-1, None), factor, rate)
    references = _whitened(
        audio, frames.start - highest, frames.stop - lowest, slice(-1), factor, rate
    )
    count = (highest - lowest) // factor
    evidence = _correlation_power(references, observed[0], count, rate)
    lag = highest - factor * np.arange(count)
    allowed = (lag >= lags.start - factor) & (lag <= lags.stop + factor)

    best = None
    for seconds in (0.0005, 0.004, 0.032):
        width = max(round(seconds * rate), 1)
        excess, spread = _above_background(evidence, width, round(rate / 2))
        excess[~allowed] = 0
        if not excess.max() > 0:
            continue
        tied = np.flatnonzero(excess >= _TIE * excess.max())
        nearest = tied[np.where(lag[tied] < -around // 10, highest - lag[tied], lag[tied]).argmin()]
        first = max(nearest - 2 * width, 0)
        peak = first + int(evidence[first : nearest + 2 * width + 1].argmax())
        found = int(lag[peak]), float(excess[nearest] / spread[nearest])
        # A wider look gathers what drift has spread, so where it is sure it overrules.
        if (
            best is None
            or found[1] > best[1]
            or (found[1] > 2 * _SHARP_FOR_A_SWEEP and abs(found[0] - best[0]) > around)
        ):
            best = found
    if best is None:
        return None
    skipped, longest = 0, _TELLING_SECONDS * samplerate
    if len(frames) > longest:
        played = references[:, max(highest - best[0], 0) // factor :]
        skipped = factor * _idle_lead(played, observed[0], round(rate), _TELLING_SECONDS)
    return *best, frames[skipped:]


def _idle_lead(references: Floats, observed: Floats, second: int, seconds: int) -> int:
    """How much to skip, so that the `seconds` which follow hold most of the path's sound."""
    window, count = np.hanning(second).astype(np.float32), len(observed) // second
    played, heard = (
        fft.rfft(cut(rows, second, window, count)) for rows in (references, observed[None])
    )
    by_lag = np.square(fft.irfft(played.conj() * heard)).sum(axis=0)
    near = np.roll(by_lag, second // 32, axis=1)[:, : second // 8].sum(axis=1)
    heard_by_second = np.maximum(near - by_lag.sum(axis=1) / 4, 0)
    held = np.convolve(heard_by_second, np.ones(seconds), "valid")
    first = int(np.argmax(held >= 0.6 * held.max()))
    sounding = heard_by_second[first:] >= heard_by_second[first : first + seconds].max() / 20
    return second * max(first + int(np.argmax(sounding)) - 1, 0)


def _above_background(evidence: Array, width: int, around: int) -> tuple[Array, Array]:
    """The mean over `width`, less what is usual in the lags around; and how much that varies."""
    sums = np.cumsum(np.pad(evidence, (width // 2 + 1, width)))
    level = (sums[width:] - sums[:-width])[: len(evidence)] / width
    looks = level[::width]
    each = min(max(around // width, 32), len(looks))
    starts = np.minimum(np.arange(0, len(looks), each), len(looks) - each)
    middle, high = np.quantile(looks[starts[:, None] + np.arange(each)], [0.5, 0.84], axis=1)
    # A neighbour's background counts too, or a rise at the end of a silence would pass for a peak.
    middle, spread = (
        np.repeat(np.maximum.reduce([v, np.r_[v[1:], 0], np.r_[0, v[:-1]]]), each * width)
        for v in (middle, high - middle)
    )
    return level - middle[: len(level)], spread[: len(level)] + 1e-6 * level.max() + 1e-30


def _whitened(audio: Audio, start: int, stop: int, rows: slice, factor: int, rate: float) -> Floats:
    """These frames at a lower rate, with a flat spectrum and soft ends."""
    first, last = max(start, audio.first), min(stop, audio.end)
    first += (start - first) % factor
    channels = len(audio.pages[0][rows])
    whole = np.zeros((channels, (stop - start) // factor + 2), np.float32)
    resampler = soxr.ResampleStream(factor, 1, channels, quality="LQ")
    pieces = [np.zeros((0, channels), np.float32)]
    for at in range(first, last, _STEP):
        piece = np.ascontiguousarray(audio.read(at, min(at + _STEP, last), rows).T)
        pieces.append(resampler.resample_chunk(piece, last=at + _STEP >= last))
    frame = power_of_two(rate / 8)
    signals = np.ascontiguousarray(np.concatenate(pieces).T)
    if signals.shape[1] < 2:
        return whole
    signals, _ = centred(signals)
    length = signals.shape[1]
    ramp = np.hanning(2 * min(frame // 8, length // 2)).astype(np.float32)
    signals[:, : len(ramp) // 2] *= ramp[: len(ramp) // 2]
    signals[:, length - len(ramp) // 2 :] *= ramp[len(ramp) // 2 :]

    # Padding each frame to twice its length leaves room for the whitening filter's spread.
    count = length // (frame // 2) + 2
    window = np.pad(np.hanning(frame + 1)[:-1], frame // 2).astype(np.float32)
    cells = _transformed(np.pad(signals, ((0, 0), (frame, 0))), frame // 2, window, count)
    spectrum = smooth(power(cells).mean(axis=1), 5)
    cells *= (spectrum + _EMPTY * spectrum.mean() + 1e-30)[:, None].astype(np.float32) ** -0.5
    flat = np.zeros((channels, count + 3, frame // 2), np.float32)
    # Loud notes are held down, or any two songs would match wherever they share one.
    cells /= np.sqrt(_USUAL_CELL + power(cells))
    frames = fft.irfft(cells).reshape(channels, -1, 4, frame // 2)
    for quarter in range(4):
        flat[:, quarter : quarter + count] += frames[:, :, quarter]
    at = (first - start) // factor
    whole[:, at : at + length] = flat.reshape(channels, -1)[:, frame : frame + length]
    return whole


def _transformed(signals: Floats, step: int, window: Floats, count: int) -> Spectra:
    cells = np.empty((len(signals), count, len(window) // 2 + 1), np.complex64)
    # In batches, since the frames of a long recording would take much memory at once.
    for at in range(0, count, batch := max(2 * _STEP // len(window), 1)):
        frames = cut(signals[:, at * step :], step, window, min(batch, count - at))
        cells[:, at : at + batch] = fft.rfft(frames)
    return cells


def _correlation_power(references: Floats, observed: Floats, count: int, rate: float) -> Array:
    """Σ over chunks of (Σ observed(t)·reference(t + k))², for k up to `count`."""
    chunk = min(power_of_two(_CHUNK_SECONDS * rate / 1.5), power_of_two(len(observed) / 2 + 1))
    chunks, parts = -(-len(observed) // chunk), -(-count // chunk)
    both = np.ones(2 * chunk, np.float32)
    half = np.repeat(np.array([1, 0], np.float32), chunk)
    heard = _transformed(observed[None], chunk, half, chunks)[0].conj()
    played = _transformed(references, chunk, both, chunks + parts)
    evidence = np.zeros((parts, chunk))
    batch = max(_STEP // chunk, 1)
    for spectra in played:
        sounding = spectra[:, 1:8].any(axis=1)
        for part in range(parts):
            pairs = np.flatnonzero(sounding[part : part + chunks])
            for at in range(0, len(pairs), batch):
                some = pairs[at : at + batch]
                correlations = fft.irfft(spectra[part + some] * heard[some])[:, :chunk]
                evidence[part] += np.einsum("ck,ck->k", correlations, correlations)
    return evidence.ravel()[:count]


def _look_closely(audio: Audio, frames: range, near: Clock, samplerate: int) -> Sighting | None:
    """The slope of a path near this clock's lag, and its profile with that slope undone."""
    lag = round(near.lag_at(frames.start))
    size = power_of_two(max(_CLOSE_FRAME_SECONDS * samplerate, 512))
    stride, window = size // 2, np.hanning(size + 1)[:-1].astype(np.float32)
    start = max(frames.start, audio.first + lag) - stride
    count = min((min(frames.stop, audio.end + lag) - start) // stride - 1, _MOST_CLOSE_FRAMES)
    if count < 1:
        return None
    stop = start + (count + 1) * stride
    references, _ = centred(near.aligned(audio, start, stop))
    played = _transformed(references, stride, window, count)
    observed, _ = centred(audio.observed(start, stop)[None])
    heard = _transformed(observed, stride, window, count)

    spectrum = power(played).mean(axis=1, dtype=np.float64)
    spectrum += _EMPTY * spectrum.mean() + 1e-30
    heard_spectrum = power(heard).mean(axis=1, dtype=np.float64)
    heard_spectrum += _EMPTY * heard_spectrum.mean() + 1e-30
    scale = np.sqrt(spectrum * heard_spectrum)[:, None]
    cross = played.conj()
    cross *= heard
    cross *= (1 / scale).astype(np.float32)
    # No cell counts for more than a usual one, or a talker's bursts would decide.
    slope = find_slope(cross * (1 + power(cross)) ** np.float32(-0.5), stride)

    sliding = slope and (near.slope or slope.value**2 > _SLIDING**2 * slope.variance)
    value = slope.value if slope and sliding else 0.0
    slope = slope and Slope(near.slope + slope.value, slope.variance)
    turn = np.exp(1j * np.linspace(0, np.pi, stride + 1) * (value * stride)).astype(np.complex64)
    total = np.zeros_like(cross[:, 0])
    for frame in range(count - 1, -1, -1):
        total = total * turn + cross[:, frame]
    # The cross-spectrum over the reference's, in the bands where it is more than chance.
    coherence = smooth_octaves(power(total) / count, 0.5)
    sure = np.clip(1 - 2 / (coherence + 1e-30), 0.01, None)
    total = total * scale[:, 0] * sure
    profile, reverse = (
        np.roll(np.square(fft.irfft(part / (by + 1e-3 * by.mean()))).sum(axis=0), stride)
        for part, by in ((total, spectrum), (total.conj(), heard_spectrum))
    )
    # A path starts abruptly and dies away. Its inverse swells as well.
    swelling = _swelling(profile)
    backwards = swelling > max(_SWELLING, 3 * _swelling(reverse))
    # The offset of the taps from the reference's samples stays whole at the stream's start.
    at_zero = round(-value * (start + stride))

    return Sighting(
        Clock(near.lag - stride + at_zero, near.slope + value),
        profile,
        slope,
        _is_swept(played, spectrum),
        backwards,
        frames.start,
    )


def _swelling(profile: Array) -> float:
    """The share of the power that comes before the profile first nears its peak."""
    above = np.maximum(profile - 12 * np.median(profile), 0)
    rise = int(np.argmax(profile >= profile.max() / 4)) - len(profile) // 256
    return float(above[: max(rise, 0)].sum() / (above.sum() + 1e-300))


def _is_swept(cells: Spectra, spectrum: Array) -> bool:
    edges = np.unique(np.geomspace(2, cells.shape[2] - 1, 40).astype(int))
    bands = np.add.reduceat((power(cells) / spectrum[:, None]).sum(axis=0), edges, axis=1)
    bands /= np.maximum(bands.sum(axis=0), len(bands) / 2)
    # The durations, in frames, of each band and of them all.
    each = np.square(bands.sum(axis=0)) / (np.square(bands).sum(axis=0) + 1e-30)
    whole = bands.sum() ** 2 / (np.square(bands.sum(axis=1)).sum() + 1e-30)
    return bool(whole > 5 * np.median(each))
