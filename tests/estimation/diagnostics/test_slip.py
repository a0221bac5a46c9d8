"""A delay that jumps within a take, and changes that are no jump."""

import numpy as np
import pytest

from bcsm_rt.estimation.diagnostics.slip import find_slip

from ...takes import RATE, codes, measured, sound, take
from ..signals import both_rates, coloured, decaying_path, residual_of, through


def another(path):
    return decaying_path(len(path), np.random.default_rng(1))


def slip_to(rate, later):
    """In the last quarter the path is `later` of what it was. The weights are the mean."""
    rng = np.random.default_rng(0)
    x, path = coloured(4 * rate, rng, 0.5), np.pad(decaying_path(200, rng), 50)
    d = np.where(np.arange(len(x)) < 3 * rate, through(x, path), through(x, later(path)))
    weights = (3 * path + later(path)) / 4
    return find_slip(residual_of(x, d + 0.03 * coloured(len(x), rng), weights, rate))


@both_rates
@pytest.mark.parametrize("samples", [-40, 7])
def test_a_jump_has_its_time_and_its_size(rate, samples):
    slip = slip_to(rate, lambda path: np.roll(path, samples))
    assert slip.samples == samples
    assert 3 * rate in slip.frames


@both_rates
@pytest.mark.parametrize("later", [np.copy, another, lambda path: 2 * path])
def test_the_same_path_another_and_a_gain_are_no_jump(rate, later):
    assert slip_to(rate, later) is None


def test_samples_lost_between_sweeps_are_a_dropout():
    scene = take(sound("repeated sweep", 9), snr_db=40)
    found = measured(scene.reference, np.delete(scene.observed, np.s_[6 * RATE : 6 * RATE + 32]))
    assert codes(found) == ["dropout"]


@both_rates
def test_a_codec_that_ends_the_take_early_is_no_jump(rate):
    rng = np.random.default_rng(0)
    x, path = coloured(2 * rate, rng, 0.99), np.hanning(40) / 20
    x[-600:] += 3
    d = through(x, path) + 0.1 * coloured(len(x), rng, 0.999)
    d[-512:] = 0
    assert find_slip(residual_of(x, d, path, rate)) is None
