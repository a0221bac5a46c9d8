"""Bursts of noise over a sweep, against the power that they were given."""

import numpy as np
import pytest

from benchmarks import sounds

from ..signals import both_rates, coloured, db, decaying_path, residual_of, through


def disturbance_in(rate, x, extra, path, taps):
    d = through(x, path) + extra + 1e-4 * coloured(len(x), np.random.default_rng(1))
    return residual_of(x, d, path[:taps], rate)


@both_rates
def test_bursts_have_their_times_and_their_power(rate):
    rng, x = np.random.default_rng(0), sounds.sweep(3.5, rate, 0.5)
    is_on = np.arange(len(x)) // (rate // 4) % 3 == 1
    bursts = 0.02 * coloured(len(x), rng) * is_on
    residual = disturbance_in(rate, x, bursts, decaying_path(200, rng), 200)
    drawn = residual.drawn_disturbance(rng) * residual.take.d_unit
    assert db(drawn.var() / bursts.var()) == pytest.approx(0, abs=1.5)
    assert drawn[~is_on].var() < 0.1 * drawn[is_on].var()


@both_rates
def test_a_missing_tail_and_harmonics_are_none(rate):
    rng, x = np.random.default_rng(0), sounds.sweep(3, rate, 1)
    harmonics = through(0.1 * x.std() * (x / x.std()) ** 3, decaying_path(rate // 10, rng))
    assert not disturbance_in(rate, x, 0, decaying_path(rate, rng, 60), rate // 20).disturbance
    assert not disturbance_in(rate, x, harmonics, decaying_path(200, rng), 200).disturbance
