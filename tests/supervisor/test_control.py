"""The supervisor's parts, each against a dense or direct calculation, or a known input."""

import itertools

import numpy as np
import pytest
from scipy import linalg, signal

from bcsm_rt import StreamProcessor, _scans
from bcsm_rt._kernel import Kernel
from bcsm_rt.simulate import ar1
from bcsm_rt.supervisor.history import History
from bcsm_rt.supervisor.noise.cells import Framing
from bcsm_rt.supervisor.noise.spectrum import NoiseSpectrum
from bcsm_rt.supervisor.response.change_point import stretches_to_keep
from bcsm_rt.supervisor.response.correlations import Ages, Sums, correlate
from bcsm_rt.supervisor.response.normal_equations import Equations
from bcsm_rt.supervisor.steering.bound import ErrorBound
from bcsm_rt.supervisor.steering.levels import Levels, Offset, measure
from bcsm_rt.supervisor.steering.settings import Settings
from bcsm_rt.supervisor.steering.step import StepControl

from ..plain import noisy_pair
from ..scenes import RATE, speech, talk

FRAMING = Framing(RATE)
HOP, HOP_SECONDS = 1024, 0.064


def cells_of(*signals):
    scaled, peaks = zip(*(_scans.normalised(np.ascontiguousarray(s)) for s in signals), strict=True)
    frames = len(signals[0]) // FRAMING.stride - 1
    return FRAMING.analyse(list(scaled), np.array(peaks), np.ones(frames, bool))


def hop_levels(reference, echo, residual, estimate=None):
    """Powers of a hop whose residual is unrelated to the estimate, unless that is given."""
    observed, estimate = (echo + residual, echo) if estimate is None else (echo, estimate)
    return Levels(reference, observed, residual, estimate, reference, residual, 0.0, 0.0, 0.0)


@pytest.mark.parametrize("taps", [1, 5, 40])
def test_the_decorrelated_update_matches_its_equations(taps):
    reference, observed, _ = noisy_pair(taps, 1000)
    alpha, step, bound, deadband, epsilon, kappa = 0.6, 0.4, 0.2, 0.1, 0.5, 3.0
    kernel = Kernel(taps, 0, "unbiased", "float64", 256)
    kernel.steer(
        Settings(step, bound, deadband, epsilon, smoothing=0.1)._replace(
            error_regularization=kappa, decorrelation=alpha
        )
    )
    cuts = [3, 16, 500]
    blocks = zip(np.split(reference, cuts), np.split(observed, cuts), strict=True)
    residual = np.concatenate([kernel.process(*block, None)[1] for block in blocks])

    x, d = np.pad(reference, (taps, 0)), np.pad(observed, (1, 0))
    w, power, expected = np.zeros(taps), 0.0, []
    for n in range(len(observed)):
        u, before = x[n + 1 : n + 1 + taps][::-1], x[n : n + taps][::-1]
        expected.append(d[n + 1] - u @ w)
        v = u - alpha * before
        e = d[n + 1] - alpha * d[n] - v @ w
        power += 0.1 * (e * e - power)
        if abs(e) > bound:
            w = w + step * (e - deadband * np.sign(e)) * v / (v @ v + epsilon + kappa * power)
    np.testing.assert_allclose(residual, expected, atol=1e-9)
    np.testing.assert_allclose(kernel.read_weights()[0], w, atol=1e-9)


def test_levels_match_numpy():
    samples, history = np.random.default_rng(0).standard_normal((3, 5000)) + 2, History(3000)
    for hop in np.split(samples, 5, axis=1):
        history.append(hop)
    x, (d, e) = samples[0, -1070:-70], samples[1:, -1000:]
    tilted = [np.var(s[1:] - 0.5 * s[:-1]) for s in (x, e)]
    lag = np.mean(x[1:] * x[:-1]) - x.mean() ** 2
    expected = [x.var(), d.var(), e.var(), np.var(d - e), *tilted, lag, x.mean(), e.mean()]
    np.testing.assert_allclose(measure(history, 1000, 70, 0.5), expected, rtol=0.02, atol=1e-9)
    with pytest.raises(ValueError, match="do not fit"):
        measure(history, 1000, 10_000)


@pytest.mark.parametrize("offset", [0.0, 0.5])
def test_only_a_steady_mean_is_an_offset(offset):
    tracker = Offset(HOP_SECONDS)
    for hop in ar1(50 * HOP, np.random.default_rng(0), 0.95).reshape(-1, HOP) + offset:
        tracker.update(hop.mean(), hop.var())
    assert tracker.value == pytest.approx(offset, rel=0.3)


def test_the_bound_is_read_in_the_pauses_and_not_from_a_falling_residual():
    bound = ErrorBound(256, HOP, HOP_SECONDS)
    bound.update(hop_levels(1, 1, 1))
    assert bound.noise < 0.01
    for hop in range(100):
        bound.update(hop_levels(1, 1, 0.3) if hop % 20 < 12 else hop_levels(1e-3, 0, 0.01))
    assert bound.noise == pytest.approx(0.01, rel=0.3)


