"""What a convolver would play of the bands that were not measured."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt import StreamProcessor
from bcsm_rt.estimation.response.cleaning import without_harmonics
from bcsm_rt.estimation.response.response import Response
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import noisy_scenario

from ...scenes import speech
from ...takes import RATE, as_files, as_stream, sound, take
from ..signals import db, decaying_path


@pytest.mark.parametrize(
    "measured", [as_files, lambda scene: as_stream(scene, 1024)[0].measurement]
)
def test_a_woofer_measured_with_dull_music_has_no_hiss(measured):
    dull = signal.sosfilt(signal.butter(4, 500, fs=RATE, output="sos"), sound("music", 8))
    path = signal.sosfilt(
        signal.butter(2, [100, 300], "band", fs=RATE, output="sos"), np.eye(1, 600)[0]
    )
    found = measured(take(dull, path, snr_db=15))
    power = np.abs(np.fft.rfft(found.impulse_response, RATE)) ** 2
    assert found.valid_band_hz[1] > 300
    assert power[1500:].sum() < 1e-3 * power.sum()


@pytest.mark.parametrize(("gain", "is_kept"), [(0.003, False), (0.2, True)])
def test_ahead_of_a_swept_path_a_harmonic_is_faded_and_an_earlier_arrival_kept(gain, is_kept):
    rng, weights = np.random.default_rng(0), np.zeros(16_000)
    weights[12_000:] = decaying_path(4_000, rng)
    weights[4_000:4_500] = gain * np.abs(weights).max() * rng.standard_normal(500)
    weights += 1e-6 * rng.standard_normal(len(weights))
    (left,) = without_harmonics(Response(weights[None], *[None] * 4, 0, 16_000, 0, 0, 0)).weights
    kept = db(np.sum(left[:8_000] ** 2) / np.sum(weights[:8_000] ** 2))
    assert kept > -0.1 if is_kept else kept < -30
    assert np.array_equal(left[10_000:], weights[10_000:])


def test_a_room_that_the_taps_cut_short_keeps_its_top_under_a_noisy_reference():
    rng, taps = np.random.default_rng(0), 1024
    path = rng.standard_normal(taps) / np.sqrt(taps)  # it does not decay at all
    scenario = noisy_scenario(speech(12), path, rng, reference_snr_db=10)
    processor = StreamProcessor(taps, 16_000, delay=0)
    processor.process(scenario.reference, scenario.observed)
    assert nmsd_db(processor.impulse_response, path) < nmsd_db(processor.weights, path) + 3
