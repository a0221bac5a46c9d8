"""Denoising, the span of a decay and its missing tail, against exponential decays."""

import numpy as np
import pytest

from bcsm_rt.estimation.delay.model import DelayModel
from bcsm_rt.estimation.dsp.stft import stft_for
from bcsm_rt.estimation.response.decay import Decay, analyse_decay
from bcsm_rt.estimation.response.error import _confirmed
from bcsm_rt.estimation.response.undermodelling import find_missing_tail

from ..signals import audio_of, both_rates, coloured, db, decaying_path, through

LEAD = 500


def analysed(rate, seconds, nmsd_db):
    """This much of a room that decays by 60 dB in 0.2 s, with white noise on its taps."""
    rng, taps = np.random.default_rng(0), round(seconds * rate)
    truth = np.pad(decaying_path(rate, rng, 300), (LEAD, 0))
    variance = 10 ** (nmsd_db / 10)
    noisy = truth[:taps] + np.sqrt(variance / taps) * rng.standard_normal(taps)
    frequencies = stft_for(rate).fine_size(2 * taps) // 2 + 1
    return analyse_decay(noisy[None], np.full((1, frequencies), variance), 1, True), truth


@both_rates
def test_noise_after_the_decay_is_faded_and_the_rest_is_counted(rate):
    decay, truth = analysed(rate, 0.8, -25)
    error = np.sum((decay.weights[0] - truth[: decay.weights.shape[1]]) ** 2)
    assert db(error) < -25 - 5
    assert db(decay.noise_kept.mean()) - 25 == pytest.approx(db(error), abs=2)
    assert not decay.cut_off.any()


@both_rates
@pytest.mark.parametrize("nmsd_db", [-25, -50])
def test_the_span_ends_about_where_the_decay_meets_the_noise(rate, nmsd_db):
    decay, truth = analysed(rate, 0.5, nmsd_db)
    assert LEAD - 0.02 * rate < decay.start <= LEAD
    assert nmsd_db - 25 < db(np.sum(truth[decay.end :] ** 2)) < nmsd_db - 5


@both_rates
def test_a_tail_that_is_cut_off_is_extrapolated(rate):
    decay, truth = analysed(rate, 0.1, -60)
    taps = decay.weights.shape[1]
    assert db(decay.cut_off.mean()) == pytest.approx(db(np.sum(truth[taps:] ** 2)), abs=3)
    assert decay.end > 1.5 * taps


@both_rates
def test_each_band_is_faded_by_its_own_decay(rate):
    rng, taps = np.random.default_rng(2), rate // 2
    is_low = np.arange(taps + 1) < taps // 8
    slow, quick = (np.fft.rfft(decaying_path(taps, rng, decay), 2 * taps) for decay in (30, 600))
    truth = np.fft.irfft(np.where(is_low, slow, quick))[:taps]
    noisy = truth + np.sqrt(1e-3 / taps) * rng.standard_normal(taps)
    variance = np.full((1, stft_for(rate).fine_size(2 * taps) // 2 + 1), 1e-3)
    error = (
        np.abs(np.fft.rfft(analyse_decay(noisy[None], variance, 1, True).weights[0] - truth)) ** 2
    )
    assert db(error[: taps // 32].mean()) == pytest.approx(-30, abs=1.5)
    assert db(error[taps // 4 :].mean()) < -37


def missing_tail(rate, echo):
    """The weights lack a reflection of this size, and the noise has a variance of 0.01."""
    rng, taps = np.random.default_rng(1), rate // 50
    x, path = coloured(3 * rate, rng, 0.5), np.pad(decaying_path(taps, rng), (0, 3 * taps))
    path[3 * taps] = echo
    audio = audio_of(x, through(x, path) + 0.1 * coloured(len(x), rng, 0.5))
    excerpt, stft = DelayModel().excerpt(audio, rate // 2, len(x), taps), stft_for(rate)
    return find_missing_tail(excerpt, path[None, :taps], np.zeros((1, stft.bins)), stft), taps


@both_rates
def test_the_residual_shows_the_share_and_the_lag_of_a_missing_echo(rate):
    tail, taps = missing_tail(rate, 0.1)
    assert tail.found == pytest.approx(0.5, abs=0.07)
    assert tail.end == pytest.approx(3 * taps, abs=2)
    assert tail.at_most < 0.01
    assert 0.1**2 * tail.share_per_power.sum() == pytest.approx(0.5, abs=0.07)


@both_rates
def test_it_shows_nothing_if_nothing_is_missing(rate):
    assert missing_tail(rate, 0)[0].found == 0


@both_rates
def test_a_burst_that_resembles_the_reference_is_no_tail(rate):
    rng, taps = np.random.default_rng(1), rate // 50
    x, path = coloured(3 * rate, rng, 0.5), decaying_path(taps, rng)
    d = through(x, path) + 0.01 * coloured(len(x), rng)
    burst = slice(2 * rate, 2 * rate + rate // 2)  # as when a talker holds the same note
    d[burst] += np.roll(x, 3 * taps)[burst]
    excerpt = DelayModel().excerpt(audio_of(x, d), rate // 2, len(x), taps)
    stft = stft_for(rate)
    assert find_missing_tail(excerpt, path[None], np.zeros((1, stft.bins)), stft).found == 0


def test_a_tail_that_the_residual_shows_stays_though_far_more_was_extrapolated():
    stft, (tail, taps) = stft_for(16_000), missing_tail(16_000, 0.1)
    huge = np.ones((1, stft.bins))  # a hundred times the missing echo's power
    decay = Decay(np.zeros((1, taps)), huge, huge, 0, 50 * taps, huge)
    confirmed = _confirmed(decay, tail, huge, stft)
    assert 3 * taps < confirmed.end < 10 * taps
    assert 0.1**2 < confirmed.cut_off.mean() < 4 * 0.1**2