def test_the_step_stays_shut_for_a_talker_and_opens_for_a_changed_path():
    def caution_after(levels):
        control = StepControl(256, HOP, HOP_SECONDS)
        for _ in range(100):
            control.update(hop_levels(1, 1, 1e-4), 1e-4, 1)
        settled = control.error_regularization(False)
        for _ in range(8):
            control.update(levels, 1e-4, 1)
        return control.error_regularization(False) / settled

    assert caution_after(hop_levels(1, 1, 1)) > 0.5
    assert caution_after(hop_levels(1, 1, 2, estimate=1)) < 1e-3


def test_cells_are_a_short_time_fourier_transform_that_inverts():
    x = np.random.default_rng(0).standard_normal(4096)
    x -= x.mean()
    cells = cells_of(x, x, x)
    window = np.sin(np.pi * (np.arange(512) + 0.5) / 512)
    power = np.abs(np.fft.rfft(x[768:1280] * window)) ** 2 / 256
    np.testing.assert_allclose(cells.units[0] * cells.power[0, 3], power, rtol=1e-3)
    around = cells.power[0, [2, 4], 8:13].mean()
    assert cells.power[3, 3, 10] == pytest.approx(around, rel=1e-5)
    restored = FRAMING.synthesise(cells.spectra[0]) * np.abs(x).max()
    np.testing.assert_allclose(restored[256:-256], x[256:-256], atol=1e-5)


def test_missed_echo_resembles_the_reference_and_a_talker_does_not():
    scene = talk(2, snr_db=np.inf)
    assert cells_of(scene.reference, scene.observed, scene.observed).resemblance() > 0.6
    assert cells_of(scene.reference, scene.observed, speech(2, 5)).resemblance() < 0.3


@pytest.mark.parametrize("pole", [0, 0.9])
def test_the_noise_spectrum_is_found_in_any_colour(pole):
    scene, noise = talk(16, taps=16, snr_db=10, pole=pole), NoiseSpectrum(FRAMING.bins, 1.0)
    for block in np.split(np.arange(16 * RATE), 16):
        noise.update(cells_of(scene.reference[block], *[scene.observed[block]] * 2), 0)
    noise.estimate()
    shape = np.abs(signal.freqz([1], [1, -pole], FRAMING.bins, include_nyquist=True)[1]) ** 2
    ratio = noise.density / (scene.reference_noise_var * (1 - pole**2) * shape)
    assert np.median(ratio) == pytest.approx(1, abs=0.05)
    assert ratio.max() < 1.4


def test_a_muted_microphone_is_not_taken_for_a_pause():
    scene, processor = talk(12, snr_db=20), StreamProcessor(64, RATE, delay=0)
    scene.observed[5 * RATE : 8 * RATE] *= 1e-3
    processor.process(scene.reference, scene.observed)
    assert processor.metrics.reference_noise_var < 1.6 * scene.reference_noise_var


@pytest.mark.parametrize("taps", [1, 7, 600])
def test_correlations_match_numpy(taps):
    rng, length = np.random.default_rng(0), 4001
    z, x, d = (np.float32(rng.standard_normal(length + n * (taps - 1))) for n in (0, 2, 1))
    r, c = correlate(z, x, d, taps)
    np.testing.assert_allclose(r[: 2 * taps - 1], np.correlate(x, z, "valid"), atol=2e-3)
    np.testing.assert_allclose(c[:taps], np.correlate(d, z, "valid"), atol=2e-3)


def test_ages_keep_every_block_in_order_in_a_fixed_space():
    ages = Ages(1, 1)
    for block in range(2000):
        ages.add(np.full(5, float(block)))
    assert ages.blocks.sum() == 2000
    assert ages.blocks[0] == 1
    edges = 2000 - np.concatenate([[0], np.cumsum(ages.blocks)])
    expected = [sum(range(low, high)) for high, low in itertools.pairwise(edges)]
    np.testing.assert_array_equal(ages.rows[:, 0], expected)


def sums_of(path, r):
    """What a clean stretch with this autocorrelation would give."""
    taps, flat = len(path), np.ones(FRAMING.bins)
    matrix = linalg.toeplitz(r[taps - 1 :], r[taps - 1 :: -1])
    return Sums(r, matrix @ path, 1000 * flat, 1e-3 * r[taps - 1] * flat, flat)


def test_the_iterative_solve_matches_a_dense_one():
    rng, lags = np.random.default_rng(0), np.arange(-299, 300)
    path, r = rng.standard_normal(300), 0.95 ** np.abs(lags) * (1 + 0.02 * np.sign(lags))
    solved = Equations(sums_of(path, r), np.zeros(300), FRAMING).solve(np.zeros(1))
    np.testing.assert_allclose(solved, path, atol=1e-4)


def test_old_stretches_are_dropped_only_when_the_path_has_changed():
    rng, r = np.random.default_rng(0), 1000 * 0.5 ** np.abs(np.arange(-15, 16))
    old, new = rng.standard_normal((2, 16))
    changed = [sums_of(path, r) for path in [new] * 5 + [old] * 3]
    assert stretches_to_keep(changed, (5 * new + 3 * old) / 8, new) == 4
    assert stretches_to_keep([sums_of(old, r)] * 8, old, old + 0.1 * new) == 8
