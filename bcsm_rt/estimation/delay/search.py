"""The delay search: is there a path, and what are its lag, its drift and its power by lag?

`coarse.py` proposes a lag. Around it, the power-delay profile is the squared Roth correlation,

    p(k) = |IFFT(W·Σ_t conj(X_t)·D_t·exp(jω·slope·stride·t) / Σ_t |X_t|²)|²

over STFT segments t, with the slope from `slope.py`. W is near 1 in bands whose coherence is above
chance, and near 0 elsewhere. The path is accepted if the coarse peak is high, or if it is faint
but keeps one slope. Tested in tests/estimation/delay/test_search.py.
"""

from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import EPS, Array, Spectra, normalised, onset, power, power_of_two, smooth_octaves
from ..dsp.audio import Audio
from ..dsp.stft import spectrogram
from .coarse import EMPTY_BAND, coarse_delay
from .model import DelayModel
from .slope import Slope, estimate_slope

LOW_BAND_HZ, WIDE_BAND_HZ = 3_000, 12_000  # the first is quick; the second finds a tweeter
_FAINT_Z = 7.0  # a lower coarse peak is chance; a higher one needs a slope to confirm it
_SWEEP_Z = 15.0  # needs none on a sweep, which nothing matches by chance
_CERTAIN_Z = 45.0  # needs none on any signal: above what two unrelated songs give
_SWAPPED_Z = 30.0  # a fainter path's profile is too noisy to tell its direction
_HANN_SECONDS, _LEAST_HANN = 0.128, 512  # at least, in s and samples: the profile's length
_MOST_SEGMENTS = 600  # some 40 s, which bounds the time and the memory
_DRIFTING_SIGMAS = 12.0  # a lesser slope is taken as 0, which spares resampling the reference
_CHANCE_COHERENCE = 2.0  # twice the mean of |Σ_t conj(X)·D|² / T for unrelated whitened signals
_LEAST_BAND_WEIGHT = 0.01  # W in the other bands, so that a profile is never all zero
_ROTH_FLOOR = 1e-3  # of the mean PSD, added to it so that empty bands are not divided by
_FLOOR_MEDIANS = 12  # times a profile's median is taken off it, as noise
_RISE_SHARE, _RISE_MARGIN = 1 / 4, 256  # a rise is at this share of the peak, less 1/256 profile
_SWAPPED_SHARE, _SWAPPED_RATIO = 0.01, 3  # pre-onset energy: at least, and over the inverse's
_SWEEP_BANDS, _SWEEP_RATIO = 40, 5  # a sweep lasts this many times as long as each of its bands


class DelayEstimate(NamedTuple):
    model: DelayModel  # the lag of the profile's first element
    profile: Array  # the path's power by lag
    slope: Slope | None  # None if the audio cannot show one, as a single sweep cannot
    is_sweep: bool  # the reference visits each band only briefly, and one after another
    is_swapped: bool  # it is the inverse of a path from the observed signal to the reference
    start: int  # the frame from which it was seen


