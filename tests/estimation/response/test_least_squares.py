"""The response against dense least squares on the same samples."""

import numpy as np
import pytest
from scipy import linalg, signal

from bcsm_rt import StreamProcessor
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import ar1, noisy_scenario
from benchmarks.scenes import told

from ...takes import RATE, as_files, measured, miss_db, room, short_path, sound, stereo_take, take

TAPS = 100


def problem(references, frames):
    """Reference, observed signal, truth, and the matrix of the convolution. The reference sounds
    from its first sample to its last, so the echo of its end is never heard."""
    rng = np.random.default_rng(0)
    x = 0.05 * np.column_stack([ar1(frames, rng, 0.7) for _ in range(references)])
    x[:, 1:] += 0.5 * x[:, :1]
    truth = np.column_stack([short_path(TAPS, seed) for seed in range(references)])
    matrix = np.hstack([linalg.toeplitz(column, np.zeros(TAPS)) for column in x.T])
    return x, matrix @ truth.T.ravel() + 1e-4 * rng.standard_normal(frames), truth, matrix


def from_stream(x, d):
    processor = StreamProcessor(TAPS, RATE, delay=0, references=x.shape[1])
    processor.process(x, d)
    return processor.impulse_response


def from_files(x, d):
    return measured(x, d, taps=TAPS, delay=0).impulse_response


@pytest.mark.parametrize(("frames", "solve"), [(3001, from_stream), (12_345, from_files)])
@pytest.mark.parametrize("references", [1, 2])
def test_it_is_exact_least_squares_ends_included(references, frames, solve):
    x, d, truth, matrix = problem(references, frames)
    exact = np.linalg.lstsq(matrix, d, rcond=None)[0].reshape(references, TAPS).T
    found = solve(x, d).reshape(TAPS, references)
    assert nmsd_db(found, truth) < nmsd_db(exact, truth) + 1
    assert nmsd_db(found, exact) < nmsd_db(exact, truth) - 6


def test_the_ends_of_that_problem_matter():
    x, d, truth, matrix = problem(1, 3001)
    lags = signal.correlate(x[:, 0], x[:, 0])[len(x) - 1 :][:TAPS]
    windowed = linalg.solve_toeplitz(lags, matrix.T @ d)
    exact = np.linalg.lstsq(matrix, d, rcond=None)[0]
    assert nmsd_db(windowed, truth[:, 0]) > nmsd_db(exact, truth[:, 0]) + 10


@pytest.mark.parametrize("kind", ["music", "unpadded sweep"])
def test_a_room_is_within_3_db_of_least_squares_that_is_told_everything(kind):
    scene = take(sound(kind, 8), room(0.3), offset_seconds=0.3)
    assert miss_db(as_files(scene).impulse_response, scene) < miss_db(told(scene), scene) + 3


def test_so_are_two_rooms_on_another_clock():
    scene = stereo_take(6, offset_seconds=0.3, ppm=-90)
    assert miss_db(as_files(scene).impulse_response, scene) < miss_db(told(scene), scene) + 3


def test_a_steady_stream_keeps_improving():
    """Eight times the audio is worth 9 dB."""
    rate, path = 4_000, short_path()
    source, errors = sound("speech", 48, rate), np.zeros(8)
    for rng in map(np.random.default_rng, range(4)):  # one draw of the noise scatters by 3 dB
        scene = noisy_scenario(source, path, rng, reference_snr_db=np.inf)
        processor = StreamProcessor(64, rate, delay=0)
        for number, block in enumerate(np.split(np.arange(len(source)), 8)):
            processor.process(scene.reference[block], scene.observed[block])
            errors[number] += nmsd_db(processor.impulse_response, path) / 4
    assert errors[-1] < errors[0] - 6
    assert (errors - np.minimum.accumulate(errors)).max() < 3
