"""The kernel follows what the Kalman filter cannot, and nothing makes the residual louder."""

import numpy as np
import pytest

from bcsm_rt import StreamProcessor
from bcsm_rt.simulate import random_path
from benchmarks import harm, recordings, tracking
from benchmarks.trials import down_db, through

from ...takes import sound

RATE = 16_000


@pytest.mark.parametrize("number", range(4))
def test_a_moving_path_is_followed_as_well_as_by_the_kernel_alone(number):
    _, (auto, plain, off) = tracking.moving_path(np.random.default_rng([0, number]))
    assert auto > plain - 5
    assert auto > off + 5


@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_a_new_path_is_cancelled_within_half_a_second(rate):
    source, rng = sound("noise", 3.5, rate), np.random.default_rng(0)
    old, new = (through(source, random_path(64, rng)) for _ in range(2))
    observed = np.r_[old[: 3 * rate], new[3 * rate :]] + 1e-3 * rng.standard_normal(len(source))
    residual = StreamProcessor(64, rate, delay=0).process(source, observed)[1]
    assert down_db(observed[3 * rate :], residual[3 * rate :]) > 6


def test_the_kernel_cancels_within_its_first_43_ms():
    rate, rng = 48_000, np.random.default_rng(0)
    source = sound("white", 1, rate)[:2048]
    observed = through(source, random_path(16, rng))
    residual = StreamProcessor(16, rate, delay=0).process(source, observed)[1]
    assert down_db(observed[-256:], residual[-256:]) > 30


def test_the_update_ratio_is_high_while_the_path_moves_and_low_once_it_is_known():
    source, rng, ratios = sound("noise", 6, RATE), np.random.default_rng(0), []
    first, second = (through(source, random_path(32, rng)) for _ in range(2))
    for turns in 0, 1:
        angle = 2 * np.pi * turns * np.arange(len(source)) / RATE
        observed = np.cos(angle) * first + np.sin(angle) * second
        processor = StreamProcessor(32, RATE, delay=0)
        processor.process(source, observed + 1e-3 * rng.standard_normal(len(source)))
        ratios.append(processor.metrics.update_ratio)
    assert ratios[0] < 0.25 < ratios[1]


@pytest.mark.parametrize("number", range(12))
def test_a_random_scene_comes_out_no_louder(number):
    outcome = harm.judged((0, number))
    assert outcome.louder_db < 1
    assert outcome.voice_db is None or outcome.voice_db > 25


def test_a_noise_variance_that_is_far_too_high_makes_nothing_run_away():
    source = sound("speech", 10, RATE)
    observed = through(source, random_path(64, np.random.default_rng(0))) + 1e-4 * sound(
        "white", 10, RATE
    )
    processor = StreamProcessor(256, RATE, delay=0, reference_noise_var=source.var())
    residual = processor.process(source, observed)[1]
    assert harm.excess_db(observed, residual, RATE).max() < 1
    tracker = processor._supervisor.native.export_tracker()
    own, solved = (
        np.linalg.norm(tracker[f"kalman.{name}"]) for name in ("weights", "solved_spectra")
    )
    assert own < 4 * solved


@pytest.mark.parametrize("name", ["ears", "hammer", "noise_rec_one, 4 to 3"])
def test_one_real_sensor_as_the_reference_for_another_does_no_harm(data, name):
    reference, observed, rate = recordings.every_pair()[name]()
    residual = harm.residual_of(reference, observed, rate, None, as_file=False)
    assert harm.excess_db(observed, residual, rate).max() < 1
    assert np.abs(residual).max() < 2 * np.abs(observed).max()
