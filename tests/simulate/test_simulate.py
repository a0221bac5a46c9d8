"""Test signals have the statistics that they claim."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter, welch

from bcsm_rt.simulate import NoisyPath, ar1, noisy_scenario, random_path, speech_like
from benchmarks import recordings


def seeded(seed=0):
    return np.random.default_rng(seed)


def lag_one(signal):
    return np.corrcoef(signal[1:], signal[:-1])[0, 1]


def snr_db(clean, noisy):
    return 10 * np.log10(np.mean(clean**2) / np.mean((noisy - clean) ** 2))


def test_a_seed_fixes_the_speech():
    first, again, other = (speech_like(20_000, seeded(seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("samplerate", [1_000, 8_000, 48_000])
@pytest.mark.parametrize("frames", [0, 1, 50_000])
def test_speech_has_the_length_asked_for_and_does_not_clip(frames, samplerate):
    speech = speech_like(frames, seeded(), samplerate)
    assert speech.shape == (frames,)
    assert (np.abs(speech) < 1).all()


def test_speech_has_pauses_and_voiced_and_unvoiced_sounds():
    stretches = speech_like(320_000, seeded()).reshape(-1, 320)
    sounding = stretches[stretches.std(axis=1) > 1e-3]
    smoothness = np.array([lag_one(stretch) for stretch in sounding])
    assert 0.6 < len(sounding) / len(stretches) < 0.9
    assert np.mean(smoothness > 0.8) > 0.5
    assert np.mean(smoothness < 0.2) > 0.05


def test_speech_spreads_its_power_over_the_octaves_as_real_speech_does(data):
    def octaves_db(signal):
        power = welch(signal / signal.std(), nperseg=512)[1]
        return 10 * np.log10(np.add.reduceat(power, [4, 8, 16, 32, 64, 128]))

    synthetic = octaves_db(speech_like(480_000, seeded()))
    assert synthetic == pytest.approx(octaves_db(recordings.speech()), abs=6)


@pytest.mark.parametrize("pole", [0.0, 0.9])
def test_ar1_has_its_pole_and_unit_variance(pole):
    signal = ar1(200_000, seeded(), pole)
    assert lag_one(signal) == pytest.approx(pole, abs=0.01)
    assert signal.var() == pytest.approx(1, rel=0.05)


def test_paths_have_unit_norm_and_long_ones_decay():
    short, long = random_path(16, seeded()), random_path(256, seeded())
    assert [short @ short, long @ long] == pytest.approx([1, 1])
    assert long[-64:].std() < 0.1 * long[:64].std()


@pytest.mark.parametrize("pole", [0.0, 0.9])
def test_a_scenario_has_its_snrs_and_reports_its_variances(pole):
    rng = seeded()
    source, path = speech_like(160_000, rng), random_path(64, rng)
    scenario = noisy_scenario(source, path, rng, reference_snr_db=12, reference_noise_pole=pole)
    response = lfilter(path, 1, source)
    assert snr_db(source, scenario.reference) == pytest.approx(12, abs=0.2)
    assert snr_db(response, scenario.observed) == pytest.approx(30, abs=0.2)
    assert lag_one(scenario.reference - source) == pytest.approx(pole, abs=0.01)
    assert np.var(scenario.reference - source) == pytest.approx(scenario.reference_noise_var, 0.05)
    assert np.var(scenario.observed - response) == pytest.approx(scenario.observed_noise_var, 0.05)


def test_an_infinite_snr_leaves_the_reference_clean():
    source = ar1(1000, seeded())
    scenario = noisy_scenario(source, np.ones(1), seeded(), reference_snr_db=math.inf)
    assert np.array_equal(scenario.reference, source)


def test_a_noisy_path_carries_its_tail_from_block_to_block():
    rng = seeded()
    source, truth = ar1(50_000, rng), random_path(40, rng)
    path = NoisyPath(truth, rng, reference_noise_var=0.1, observed_noise_var=0.0)
    blocks = [path.measure(block) for block in np.split(source, [0, 3, 20, 700])]
    reference, observed = np.concatenate(blocks, axis=1)
    assert observed == pytest.approx(lfilter(truth, 1, source))
    assert np.var(reference - source) == pytest.approx(0.1, rel=0.05)
