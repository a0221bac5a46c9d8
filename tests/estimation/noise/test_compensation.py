"""Noise on the reference is compensated where it can be proven, and costs nothing where not."""

import numpy as np
import pytest

from bcsm_rt import StreamProcessor
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import ar1, noisy_scenario, random_path
from benchmarks import trials
from benchmarks.trials import identify
from benchmarks.yardsticks import least_squares

from ...scenes import RATE, speech, talk
from ...takes import as_files, miss_db, room, sound, take


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def biased_db(scenario):
    return nmsd_db(least_squares(scenario, len(scenario.truth)), scenario.truth)


@pytest.mark.parametrize("pole", [0, 0.9])
def test_on_noisy_speech_response_and_weights_beat_least_squares(pole):
    scene = talk(10, taps=16, snr_db=10, pole=pole)
    processor = StreamProcessor(16, RATE, delay=0)
    processor.process(scene.reference, scene.observed)
    response = nmsd_db(processor.impulse_response, scene.truth)
    assert response < biased_db(scene) - 15
    assert nmsd_db(processor.weights, scene.truth) < response + 6
    metrics = processor.metrics
    assert metrics.update_ratio <= 0.28
    assert metrics.reference_noise_var == pytest.approx(scene.reference_noise_var, rel=0.15)


def test_that_holds_behind_a_delay_and_drift(rng):
    run = trials.drifting(speech(10), 16, 10, 0, rng)
    assert run.found_ppm == pytest.approx(run.ppm, abs=1)
    assert run.error_db < run.least_squares_db - 8


@pytest.mark.parametrize("kind", ["music", "speech"])
def test_it_costs_nothing_on_an_exact_reference(kind):
    scene = take(sound(kind), room(0.15), snr_db=20)
    untold, told = (
        miss_db(as_files(scene, reference_noise_var=variance).impulse_response, scene)
        for variance in (None, 0)
    )
    assert untold < told + 0.5


@pytest.mark.parametrize(("pole", "taps", "snr"), [(0, 16, np.inf), (0.9, 512, 10)])
def test_it_does_no_harm_on_stationary_references(rng, pole, snr, taps):
    source, path = ar1(3 * RATE, rng, pole), random_path(taps, rng)
    scenario = noisy_scenario(source, path, rng, reference_snr_db=snr)
    metrics = identify(scenario, taps)
    assert metrics.nmsd_db < biased_db(scenario) + 1
    assert metrics.reference_noise_var < max(scenario.reference_noise_var, 1e-3)
    assert metrics.noise_uncertain == (snr == 10)  # 3 s prove only part of it


@pytest.mark.parametrize("told", ["observed_noise_var", "reference_noise_var"])
def test_either_variance_settles_the_stationary_case(rng, told):
    scenario = noisy_scenario(ar1(8 * RATE, rng), random_path(16, rng), rng)
    metrics = identify(scenario, 16, **{told: getattr(scenario, told)})
    assert metrics.nmsd_db < -22
    assert not metrics.noise_uncertain
    assert metrics.reference_noise_var == pytest.approx(scenario.reference_noise_var, rel=0.3)


def test_it_is_independent_of_level():
    scene, results = talk(6, taps=16, snr_db=10), []
    for reference_gain, observed_gain in ((1, 1), (1e-6, 1e4)):
        truth = scene.truth * observed_gain / reference_gain
        processor = StreamProcessor(16, RATE, delay=0, true_response=truth)
        processor.process(reference_gain * scene.reference, observed_gain * scene.observed)
        results.append((processor.metrics.nmsd_db, processor.metrics.attenuation_db))
    assert results[0][0] < biased_db(scene) - 8
    assert np.ptp(results, axis=0).max() < 1


def test_a_long_pause_in_a_noisy_reference_is_not_a_changed_path(rng):
    source = np.concatenate([speech(10), np.zeros(15 * RATE)])
    scenario = noisy_scenario(source, random_path(64, rng), rng, reference_snr_db=15)
    assert identify(scenario, 64).nmsd_db < -18
