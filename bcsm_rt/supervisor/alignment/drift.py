"""Clock drift: found from how stretches of audio slide apart, then followed block by block."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...limits import MAX_DRIFT_PPM
from .. import fft
from ..arrays import Floats, Spectra, power, smooth_octaves
from .clock import Clock

# In standard deviations.
_STEADY, _TELLING = 8.0, 6.0
_SLIDING = 5.0
# In samples. So small a slide may be the fit's own bias, and costs less than −60 dB.
_LEAST_SLIDE = 1e-3
_SURPRISE = 3.0
_UPSAMPLING = 4
_GAP_RATIO = 1.5
# Nearer frames share their notes, and so agree whether or not there is a path.
_LEAST_GAP = 3
# How the rate of one crystal wanders against another's: ppm in a root minute.
_WANDER_PPM = 0.002
_USELESS_PPM = 10.0
_UNSURE_PPM = 1.0


class Slope(NamedTuple):
    value: float
    variance: float


class Timing(NamedTuple):
    """The lag of the first tap, as measured around one frame."""

    frame: float
    lag: float
    variance: float


def find_slope(cross: Spectra, stride: int) -> Slope | None:
    """The slope of the lag, from the cross-spectra of frames; None if no path is steady.

    A frame times the conjugate of an earlier one holds no path, only the slide between the two.
    Each gap between frames so votes for the slopes that agree with its slide.
    """
    count, bins = cross.shape[-2:]
    widest = 3 * count // 4
    if widest <= 2 * _LEAST_GAP:
        return None
    strength, size = power(cross), 2 * (bins - 1) * _UPSAMPLING
    gaps = _telling_gaps(strength, widest)
    most = math.ceil(1.1e-6 * MAX_DRIFT_PPM * widest * stride * _UPSAMPLING) + 2
    slopes = np.arange(-most, most + 1) / (widest * stride * _UPSAMPLING)

    # Neighbours slide too little to disagree, so they show which bands hold a path.
    near, chance = _products(cross, _LEAST_GAP - 1), _products(strength, _LEAST_GAP - 1)
    excess = smooth_octaves(power(near), 0.5) / (smooth_octaves(chance, 0.5) + 1e-30) - 1
    weight = np.sqrt(np.clip(excess, 0.01, None))
    votes, variances, turns = [], [], []
    for gap in gaps:
        turns.append(weight * _products(cross, gap))
        padded = np.pad(turns[-1].astype(np.complex64), (0, size // 2 + 1 - bins))
        by_slide = fft.irfft(padded) * (size / 2)
        slides = slopes * (gap * stride * _UPSAMPLING)
        near_zero = np.arange(math.floor(slides[0]), math.ceil(slides[-1]) + 1)
        votes.append(np.interp(slides, near_zero, by_slide[near_zero % size]))
        variances.append(float(power(turns[-1]).sum()) / 2)
    # Gaps that speak for themselves are not to be outvoted by those at which nothing recurs.
    wide = np.arange(len(gaps)) >= len(gaps) // 3
    heard = np.max(votes, axis=1) > _TELLING * np.sqrt(variances)
    heard |= not (heard & wide).any()
    best, wide = np.sum(votes, axis=0, where=heard[:, None]).argmax(), wide & heard
    # A held note agrees with itself across the narrow gaps, so those prove nothing.
    if not np.array(votes)[wide, best].sum() > _STEADY * math.sqrt(np.sum(variances, where=wide)):
        return None

    # Newton's method on the sum of the votes, which gives the peak between the slopes tried.
    slope = float(slopes[best])
    rates = np.outer(np.multiply(gaps, stride)[heard], np.linspace(0, np.pi, bins))
    for _ in range(2):
        turned = np.array(turns)[heard] * np.exp(1j * (rates * slope))
        curvature = float((rates * rates * turned.real).sum())
        if curvature <= 0:
            return None
        slope -= float((rates * turned.imag).sum()) / curvature
    # Gaps share their frames, so they are not the independent looks that they seem.
    scatter = 4 * float(np.square(rates * turned.imag).sum()) / curvature**2
    useful = abs(slope) <= slopes[-1] and scatter < (1e-6 * _USELESS_PPM) ** 2
    return Slope(slope, scatter) if useful else None


def _telling_gaps(strength: Floats, widest: int) -> list[int]:
    """From each of a series of growing ranges, the gap at which the same bands sound again."""
    count, bins = strength.shape[-2:]
    edges = np.unique(np.geomspace(1, bins - 1, 64).astype(int))
    bands = np.add.reduceat(strength.sum(axis=0), edges, axis=-1).T
    overlap = fft.irfft(power(fft.rfft(bands, 2 * count)).sum(axis=0))[:count]
    overlap /= np.arange(count, 0, -1)
    steps = math.ceil(math.log(widest / _LEAST_GAP, _GAP_RATIO)) + 1
    limits = np.unique(np.geomspace(_LEAST_GAP, widest, steps).round().astype(int))
    return [int(low + overlap[low:high].argmax()) for low, high in pairwise(limits)]


def _products(cells: NDArray[Any], gap: int) -> NDArray[Any]:
    """By bin, the sum of each frame times the conjugate of an earlier one."""
    sums: NDArray[Any] = np.einsum("ctf,ctf->f", cells[:, gap:], cells[:, :-gap].conj())
    return sums


@dataclass(frozen=True)
class DriftFit:
    """A Kalman filter on the lag and its slope. The variances are those at `line.since`."""

    line: Clock
    lag_variance: float
    covariance: float
    slope_variance: float
    jitter: float = 1.0
    """How many times their stated variance the timings scatter by, as on a device that wobbles."""
    last_miss: float = 0.0

    @classmethod
    def starting(cls, line: Clock, frame: float, slope_variance: float) -> "DriftFit":
        return cls(Clock(line.lag_at(int(frame)), line.slope, int(frame)), 1.0, 0.0, slope_variance)

    @property
    def ppm(self) -> float | None:
        """None where the delay has moved too erratically for a rate to mean anything."""
        if self.slope_variance > (1e-6 * _UNSURE_PPM) ** 2:
            return None
        return 1e6 * self.line.slope / (1 - self.line.slope)

    def departs_from(self, clock: Clock) -> bool:
        """Whether a clock that stands still is surely wrong."""
        offset = self.line.lag - clock.lag_at(self.line.since)
        sliding = self.line.slope**2 > _SLIDING**2 * self.slope_variance
        sliding = sliding and abs(self.line.slope * self.line.since) > _LEAST_SLIDE
        return sliding or offset**2 > max(_SLIDING**2 * self.lag_variance, 0.1)

    def moved(self, by: float) -> "DriftFit":
        return replace(self, line=self.line.moved(by))

    def anew(self, clock: Clock, timings: list[Timing]) -> "DriftFit":
        """The line through timings of audio that this fit has seen, by Huber's regression."""
        frames, lags, variances = np.array(timings).T
        last = round(frames.max())
        late = lags - [clock.lag_at(frame) for frame in frames]
        span = max(float(np.ptp(frames)), 1.0)
        design = np.array([np.ones(len(frames)), (frames - last) / span])
        # The best timings are no better than the guide, and must not decide alone.
        variances = variances + np.quantile(variances, 0.3)
        prior = np.diag([0, 1 / ((100 * self.slope_variance + 1e-13) * span**2)])
        misses = late / np.sqrt(variances)
        for _ in range(3):
            jitter = max(2.2 * float(np.median(np.square(misses))), 1)
            weights = 1 / (variances * jitter * np.maximum(np.abs(misses) / (2 * jitter**0.5), 1))
            covariance = np.linalg.inv((design * weights) @ design.T + prior)
            line = covariance @ (design * weights) @ late
            misses = (late - line @ design) / np.sqrt(variances)
        (ll, ls), (_, ss) = covariance.tolist()
        lag, slope = clock.lag_at(last) + float(line[0]), clock.slope + float(line[1]) / span
        return DriftFit(Clock(lag, _possible(slope), last), ll, ls / span, ss / span**2, jitter)

    def updated(self, timings: Iterable[Timing], samplerate: int) -> "DriftFit":
        lag, slope, since = self.line.lag, self.line.slope, self.line.since
        ll, ls, ss = self.lag_variance, self.covariance, self.slope_variance
        wander = (1e-6 * _WANDER_PPM) ** 2 / (60 * samplerate)
        jitter, last_miss = self.jitter, self.last_miss
        for timing in timings:
            frames = round(timing.frame) - since
            if frames <= 0:  # it is in the fit already
                continue
            since, lag = since + frames, lag + slope * frames
            ll, ls = max(ll + frames * (2 * ls + frames * ss), 0), ls + frames * ss
            ss += wander * frames
            miss = timing.lag - lag
            # Misses that differ are jitter. Misses that repeat mean that the clock has moved.
            unrest = (miss - last_miss) ** 2 / (2 * (timing.variance + ll / jitter))
            jitter = max(jitter + (min(unrest, 10 * jitter) - jitter) / 8, 1)
            surprise = _SURPRISE**2 * (ll + jitter * timing.variance)
            if miss * last_miss > surprise:
                ll, ls, ss = 2 * ll, 2 * ls, 2 * ss
            expected = (ll + jitter * timing.variance) * max(abs(miss) / math.sqrt(surprise), 1)
            last_miss = miss
            lag, slope = lag + ll / expected * miss, slope + ls / expected * miss
            kept = 1 - ll / expected
            ll, ls, ss = ll * kept, ls * kept, max(ss - ls * ls / expected, 1e-40)
        return DriftFit(Clock(lag, _possible(slope), since), ll, ls, ss, jitter, last_miss)


def _possible(slope: float) -> float:
    return min(max(slope, -2e-6 * MAX_DRIFT_PPM), 2e-6 * MAX_DRIFT_PPM)
