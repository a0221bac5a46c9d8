"""The interpolator, against signals that are known between their samples."""

import numpy as np
import pytest

from bcsm_rt.estimation.delay.model import DelayModel
from bcsm_rt.estimation.dsp.audio import Audio
from bcsm_rt.estimation.dsp.fractional_delay import delayed
from benchmarks.trials import down_db


def tones(time):
    """Forty of them, up to 90% of the band."""
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, 40)
    return np.cos(np.outer(time, np.linspace(0.01, 0.9, 40) * np.pi) + phases).sum(axis=1)


def audio(first=0):
    return Audio.of(np.float32([tones(np.arange(6000)), np.zeros(6000)]), first)


@pytest.mark.parametrize("first", [0, 10**10], ids=["at the start", "days later"])
@pytest.mark.parametrize(("lag", "slope"), [(0.5, 0), (-17.25, 0), (100, 5e-4), (33.3, -5e-4)])
def test_the_reference_is_resampled_as_an_exact_resampler_would(lag, slope, first):
    frames = np.arange(500, 5500)
    found = DelayModel(lag, slope, first).aligned(audio(first), first + 500, first + 5500)[0]
    exact = tones(frames - lag - slope * frames)
    assert down_db(exact, found - exact) > 75


def test_a_whole_lag_changes_no_bit():
    np.testing.assert_array_equal(
        DelayModel(7).aligned(audio(), 50, 900), audio().references(43, 893)
    )


@pytest.mark.parametrize(
    "model",
    [DelayModel(0), DelayModel(-40), DelayModel(3.5), DelayModel(-2.5, 1e-4), DelayModel(50.5)],
)
def test_nothing_is_read_beyond_the_look_ahead(model):
    whole, frame = audio(), 3000
    so_far = Audio.of(whole.read(0, frame + 1 + model.look_ahead(frame)))
    np.testing.assert_array_equal(*(model.aligned(a, 2000, frame + 1) for a in (whole, so_far)))


@pytest.mark.parametrize("gain", [1e-60, 1, 1e60])
@pytest.mark.parametrize(("by", "slope"), [(-20.7, 0), (-3, 0), (0.5, 5e-4), (12, -5e-4)])
def test_a_path_is_delayed_by_any_fraction_at_any_level(by, slope, gain):
    def pulse(time):
        return np.exp(-(((time - 60) / 6) ** 2)) * np.cos(1.5 * time)

    found = delayed(gain * pulse(np.arange(128))[None], by, slope, 140)[0]
    exact = pulse((np.arange(140) - by) / (1 - slope)) / (1 - slope)
    np.testing.assert_allclose(found / gain, exact, atol=2e-4)
