"""Clock drift, followed: a straight line through the lags that `timing.py` measures.

    lag(n) = lag + slope·(n − since)

New timings update the line by a Kalman filter with the state (lag, slope), whose slope takes a
slow random walk. Audio that is accumulated again is fitted afresh by Huber's robust regression.
Both scale the timings' stated variances by the `jitter` that they show.
Tested in tests/estimation/delay/test_drift.py.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...limits import MAX_DRIFT_PPM
from .model import DelayModel

_WANDER_PPM = 0.002  # in a root minute: how one crystal's rate moves against another's
KNOWN_PPM = 1.0  # the standard error under which a drift is reported
_SIGNIFICANT_SIGMAS = 5.0  # it is tested after every block, so chance must be rare
_LEAST_SLIDE = 1e-3  # samples; less may be the fit's own bias, and costs under −60 dB
_LEAST_OFFSET_SQUARED = 0.1  # samples²; the weights can absorb a smaller constant offset
_FILTER_SIGMAS, _REGRESSION_SIGMAS = 3.0, 2.0  # Huber's thresholds
_JITTER_MEMORY = 8  # timings
_MOST_JITTER_STEP = 10  # times the jitter so far, so that one wild timing cannot set it
_VARIANCE_FLOOR_QUANTILE = 0.3  # added to each variance: no timing is better than the weights are
_PRIOR_WIDENING = 100  # of the slope's variance in a refit, since that came from the same audio
_CHI2_MEAN_OVER_MEDIAN = 2.2  # with one degree of freedom
_REWEIGHTINGS = 3  # enough, since the fit starts near the line


class Timing(NamedTuple):
    """The lag of the first tap as measured around one frame, and its variance in samples²."""

    frame: float
    lag: float
    variance: float


@dataclass(frozen=True)
class DriftFit:
    """The line, and the covariance of its lag and slope at frame `line.since`."""

    line: DelayModel
    lag_variance: float
    covariance: float
    slope_variance: float
    jitter: float = 1.0  # the timings' true variance over their stated one
    last_innovation: float = 0.0

    @property
    def ppm(self) -> float | None:
        """How much faster the observed signal's clock runs; None until that is known."""
        if self.slope_variance > (1e-6 * KNOWN_PPM) ** 2:
            return None
        return 1e6 * self.line.slope / (1 - self.line.slope)

    def model_after(self, model: DelayModel) -> DelayModel:
        """The delay model to use next. It has no slope unless that is significant, since
        resampling the reference costs time and the top of the band."""
        line, sigmas = self.line, _SIGNIFICANT_SIGMAS
        if model.slope:  # one that is in use stays down to one σ, unless the clock is erratic
            is_chance = line.slope**2 < self.slope_variance * (sigmas**2 if self.ppm is None else 1)
            return replace(line, slope=0.0) if is_chance else line
        is_sliding = line.slope**2 > sigmas**2 * self.slope_variance
        is_sliding = is_sliding and abs(line.slope * line.since) > _LEAST_SLIDE
        offset = line.lag - model.lag_at(line.since)
        is_offset = offset**2 > max(sigmas**2 * self.lag_variance, _LEAST_OFFSET_SQUARED)
        return line if is_sliding or is_offset else model

    def moved(self, by: float) -> "DriftFit":
        return replace(self, line=self.line.moved(by))

    def refitted(self, model: DelayModel, timings: list[Timing]) -> "DriftFit":
        """The line through timings of audio that this fit has seen, measured against `model`."""
        frames, lags, variances = np.array(timings).T
        last, span = round(frames.max()), max(float(np.ptp(frames)), 1.0)
        errors = lags - [model.lag_at(frame) for frame in frames]
        design = np.array([np.ones(len(frames)), (frames - last) / span])
        variances = variances + np.quantile(variances, _VARIANCE_FLOOR_QUANTILE)
        prior = np.diag([0, 1 / ((_PRIOR_WIDENING * self.slope_variance + 1e-13) * span**2)])
        scores = errors / np.sqrt(variances)
        for _ in range(_REWEIGHTINGS):
            jitter = max(_CHI2_MEAN_OVER_MEDIAN * float(np.median(np.square(scores))), 1)
            huber = np.maximum(np.abs(scores) / (_REGRESSION_SIGMAS * jitter**0.5), 1)
            weighted = design * (1 / (variances * jitter * huber))
            covariance = np.linalg.inv(weighted @ design.T + prior)
            step = covariance @ weighted @ errors
            scores = (errors - step @ design) / np.sqrt(variances)
        (ll, ls), (_, ss) = covariance.tolist()
        lag, slope = model.lag_at(last) + float(step[0]), model.slope + float(step[1]) / span
        return DriftFit(_line(lag, slope, last), ll, ls / span, ss / span**2, jitter)

    def updated(self, timings: Iterable[Timing], samplerate: int) -> "DriftFit":
        """With the timings that come after its last one."""
        lag, slope, since = self.line.lag, self.line.slope, self.line.since
        ll, ls, ss = self.lag_variance, self.covariance, self.slope_variance
        process_noise = (1e-6 * _WANDER_PPM) ** 2 / (60 * samplerate)
        jitter, last = self.jitter, self.last_innovation
        for timing in timings:
            if (frames := round(timing.frame) - since) <= 0:
                continue
            since, lag = since + frames, lag + slope * frames
            ll, ls = max(ll + frames * (2 * ls + frames * ss), 0), ls + frames * ss
            ss += process_noise * frames
            innovation = timing.lag - lag
            # Innovations that differ are jitter. Large ones that repeat mean the line has moved.
            shown = (innovation - last) ** 2 / (2 * (timing.variance + ll / jitter))
            shown = min(shown, _MOST_JITTER_STEP * jitter)
            jitter = max(jitter + (shown - jitter) / _JITTER_MEMORY, 1)
            threshold = _FILTER_SIGMAS**2 * (ll + jitter * timing.variance)
            if innovation * last > threshold:
                ll, ls, ss = 2 * ll, 2 * ls, 2 * ss
            huber, last = max(abs(innovation) / math.sqrt(threshold), 1), innovation
            variance = (ll + jitter * timing.variance) * huber
            lag, slope = lag + ll / variance * innovation, slope + ls / variance * innovation
            kept = 1 - ll / variance
            ll, ls, ss = ll * kept, ls * kept, max(ss - ls * ls / variance, 1e-40)
        return DriftFit(_line(lag, slope, since), ll, ls, ss, jitter, last)


def _line(lag: float, slope: float, since: int) -> DelayModel:
    """With the slope held to twice the stated limit, which the filter's buffers allow for."""
    return DelayModel(lag, min(max(slope, -2e-6 * MAX_DRIFT_PPM), 2e-6 * MAX_DRIFT_PPM), since)
