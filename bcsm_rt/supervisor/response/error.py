"""How wrong is the response? Its error by thirds of an octave, with no truth to compare it with."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...measurement import VALID_ERROR_DB, third_octave_centres
from .. import fft
from ..alignment.clock import FLAT_SHARE
from ..arrays import TINY, Array, inner, power, smooth, smooth_octaves, window_means
from ..framing import Framing
from ..noise.spectrum import NoiseSpectrum
from .beyond import Beyond, Excerpt, look_beyond
from .decay import Decay, read_decay
from .solver import Fit
from .sums import Guide, Sums

_HALF_BAND = 10**0.05
_CONFIRMED = 0.1
_WHOLLY_EXPLAINED = 0.99


@dataclass(frozen=True, eq=False)
class Solution:
    """A response, and what is known of its error. The arrays by band are (references, bands)."""

    response: Array
    band_power: Array
    band_error: Array
    band_cut_off: Array
    """The part of the error that lies beyond the last tap."""
    band_noise_doubt: Array
    """The part that comes from reference noise which the audio suggests but cannot prove."""
    onset: int
    end: int
    """The taps between which the path stands out from its noise. The end may lie past the last."""
    significance: float
    """What the response explains, over what as many taps would explain by chance."""
    explained: float
    """The share of the observed signal that it explains, beyond what chance would."""
    correction: float
    """The share of the guide's residual that it explains."""

    @cached_property
    def band_error_db(self) -> Array:
        ratio = (self.band_error + TINY) / (self.band_power + TINY)
        decibels: Array = 10 * np.log10(np.minimum(ratio, 1))
        return decibels

    @cached_property
    def valid(self) -> slice | None:
        """The longest run of bands that are usefully known."""
        known = np.r_[False, self.band_error_db.max(axis=0) < VALID_ERROR_DB, False]
        starts, stops = np.flatnonzero(np.diff(known)).reshape(-1, 2).T
        if not len(starts):
            return None
        longest = len(starts) - 1 - (stops - starts)[::-1].argmax()
        return slice(int(starts[longest]), int(stops[longest]))

    def scaled(self, gain: float) -> "Solution":
        """That of a path this many times as strong."""
        return replace(
            self,
            response=self.response * gain,
            band_power=self.band_power * gain**2,
            band_error=self.band_error * gain**2,
            band_cut_off=self.band_cut_off * gain**2,
            band_noise_doubt=self.band_noise_doubt * gain**2,
        )

    def share(self, part: Array) -> float:
        """A part of the error, over the path's power, in the valid band or else in all."""
        bands = self.valid or slice(None)
        return float((part[:, bands].sum() + TINY) / (self.band_power[:, bands].sum() + TINY))


def band_edges(samplerate: int) -> Array:
    centres = third_octave_centres(samplerate)
    return np.minimum(np.append(centres / _HALF_BAND, centres[-1] * _HALF_BAND), samplerate / 2)