def search(
    audio: Audio, span: range, lags: range, rate: int, band_hz: int, sweep_z: float = _SWEEP_Z
) -> DelayEstimate | None:
    """Look for a path into the observed frames in `span`, within these lags.

    A caller that will test the path itself can lower `sweep_z`, to be given a fainter sweep.
    """
    coarse = coarse_delay(audio, span, lags, rate, band_hz)
    if coarse is None or coarse.z_score < _FAINT_Z:
        return None
    found = _fine_delay(audio, coarse.span, DelayModel(coarse.lag), rate)
    if found and found.is_sweep and found.model.slope:
        # A sweep repeats after a time that is no whole number of segments, which puts the slope
        # off by a share of itself. A second look finds what is left.
        middle = found.model.moved(len(found.profile) // 2)
        found = _fine_delay(audio, coarse.span, middle, rate)
    if found is None or coarse.z_score > (sweep_z if found.is_sweep else _CERTAIN_Z):
        return found
    is_swapped = found.is_swapped and coarse.z_score > _SWAPPED_Z
    return found._replace(is_swapped=is_swapped) if found.slope else None


def _fine_delay(audio: Audio, span: range, near: DelayModel, rate: int) -> DelayEstimate | None:
    """The slope of a path whose lag is about `near`, and its profile with that slope undone."""
    size = power_of_two(max(_HANN_SECONDS * rate, _LEAST_HANN))
    stride, window = size // 2, np.hanning(size + 1)[:-1].astype(np.float32)
    lag = round(near.lag_at(span.start))
    start = max(span.start, audio.first + lag) - stride
    count = min((min(span.stop, audio.end + lag) - start) // stride - 1, _MOST_SEGMENTS)
    if count < 1:
        return None
    stop = start + (count + 1) * stride
    signals = near.aligned(audio, start, stop), audio.observed(start, stop)[None]
    x, d = (spectrogram(normalised(rows)[0], stride, window, count) for rows in signals)
    xx, dd = (power(spectra).mean(axis=1, dtype=np.float64) for spectra in (x, d))
    xx, dd = (psd + (EMPTY_BAND * psd.mean() + EPS) for psd in (xx, dd))
    scale, cross = np.sqrt(xx * dd), x.conj()
    cross *= d
    cross *= (1 / scale[:, None]).astype(np.float32)
    # No coefficient counts for more than a usual one, or a talker's bursts would decide.
    slope = estimate_slope(cross * (1 + power(cross)) ** np.float32(-0.5), stride)
    is_drifting = slope and (near.slope or slope.value**2 > _DRIFTING_SIGMAS**2 * slope.variance)
    undone = slope.value if slope and is_drifting else 0.0

    total = _coherent_sum(cross, undone * stride)
    coherence = smooth_octaves(power(total) / count) + EPS
    total = total * scale * np.clip(1 - _CHANCE_COHERENCE / coherence, _LEAST_BAND_WEIGHT, None)
    profile, inverse = _profile(total, xx), _profile(total.conj(), dd)
    # A path starts abruptly and dies away, but its inverse builds up as well.
    threshold = max(_SWAPPED_SHARE, _SWAPPED_RATIO * _pre_onset_share(inverse))
    # The lag is kept a whole number at frame 0.
    model = DelayModel(near.lag - stride + round(-undone * (start + stride)), near.slope + undone)
    slope = slope and Slope(near.slope + slope.value, slope.variance)
    is_swapped = _pre_onset_share(profile) > threshold
    return DelayEstimate(model, profile, slope, _is_sweep(x, xx), is_swapped, span.start)


def _coherent_sum(cross: Spectra, growth: float) -> Spectra:
    """Σ_t cross_t·exp(jω·growth·t) by Horner's rule, for a lag that grows by `growth` a segment."""
    turn = np.exp(1j * np.linspace(0, np.pi, cross.shape[2]) * growth).astype(np.complex64)
    total = np.zeros_like(cross[:, 0])
    for segment in reversed(range(cross.shape[1])):
        total = total * turn + cross[:, segment]
    return total


def _profile(cross: Spectra, psd: Array) -> Array:
    """The squared Roth correlation, summed over the references, with lag 0 in the middle."""
    response = fft.irfft(cross / (psd + _ROTH_FLOOR * psd.mean()))
    return np.fft.fftshift(np.square(response).sum(axis=0))


def _pre_onset_share(profile: Array) -> float:
    """The share of the path's energy that comes before it first nears its peak."""
    above = np.maximum(profile - _FLOOR_MEDIANS * np.median(profile), 0)
    rise = onset(profile, _RISE_SHARE) - len(profile) // _RISE_MARGIN
    return float(above[: max(rise, 0)].sum() / (above.sum() + 1e-300))


def _is_sweep(x: Spectra, psd: Array) -> bool:
    """Compares durations, each the participation ratio (Σ p)² / Σ p² of a power by segment."""
    edges = np.unique(np.geomspace(2, x.shape[2] - 1, _SWEEP_BANDS).astype(int))
    bands = np.add.reduceat((power(x) / psd[:, None]).sum(axis=0), edges, axis=1)
    bands /= np.maximum(bands.sum(axis=0), len(bands) / 2)
    each = np.square(bands.sum(axis=0)) / (np.square(bands).sum(axis=0) + EPS)
    whole = bands.sum() ** 2 / (np.square(bands.sum(axis=1)).sum() + EPS)
    return bool(whole > _SWEEP_RATIO * np.median(each))
