"""A jump's size and time, against a cut in the observed signal."""

import numpy as np
import pytest

from bcsm_rt.estimation.delay.jumps import find_jump
from bcsm_rt.estimation.delay.model import DelayModel

from ..signals import audio_of, both_rates, coloured, decaying_path, through

LAG = 2000


def found_in(rate, after):
    """`after` makes the last 0.3 s of the observed signal from the echo. The alarm comes late."""
    rng, at = np.random.default_rng(0), rate
    x, path = coloured(13 * rate // 10, rng, 0.9), decaying_path(200, rng)
    d = through(np.pad(x, (LAG, 0))[: len(x)], path)
    d[at:] = after(d)[at:]
    audio = audio_of(x, d + 0.1 * coloured(len(x), rng))
    return find_jump(audio, at + rate // 20, DelayModel(LAG), path[None], range(2 * rate), rate)


@both_rates
@pytest.mark.parametrize("samples", [-1024, -2, 7, 5000])
def test_the_size_is_exact_and_the_time_within_a_millisecond(rate, samples):
    jump = found_in(rate, lambda echo: np.roll(echo, samples))
    assert jump.samples == samples
    assert jump.frame == pytest.approx(rate, abs=rate / 1000)


@both_rates
@pytest.mark.parametrize("factor", [1, 0, 0.3], ids=["no change", "a mute", "a step in gain"])
def test_other_things_are_no_jump(rate, factor):
    assert found_in(rate, lambda echo: factor * echo) is None
