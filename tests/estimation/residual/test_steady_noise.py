"""The reference's noise on steady sound: found where it was added, and nowhere else."""

import shutil

import numpy as np
import pytest
import soxr
from scipy import linalg, signal

from bcsm_rt import StreamProcessor
from bcsm_rt.estimation.residual.steady_noise import steady_noise
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import ar1, noisy_scenario, random_path
from benchmarks.wide_scenes import through_aac
from benchmarks.yardsticks import least_squares

from ...takes import RATE, as_files, miss_db, room, sound, take
from ..signals import both_rates, coloured, coloured_psd, db, decaying_path, residual_of, through

TAPS = 128


def found_in(x, d, rate):
    """From the residual of plain least squares."""
    auto, cross = (signal.fftconvolve(each, x[::-1])[len(x) - 1 :][:TAPS] for each in (x, d))
    return steady_noise(residual_of(x, d, linalg.solve_toeplitz(auto, cross), rate))


def scene(rate, seconds=4):
    rng = np.random.default_rng(0)
    source, hiss = coloured(seconds * rate, rng, 0.5), 0.01 * coloured(seconds * rate, rng)
    return source, decaying_path(TAPS, rng), hiss, rng


@both_rates
@pytest.mark.parametrize("pole", [0, 0.7])
def test_it_finds_the_spectrum_that_was_added(rate, pole):
    source, path, hiss, rng = scene(rate)
    noise = found_in(
        source + 0.3 * coloured(len(source), rng, pole), through(source, path) + hiss, rate
    )
    truth = 0.09 * coloured_psd(pole, noise.psd.shape[1])
    assert np.abs(db(noise.psd / truth))[:, 4:].max() < 0.7
    assert noise.trust.mean() > 0.9


@both_rates
@pytest.mark.parametrize("mimic", ["nothing", "second source", "distortion", "codec", "drift"])
def test_what_only_looks_like_it_is_not_trusted(rate, mimic):
    if mimic == "codec" and not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    source, path, hiss, rng = scene(rate)
    played = {
        "distortion": lambda: np.tanh(source),
        "codec": lambda: through_aac(source, rate),
        "drift": lambda: source + np.linspace(-0.3, 0.3, len(source)) * np.gradient(source),
    }.get(mimic, lambda: source)()
    if mimic == "second source":
        hiss += 0.3 * through(coloured(len(source), rng), decaying_path(TAPS, rng))
    assert not found_in(source, through(played, path) + hiss, rate).trust.any()


def test_a_stream_beats_least_squares_on_the_papers_experiment():
    gains = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        scenario = noisy_scenario(ar1(20_000, rng), random_path(16, rng), rng)
        processor = StreamProcessor(16, 16_000, delay=0)
        processor.process(scenario.reference, scenario.observed)
        plain = nmsd_db(least_squares(scenario, 16), scenario.truth)
        gains.append(plain - nmsd_db(processor.weights, scenario.truth))
    assert np.median(gains) > 15
    assert min(gains) > 5


@pytest.mark.parametrize("references", [1, 2])
def test_a_recording_is_nearly_as_good_as_if_it_were_told_the_noise(references):
    source = np.column_stack([sound("white", 8, seed=seed) for seed in range(references)])
    paths = np.column_stack([room(0.03, seed=seed) for seed in range(references)])
    scene = take(source, paths, snr_db=35, reference_snr_db=8)
    untold, told, exact = (
        miss_db(as_files(scene, reference_noise_var=variance).impulse_response, scene)
        for variance in (None, scene.reference_noise_var, 0)
    )
    assert untold < told + 3
    assert untold < exact - 6


def test_two_references_that_are_alike_in_a_band_give_no_negative_noise():
    sections = signal.ellip(10, 0.5, 110, 1000, "highpass", fs=RATE, output="sos")
    middle, side = sound("white"), signal.sosfilt(sections, sound("white", seed=1))
    paths = np.column_stack([room(seed=0), room(seed=1)])
    scene = take(np.column_stack([middle + side, middle - side]), paths)
    processor = StreamProcessor(512, RATE, references=2)
    processor.process(scene.reference, scene.observed[: len(scene.reference)])
    assert processor._supervisor.final_report()().state.steady_noise.psd.min() >= 0


def test_a_band_with_nothing_in_it_leaves_the_noise_finite():
    rng, rate = np.random.default_rng(0), 96_000
    x = soxr.resample(coloured(48_000, rng, 0.9), 16_000, rate, "VHQ") * np.hanning(3 * rate)
    path = decaying_path(300, rng)
    d = through(x, path) + 0.01 * coloured(len(x), rng)
    found = steady_noise(residual_of(x, d, path, rate))
    assert np.isfinite(found.psd).all()
    assert (found.trust * found.psd).max() < 1e-6
