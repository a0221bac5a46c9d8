"""The solver, against dense algebra on the same samples, and against the true path."""

import numpy as np
import pytest
from scipy import linalg

from bcsm_rt.estimation.batch import FINE
from bcsm_rt.estimation.dsp.stft import stft_for
from bcsm_rt.estimation.noise.reference import ReferenceNoise
from bcsm_rt.estimation.response.solved import SolvedWeights
from bcsm_rt.estimation.response.solver import solve

from ..signals import assert_calibrated, block_of, both_rates, coloured, db, decaying_path, through


def solution(x, d, taps, rate, noise_var=0.0):
    """In two rounds, since the noise shows only in the residual of the first."""
    stft, weights = stft_for(rate), None
    noise = ReferenceNoise.given(noise_var, (len(x), stft.bins))
    for _ in range(2):
        block = block_of(x, d, taps, rate, weights)
        old = None if weights is None else SolvedWeights.given(weights, stft)
        found = solve(
            block.correlations, block.edges, old, noise, block.observed_noise.psd, stft, FINE
        )
        weights = found.weights
    return found


@both_rates
@pytest.mark.parametrize("references", [1, 2])
def test_it_is_dense_least_squares_ends_included(rate, references):
    rng, taps = np.random.default_rng(0), 80
    x = np.array([coloured(rate // 4, rng, 0.8) for _ in range(references)])
    x[1:] += 0.5 * x[:1]
    x -= x.mean(axis=1, keepdims=True)
    truth = np.concatenate([decaying_path(taps, rng) for _ in x])
    matrix = np.hstack([linalg.toeplitz(row, np.zeros(taps)) for row in x])
    d = matrix @ truth + 0.01 * coloured(x.shape[1], rng)
    exact = np.linalg.solve(matrix.T @ matrix, matrix.T @ d)
    found = solution(x, d, taps, rate).weights.ravel()
    assert db(np.sum((found - exact) ** 2) / np.sum((exact - truth) ** 2)) < -10


@both_rates
@pytest.mark.parametrize("taps", [64, 3000])
def test_its_variance_is_calibrated_in_each_part_of_the_band(rate, taps):
    rng, errors, variances = np.random.default_rng(1), [], []
    for _ in range(1 + 256 // taps):
        x, truth = coloured(2 * rate, rng, 0.9), decaying_path(taps, rng)
        found = solution(x[None], through(x, truth) + 0.03 * coloured(len(x), rng), taps, rate)
        variances.append(found.variance[0])
        errors.append(np.abs(np.fft.rfft(found.weights[0] - truth, 2 * len(variances[0]) - 2)))
    for part in np.array_split(np.arange(len(variances[0])), 3):
        assert_calibrated(np.array(errors)[:, part], np.array(variances)[:, part], within=1.35)


@both_rates
def test_known_reference_noise_is_compensated(rate):
    rng = np.random.default_rng(2)
    source, truth = coloured(4 * rate, rng), decaying_path(32, rng)
    x, d = source + 0.5 * coloured(len(source), rng), through(source, truth)
    biased, compensated = (solution(x[None], d, 32, rate, var).weights[0] for var in (0, 0.25))
    np.testing.assert_allclose(biased, truth / 1.25, atol=0.01)
    np.testing.assert_allclose(compensated, truth, atol=0.01)


@both_rates
def test_a_band_with_no_sound_is_shrunk_and_not_filled_with_noise(rate):
    rng = np.random.default_rng(3)
    spectrum = np.fft.rfft(coloured(rate, rng))
    spectrum[len(spectrum) // 2 :] = 0
    x, truth = np.fft.irfft(spectrum) * np.hanning(rate), decaying_path(256, rng)
    found = solution(x[None], through(x, truth) + 0.01 * coloured(rate, rng), 256, rate)
    low, _, _, high = np.array_split(found.shrinkage[0], 4)
    assert low.min() > 0.99
    assert high.max() < 0.1
    assert np.abs(np.fft.rfft(found.weights[0], 512)[192:]).mean() < 0.3


@pytest.mark.parametrize("references", [1, 2])
def test_the_correction_is_the_share_of_the_old_residual_that_it_explains(references):
    rng, stft = np.random.default_rng(4), stft_for(16_000)
    x = rng.standard_normal((references, 32_000))
    truth = np.array([decaying_path(64, rng) for _ in x]) / np.sqrt(references)
    d = sum(map(through, x, truth)) + 0.2 * coloured(x.shape[1], rng)
    block, old = block_of(x, d, 64, 16_000, 0.95 * truth), SolvedWeights.given(0.95 * truth, stft)
    noises = ReferenceNoise.given(0, (references, stft.bins)), block.observed_noise.psd
    found = solve(block.correlations, block.edges, old, *noises, stft, FINE)
    assert found.correction == pytest.approx(0.05**2 / (0.05**2 + 0.2**2), rel=0.25)


@both_rates
def test_a_short_filter_stays_small_where_compensation_empties_a_narrow_band(rate):
    """As the noise that is taken off grows, one eigenvalue after another would pass through 0."""
    rng, taps, variance = np.random.default_rng(5), 80, 1e-3
    spectrum = np.fft.rfft(coloured(32_000, rng))
    spectrum[round(0.95 * len(spectrum)) :] = 0
    source, truth = np.fft.irfft(spectrum) * np.hanning(32_000), decaying_path(taps, rng)
    x = source + variance**0.5 * coloured(len(source), rng)
    d = through(source, truth) + 0.01 * coloured(len(source), rng)
    for excess in np.linspace(1, 2, 11):
        found = solution(x[None], d, taps, rate, excess * variance).weights[0]
        assert np.sum((found - truth) ** 2) < 0.05 * np.sum(truth**2)
