"""Inputs for one estimator at a time, made with NumPy and SciPy alone."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt.config import make_config
from bcsm_rt.estimation.delay.model import DelayModel
from bcsm_rt.estimation.dsp.audio import Audio
from bcsm_rt.estimation.dsp.stft import stft_for
from bcsm_rt.estimation.dsp.take import Take
from bcsm_rt.estimation.noise.observed import ObservedNoise
from bcsm_rt.estimation.recording.fit import TakeFit
from bcsm_rt.estimation.residual.exposure import Exposure
from bcsm_rt.estimation.residual.take import TakeResidual
from bcsm_rt.estimation.response.accumulate import accumulate
from bcsm_rt.estimation.response.solved import SolvedWeights

both_rates = pytest.mark.parametrize("rate", [16_000, 48_000])


def decaying_path(taps, rng, decay_db=40):
    """Gaussian taps under an exponential, with a norm of 1."""
    path = rng.standard_normal(taps) * 10 ** (-decay_db / 20 * np.arange(taps) / taps)
    return path / np.linalg.norm(path)


def coloured(frames, rng, pole=0.0):
    """Noise of variance 1, with one pole."""
    return signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(frames))


def coloured_psd(pole, bins):
    return (1 - pole**2) / np.abs(1 - pole * np.exp(-1j * np.linspace(0, np.pi, bins))) ** 2


def through(x, path):
    return signal.oaconvolve(x, path)[: len(x)]


def audio_of(*rows):
    return Audio.of(np.float32(rows))


def block_of(x, d, taps, rate, weights=None, noise=None, reference_psd=0.0):
    """All of the signals as one block, which starts a stride early so that no frame is faded."""
    stft, x = stft_for(rate), np.atleast_2d(x)
    excerpt = DelayModel().excerpt(audio_of(*x, d), -stft.stride, len(d), taps)
    solved = None if weights is None else SolvedWeights.given(np.atleast_2d(weights), stft)
    psd, noise = (
        np.full((len(x), stft.bins), reference_psd),
        noise or ObservedNoise.empty(stft.bins),
    )
    return accumulate(excerpt, -(-len(d) // stft.stride) + 1, solved, psd, noise, stft)


def db(ratio):
    return 10 * np.log10(ratio)


def assert_calibrated(errors, variances, within=1.6):
    """The errors' RMS must be within this factor of the stated standard error."""
    scatter = np.sqrt(np.mean(np.square(errors) / variances))
    assert 1 / within < scatter < within


def residual_of(x, d, weights, rate, robust=False):
    """What these weights, from lag 0, leave of a whole take."""
    excerpt = DelayModel().excerpt(audio_of(x, d), 0, len(d), len(weights))
    return TakeResidual(Exposure(Take(excerpt, stft_for(rate))), weights[None], robust=robust)


def fitted(x, d, rate, peak=0, **options):
    config = make_config(rate, taps="auto", **options)
    return TakeFit(config, audio_of(x, d), range(len(d)), DelayModel(peak), least_nmsd=0)
