"""Distortion before and after the path, against the share that was put in."""

import numpy as np
import pytest

from bcsm_rt.estimation.diagnostics.distortion import distortion_share

from ...takes import RATE, as_stream, codes, measured, room, sound, take
from ..signals import both_rates, coloured, decaying_path, residual_of, through


def share_of(rate, make):
    """What is found, and the true share of the residual under the best gain on the path."""
    rng = np.random.default_rng(0)
    x, path = coloured(2 * rate, rng, 0.8), decaying_path(200, rng)
    echo, d = through(x, path), make(x, path, rng)
    gain = d @ echo / (echo @ echo)
    return distortion_share(residual_of(x, d, gain * path, rate)), np.var(d - gain * echo) / d.var()


@both_rates
@pytest.mark.parametrize(
    "make",
    [
        lambda x, path, _: through(np.clip(x, -1, 1), path),
        lambda x, path, _: np.tanh(2 * through(x, path)),
        lambda x, path, _: through(x + 0.15 * x**2, path),
    ],
    ids=["loudspeaker", "microphone", "even"],
)
def test_it_has_its_share(rate, make):
    found, true = share_of(rate, make)
    assert found == pytest.approx(true, rel=0.1)


@both_rates
@pytest.mark.parametrize(
    "make",
    [
        lambda x, path, rng: through(x, path) + 0.3 * coloured(len(x), rng),
        lambda x, path, rng: through(x + 0.3 * coloured(len(x), rng), path),
        lambda x, path, _: through(x, path) * 1.5 ** np.sin(np.linspace(0, 12, len(x))),
    ],
    ids=["noise", "a second source", "a moving gain"],
)
def test_other_residuals_are_none(rate, make):
    assert share_of(rate, make)[0] is None


def overdriven(kind):
    scene = take(sound(kind, 8), room(0.02), snr_db=50)
    scene.observed[:] = 0.1 * np.tanh(3 * scene.observed / scene.observed.std())
    return scene


@pytest.mark.parametrize("kind", ["noise", "speech", "music"])
def test_an_overdriven_recording_is_distorted(kind):
    scene = overdriven(kind)
    found = measured(scene.reference, scene.observed)
    assert codes(found) == ["distorted"]
    # The harmonics of a few held notes can be fitted by more taps.
    assert len(found.impulse_response) < (0.6 if kind == "music" else 0.1) * RATE


def test_an_overdriven_stream_is_distorted():
    assert codes(as_stream(overdriven("noise"), 512)[0].measurement) == ["distorted"]