def assess(
    fit: Fit,
    sums: Sums,
    noise: NoiseSpectrum,
    slide_variance: float | None,
    recent: Callable[[], Excerpt],
    framing: Framing,
) -> tuple[Solution, Guide]:
    """`slide_variance` is that of the lag over the audio, in samples², for drift that is left.
    It is None if the reference has not been resampled.

    `recent` gives the last of that audio, as `look_beyond` takes it.
    """
    size = 2 * (fit.scatter.shape[1] - 1)
    squares = power(fft.rfft(fit.weights, size))
    by_bin, kept = framing.coarse(squares), framing.coarse(np.square(fit.kept))
    # Where the audio left the path open, it is taken to be like the bands that are known.
    typical = float(by_bin.sum() / (kept.sum() + TINY))
    level = (smooth_octaves(by_bin, 0.5) + 0.05 * typical) / (smooth_octaves(kept, 0.5) + 0.05)
    # Gaps between a song's partials act like noise. Only the band's mean shortfall is a bias.
    mean_kept = smooth(framing.coarse(fit.kept), 3)
    gaps = np.square(fit.kept - framing.fine(mean_kept, size))
    scatter = fit.scatter + framing.fine(level, size) * gaps
    bias = framing.fine(level * np.square(1 - mean_kept), size)
    decay = read_decay(
        fit.weights, scatter, 1 if slide_variance is None else FLAT_SHARE, fit.steady
    )
    explained = inner(fit.weights, sums.c) / (sums.observed_energy + TINY)
    overfit = min(fit.weights.size / sums.frames, 0.9)
    explained = (explained - overfit) / (1 - overfit)
    is_in_doubt = decay.cut_off.any() or explained < _WHOLLY_EXPLAINED
    if is_in_doubt and (excerpt := recent()).observed.any():  # it may all lie in a gap
        beyond = look_beyond(excerpt, fit.weights, noise.density, framing)
        decay = _confirmed(decay, beyond, level * mean_kept, framing)

    faded = power(fft.rfft(decay.weights, size))
    suspected = (1 - noise.trust) * np.maximum(_suspected_noise(sums, by_bin) - noise.density, 0)
    unproven = faded * np.square(np.minimum(fit.exposure * framing.fine(suspected, size), 0.7))
    slide = np.square(np.linspace(0, np.pi, faded.shape[1])) * (slide_variance or 0)
    error = scatter * decay.noise_kept + bias + decay.cut_off + unproven
    error += faded * (fit.doubt + slide)

    edges = band_edges(framing.samplerate) * (size / framing.samplerate)
    starts, stops = np.round(edges[:-1]).astype(int), np.round(edges[1:]).astype(int)

    def by_band(values: Array) -> Array:
        sums = np.add.reduceat(values[:, : max(stops[-1], starts[-1] + 1)], starts, axis=1)
        energies: Array = sums / np.maximum(stops - starts, 1) * np.diff(edges)
        return energies

    band_power, band_error = by_band(faded), by_band(error)
    if slide_variance is not None:  # no resampler is flat up to half the rate
        band_error += band_power * (edges[1:] > FLAT_SHARE * size / 2)
    solution = Solution(
        decay.weights,
        band_power,
        band_error,
        by_band(decay.cut_off),
        by_band(unproven),
        decay.onset,
        decay.end,
        significance=2 * inner(squares, fit.evidence) / (fit.weights.size * fit.kept.mean() + TINY),
        explained=explained,
        correction=fit.correction,
    )
    # A prediction suffers from the errors where the reference is strong, and those are the least.
    variance = framing.coarse(fit.evidence * scatter) / (framing.coarse(fit.evidence) + TINY)
    guide = Guide(
        fit.weights, smooth(by_bin, 5), variance + framing.coarse(bias + decay.cut_off), sums.frames
    )
    return solution, guide


def _confirmed(decay: Decay, beyond: Beyond, level: Array, framing: Framing) -> Decay:
    """With a cut-off power that agrees with the residual. `level` is the path's power by bin."""
    foreseen = inner(framing.coarse(decay.cut_off), beyond.exposure)
    if beyond.found > foreseen:
        missed = level * ((beyond.found - foreseen) / (inner(level, beyond.exposure) + TINY))
        cut_off = decay.cut_off + framing.fine(missed, 2 * (decay.cut_off.shape[1] - 1))
        return decay._replace(cut_off=cut_off, end=max(decay.end, 2 * beyond.end))
    # Neighbouring lags are alike, so the last taps stand in for part of what follows them.
    share = min(3 * max(beyond.at_most, beyond.found) / (foreseen + TINY), 1)
    end = decay.end if share > _CONFIRMED else min(decay.end, decay.weights.shape[1])
    return decay._replace(cut_off=decay.cut_off * share, end=end)


def _suspected_noise(sums: Sums, gain: Array) -> Array:
    """By bin, the reference noise that the residual hints at where no pause can prove it.

    Noise on the reference reaches the residual through the path, and so bears the path's ripple.
    Where the path has none, half of the most that could be white noise is suspected.
    """
    residual, level = sums.variance / (sums.power + TINY) + TINY, smooth(gain, 9) + TINY
    most = smooth(residual, 9) / level
    ripple, echoed = gain / level - 1, residual / smooth(residual, 9) - 1
    bins = np.arange(gain.shape[1])
    starts, stops = bins // 2 - 20, 2 * bins + 20
    pp, pe, ee = (window_means(v, starts, stops) for v in (ripple**2, ripple * echoed, echoed**2))
    share = pe / (pp + TINY)
    looks = (np.minimum(stops, len(bins)) - np.maximum(starts, 0)) / 2
    variance = np.maximum(ee - share * pe, 0) / (pp * looks + TINY)
    told, margin = 1 / (1 + 7 * variance), 2 * np.sqrt(variance)
    least, most = (
        np.clip(share - margin - 0.1 * (1 - share), 0, 1) * most,
        np.clip(share + margin, margin / 2, 1) * most,
    )
    reference = sums.power / (sums.weight + TINY)
    white = smooth(np.minimum(most, reference), 17).min(axis=1, keepdims=True)
    suspected: Array = np.maximum(least, (1 - told) * white / 2)
    return np.minimum(suspected, reference)
