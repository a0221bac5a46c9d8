"""The line through the timings, against the line that they were drawn from."""

import numpy as np
import pytest

from bcsm_rt.estimation.delay.drift import DriftFit, Timing
from bcsm_rt.estimation.delay.model import DelayModel

from ..signals import assert_calibrated, both_rates

LAG, SLOPE, SIGMA = 100.3, 50e-6, 0.02
# As a search leaves it: a sample and a ppm or so off.
START = DriftFit(DelayModel(100, SLOPE + 5e-7), 1.0, 0.0, 1e-12)


def timings(rate, rng, jitter=1.0, count=60):
    frames = np.arange(1, count + 1) * rate / 4
    lags = LAG + SLOPE * frames + SIGMA * np.sqrt(jitter) * rng.standard_normal(count)
    return [Timing(frame, lag, SIGMA**2) for frame, lag in zip(frames, lags, strict=True)]


def filtered(drawn, rate):
    """As in a stream, whose first seconds are accumulated again."""
    return START.refitted(START.line, drawn[:12]).updated(drawn[12:], rate)


def refitted(drawn, _):
    return START.refitted(START.line, drawn)


both_fits = pytest.mark.parametrize("fit", [filtered, refitted])


@both_rates
@both_fits
def test_it_is_the_least_squares_line(rate, fit):
    drawn = timings(rate, np.random.default_rng(0))
    frames, lags, _ = np.transpose(drawn)
    (slope, _), covariance = np.polyfit(frames, lags, 1, cov=True)
    found = fit(drawn, rate)
    assert found.line.slope == pytest.approx(slope, abs=0.7 * covariance[0, 0] ** 0.5)
    assert found.ppm == pytest.approx(50, abs=0.2)


@both_rates
@both_fits
@pytest.mark.parametrize("jitter", [1, 25])
def test_its_variances_are_calibrated_even_if_the_timings_own_are_not(rate, fit, jitter):
    rng = np.random.default_rng(1)
    fits = [fit(timings(rate, rng, jitter), rate) for _ in range(60)]
    assert_calibrated([f.line.slope - SLOPE for f in fits], [f.slope_variance for f in fits])
    errors = [f.line.lag - LAG - SLOPE * f.line.since for f in fits]
    assert_calibrated(errors, [f.lag_variance for f in fits])


@both_rates
@both_fits
def test_wild_timings_hardly_move_it(rate, fit):
    drawn = timings(rate, np.random.default_rng(2))
    drawn[40::7] = [each._replace(lag=each.lag + 3) for each in drawn[40::7]]
    assert fit(drawn, rate).ppm == pytest.approx(50, abs=0.2)


@pytest.mark.parametrize(("slope", "is_used"), [(2e-8, False), (2e-7, True)])
def test_the_reference_is_resampled_only_for_a_significant_slope(slope, is_used):
    fit, still = DriftFit(DelayModel(7, slope, 100_000), 1e-4, 0.0, 1e-16), DelayModel(7)
    assert fit.model_after(still) == (fit.line if is_used else still)
