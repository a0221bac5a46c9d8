"""Taps before lag 0, against a causal path whose top band is missing."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt.estimation.recording.causality import made_causal
from bcsm_rt.estimation.response.response import Response, band_bins, band_sums

from ...takes import as_files, miss_db, room, sound, take
from ..signals import both_rates, db, decaying_path

ZERO, SIZE = 300, 1 << 16


def by_band(weights, rate):
    return band_sums(np.abs(np.fft.rfft(weights, SIZE))[None] ** 2, band_bins(rate, SIZE))


def without_top(path, rate):
    """Its error is the top of the band, and 80 dB down elsewhere."""
    weights = signal.fftconvolve(path, signal.firwin(201, 0.9, window=("kaiser", 9)), "same")
    power = by_band(path, rate)
    error = by_band(weights - path, rate) + 1e-8 * power
    return Response(weights[None], power, error, 0 * power, 0 * power, 200, 800, 1e3, 1, 0)


@both_rates
def test_ringing_is_removed_with_far_less_harm_than_by_a_cut(rate):
    path = np.pad(decaying_path(300, np.random.default_rng(0)), (ZERO, 400))
    response = without_top(path, rate)
    (causal,) = made_causal(response, ZERO, rate).weights
    cut = response.weights[0] * (np.arange(len(path)) >= ZERO)
    assert not causal[:ZERO].any()
    own, plain = (by_band(each - path, rate)[0, :-3].sum() for each in (causal, cut))
    assert db(own / plain) < -15


@both_rates
def test_an_arrival_before_lag_0_is_kept(rate):
    path = np.pad(decaying_path(300, np.random.default_rng(0)), (ZERO, 400))
    path[ZERO - 40] = 0.02
    assert made_causal(without_top(path, rate), ZERO, rate) is None


@pytest.mark.parametrize("seed", [1, 3])
def test_speech_at_a_high_rate_keeps_its_band_with_the_direct_sound_at_lag_1(seed):
    rate = 48_000
    path = room(0.1, rate, seed)
    path = path[np.abs(path).argmax() - 1 :]
    scene = take(sound("speech", 3, rate, seed), path, rate, seed, offset_seconds=0, snr_db=45)
    found = as_files(scene)
    assert found.delay == 0
    assert miss_db(found.impulse_response, scene, (100, 7000)) < -47
