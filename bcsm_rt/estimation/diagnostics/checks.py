"""The final response, tested on the raw audio: by lag, by band, by time, and for linearity.

The stated error comes from the model that was fitted, and so cannot see that model fail. What
fails here widens the error, which may narrow the valid band, and is kept for the findings.
Tested on planted faults in tests/estimation/diagnostics/.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..dsp.arrays import Array, Mask, smooth_octaves
from ..dsp.stft import Stft
from ..dsp.take import Take
from ..noise.reference import ReferenceNoise
from ..residual.lags import Missed, scan_lags
from ..residual.take import TakeResidual
from ..response.response import Response, band_bins
from .change import Change, find_change
from .distortion import distortion_share
from .gain import judge_gain
from .slip import find_slip

_NOTABLE_NMSD = 0.003  # less that is missed only widens the error
_KNOWN_NMSD = 0.2  # more than in a valid band, since a fault itself adds to the error
_CLEAN_NOISE = 0.1  # of the reference: an error in more would seem to move the gain
_LIKELY_QUANTILE = 0.25


class Omission(NamedTuple):
    """Response that the audio shows, and the taps lack."""

    first: int  # the taps between which it lies, which may be outside the response's own
    stop: int
    low_hz: float
    high_hz: float
    nmsd: float


class PathChange(NamedTuple):
    frame: int
    first: int  # the frames that the response describes
    stop: int
    samples: int = 0  # by how much the delay grew, if that is all that changed


@dataclass(frozen=True)
class Faults:
    """What the checks have found. None is no fault."""

    omission: Omission | None = None
    change: PathChange | None = None
    distortion: float | None = None  # its share of the observed signal
    gain_swing_db: float | None = None

    def joined(self, later: "Faults") -> "Faults":
        return replace(self, **{name: fault for name, fault in vars(later).items() if fault})


class Checked(NamedTuple):
    response: Response
    faults: Faults
    change: Change | None = None
    has_mute: bool = False


def check(fitted: TakeResidual, start: int, response: Response, noise: ReferenceNoise) -> Checked:
    """`fitted` is what the weights leave before they are denoised, from frame `start` on."""
    take, stft = fitted.take, fitted.take.stft
    # Each of these faults would pass for those that follow it.
    if distortion := distortion_share(fitted):
        return Checked(response, Faults(distortion=distortion))
    residual = TakeResidual(fitted.exposure, response.weights, robust=False)
    is_known = _known_bins(response, take, noise)
    if change := find_slip(fitted) or find_change(residual, is_known):
        when = start + (change.frames.start + change.frames.stop) // 2
        faults = Faults(change=PathChange(when, start, start + take.frames, change.samples))
        return Checked(_widened(response, change.share / 4, stft), faults, change)
    swing, has_mute = judge_gain(residual, is_known, noise.psd)
    if swing or has_mute:
        return Checked(response, Faults(gain_swing_db=swing), has_mute=has_mute)

    heard = take.frames * float(take.present.mean() if take.present is not None else 1)
    scan = scan_lags(residual, take.x_spectra, noise.psd * (heard / take.x_unit**2))
    late = scan.late_echo or Missed(0, 0 * scan.beyond.share)
    early = scan.early_echo or scan.ahead
    parts = {
        (-early.lags, 0): early.share,
        (0, take.taps): scan.within.share,
        (take.taps, take.taps + late.lags): late.share,
    }
    by_band = {taps: _by_band(share, stft) for taps, share in parts.items()}
    if valid := response.valid:  # a failure in an outermost band only narrows the valid one
        by_band[0, take.taps][[valid[0], valid[-1]]] = 0
    omissions = (omission_of(response, *taps, shares) for taps, shares in by_band.items())
    worst = max(filter(None, omissions), key=lambda each: each.nmsd, default=None)
    widened = _widened(response, sum(parts.values()) + scan.beyond.share, stft)
    if scan.beyond.lags:
        cut_off = np.maximum(
            response.band_cut_off, response.band_power * _by_band(scan.beyond.share, stft)
        )
        widened = replace(
            widened, band_cut_off=cut_off, end=max(response.end, take.taps + scan.beyond.lags)
        )
    return Checked(widened, Faults(omission=worst))


def omission_of(response: Response, first: int, stop: int, shares: Array) -> Omission | None:
    """If these shares of each band's power are much, and more than the error that was stated."""
    nmsd = response.share(missed := response.band_power * shares)
    if not response.valid or nmsd < max(_NOTABLE_NMSD, response.share(response.band_error)):
        return None
    so_far, valid = np.cumsum(missed.sum(axis=0)[response.valid]), response.valid
    low, high = valid.start + np.searchsorted(so_far, np.array([0.05, 0.95]) * so_far[-1])
    edges = 10 ** (1.25 + np.array([low, high + 1]) / 10)  # of base-ten thirds from 20 Hz
    return Omission(first, stop, float(edges[0]), float(edges[1]), nmsd)


def _widened(response: Response, share: Array, stft: Stft) -> Response:
    missed = response.band_power * _by_band(share, stft)
    return replace(response, band_error=np.maximum(response.band_error, missed))


def _by_band(by_bin: Array, stft: Stft) -> Array:
    edges = band_bins(stft.samplerate, stft.size)
    return np.asarray(np.interp(np.sqrt(edges[:-1] * edges[1:]), np.arange(stft.bins), by_bin))


def _known_bins(response: Response, take: Take, noise: ReferenceNoise) -> Mask:
    """Where the path is usefully known, and the reference is nearly all signal."""
    # What the checks look for passes for noise on the reference, so a mere suspicion is left out.
    stft, error = take.stft, response.band_error - response.band_suspected
    is_clean = (error < _KNOWN_NMSD * response.band_power).all(axis=0)
    edges = band_bins(stft.samplerate, stft.size)
    is_known = np.r_[False, is_clean, False][np.searchsorted(edges, np.arange(stft.bins))]
    played = take.x_energy * (take.x_unit**2 / take.length)
    psd = noise.psd
    if (shown := psd[psd > 0]).size:  # noise that some bins show is likely in the others too
        psd = np.where(psd > 0, psd, np.quantile(shown, _LIKELY_QUANTILE))
    return np.asarray(is_known & (psd <= _CLEAN_NOISE * smooth_octaves(played)).all(axis=0))
