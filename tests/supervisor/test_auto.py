"""Quick versions of the accuracy report, on synthetic speech and on the recordings."""

import itertools

import numpy as np
import pytest
import soxr

from bcsm_rt import StreamProcessor
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import ar1, noisy_scenario, random_path
from benchmarks import recordings, speex, trials
from benchmarks.accuracy import file_residual, speex_residual
from benchmarks.faults import FAULTS
from benchmarks.trials import down_db, identify
from benchmarks.yardsticks import least_squares

from ..scenes import RATE, speech, talk


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def gain_over_least_squares(scenario, taps):
    metrics = identify(scenario, taps)
    return nmsd_db(least_squares(scenario, taps), scenario.truth) - metrics.nmsd_db, metrics


@pytest.mark.usefixtures("data")
def test_on_real_speech_it_beats_least_squares_with_few_updates(rng):
    source, gains = recordings.speech(), []
    for taps, snr, pole in itertools.product((16, 256), (10, 20), (0, 0.9)):
        path = random_path(taps, rng)
        scenario = noisy_scenario(
            source, path, rng, reference_snr_db=snr, reference_noise_pole=pole
        )
        gain, metrics = gain_over_least_squares(scenario, taps)
        gains.append(gain)
        assert metrics.update_ratio <= 0.35
        assert metrics.reference_noise_var == pytest.approx(scenario.reference_noise_var, rel=0.15)
    assert min(gains) >= 8
    assert np.median(gains) >= 17


def test_the_kernel_itself_compensates_white_noise():
    scene = talk(20, taps=16, snr_db=10)
    processor = StreamProcessor(16, RATE, delay=0)
    processor.process(scene.reference, scene.observed)
    biased = nmsd_db(least_squares(scene, 16), scene.truth)
    assert nmsd_db(processor.weights, scene.truth) < biased - 3
    assert nmsd_db(processor.impulse_response, scene.truth) < biased - 15


@pytest.mark.parametrize(
    ("pole", "snr", "taps"), list(itertools.product((0, 0.9), (10, np.inf), (16, 512)))
)
def test_it_does_no_harm_on_stationary_references(rng, pole, snr, taps):
    scenario = noisy_scenario(
        ar1(5 * RATE, rng, pole), random_path(taps, rng), rng, reference_snr_db=snr
    )
    gain, metrics = gain_over_least_squares(scenario, taps)
    assert gain > -1
    assert metrics.reference_noise_var < 1e-3
    assert metrics.noise_uncertain == (snr == 10)


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("taps", [256, 2048])
def test_a_long_path_is_not_taken_for_noise_in_a_clean_reference(rng, taps):
    scenario = noisy_scenario(
        recordings.speech(), random_path(taps, rng), rng, reference_snr_db=np.inf
    )
    assert gain_over_least_squares(scenario, taps)[0] > -3


@pytest.mark.parametrize("told", ["observed_noise_var", "reference_noise_var"])
def test_either_variance_settles_the_stationary_case(rng, told):
    scenario = noisy_scenario(ar1(30 * RATE, rng), random_path(16, rng), rng)
    metrics = identify(scenario, 16, **{told: getattr(scenario, told)})
    assert metrics.nmsd_db < -22
    assert not metrics.noise_uncertain
    assert metrics.reference_noise_var == pytest.approx(scenario.reference_noise_var, rel=0.3)


def test_the_response_is_solved_at_many_taps(rng):
    source = ar1(4 * 48_000, rng, 0.5)
    scenario = noisy_scenario(source, random_path(12_000, rng), rng, reference_snr_db=np.inf)
    processor = StreamProcessor(12_000, delay=0, true_response=scenario.truth)
    processor.process(scenario.reference, scenario.observed)
    assert processor.metrics.nmsd_db < -35


@pytest.mark.usefixtures("data")
def test_real_echoes_are_cancelled_and_nothing_gets_louder():
    echoes = []
    for name, (reference, observed) in recordings.pairs().items():
        residual, half = file_residual(reference, observed), len(observed) // 2
        assert down_db(observed, residual) > -0.3, name
        if name.startswith("echo"):
            echoes.append(down_db(observed[half:], residual[half:]))
    assert len(echoes) == 6
    assert np.mean(echoes) >= 12.5


@pytest.mark.skipif(not speex.available(), reason="libspeexdsp is not installed")
def test_the_comparison_with_speex_really_cancels():
    scene = talk(8, snr_db=np.inf)
    residual = speex_residual(scene.reference, scene.observed)
    assert down_db(scene.observed[-3 * RATE :], residual[-3 * RATE :]) > 8


@pytest.mark.parametrize("seed", range(3))
def test_it_holds_steady_through_double_talk(seed):
    outcome = trials.double_talk(speech(12, seed), speech(12, 9), np.random.default_rng(seed))
    assert outcome.echo_down_db >= 15
    assert abs(outcome.talker_gain_db) < 0.3


def test_double_talk_hardly_reaches_the_response():
    scene, talker = talk(12, snr_db=np.inf), speech(3, 9)
    scene.observed[6 * RATE : 9 * RATE] += talker
    assert gain_over_least_squares(scene, 64)[0] > 2.5


@pytest.mark.parametrize("seed", range(3))
def test_it_follows_a_changed_path(seed):
    outcome = trials.path_change(speech(20, seed), np.random.default_rng(seed))
    assert outcome.attenuation_db >= 15
    assert outcome.nmsd_db < -20


def test_it_learns_an_added_reflection(rng):
    source, path = speech(16), random_path(256, rng)
    changed = path + 0.3 * (np.arange(256) == 200)
    old, new = (noisy_scenario(source, p, rng, reference_snr_db=np.inf) for p in (path, changed))
    observed = np.where(np.arange(len(source)) < 8 * RATE, old.observed, new.observed)
    processor = StreamProcessor(256, RATE, delay=0, true_response=changed)
    residual = processor.process(source, observed)[1]
    assert down_db(observed[11 * RATE :], residual[11 * RATE :]) > 20
    assert processor.metrics.nmsd_db < -25


@pytest.mark.parametrize("fault", FAULTS)
def test_hard_input(rng, fault):
    outcome = FAULTS[fault](speech(18), rng)
    assert outcome.attenuation_db > 18
    assert outcome.nmsd_db < -18
    assert outcome.loudest_db < 0.3


@pytest.mark.parametrize("gain", [1e-6, 1e4])
def test_compensation_is_independent_of_level(gain):
    scene = talk(10, taps=16, snr_db=10)
    results = []
    for reference_gain, observed_gain in ((1, 1), (gain, 1), (1, gain)):
        truth = scene.truth * observed_gain / reference_gain
        processor = StreamProcessor(16, RATE, delay=0, true_response=truth)
        processor.process(reference_gain * scene.reference, observed_gain * scene.observed)
        results.append(processor.metrics)
    assert max(metrics.nmsd_db for metrics in results) < -25
    assert np.ptp([metrics.attenuation_db for metrics in results]) < 1


def test_minutes_of_mixed_audio_do_not_diverge(rng):
    minutes = list(trials.marathon([speech(20), ar1(20 * RATE, rng)], 5, rng))
    assert min(attenuation for attenuation, _ in minutes) > 12
    assert minutes[-1][1].recoveries == 0
    assert minutes[-1][1].nmsd_db < -25


@pytest.mark.usefixtures("data")
def test_a_band_that_the_path_blocks_is_not_taken_for_noise(rng):
    head = recordings.responses()["hrir45"]  # it passes no rumble, which the speech has
    path = np.pad(head / np.linalg.norm(head), (40, 0))
    scenario = noisy_scenario(recordings.speech(), path, rng, reference_snr_db=np.inf)
    assert gain_over_least_squares(scenario, 2048)[0] > -3


def test_bands_that_the_reference_lacks_stay_empty(rng):
    source = soxr.resample(speech(6), RATE, 3 * RATE)
    scenario = noisy_scenario(source, random_path(200, rng), rng, reference_snr_db=np.inf)
    processor = StreamProcessor(6144, 3 * RATE, delay=0)
    processor.process(scenario.reference, scenario.observed)
    found, truth = (
        np.fft.rfft(h, 6144)[1200:] for h in (processor.impulse_response, scenario.truth)
    )
    assert np.linalg.norm(found) < 0.3 * np.linalg.norm(truth)


def test_a_long_pause_in_a_noisy_reference_is_not_a_changed_path(rng):
    source = np.concatenate([ar1(10 * RATE, rng) / 20, speech(10), np.zeros(30 * RATE)])
    scenario = noisy_scenario(source, random_path(64, rng), rng, reference_snr_db=15)
    assert identify(scenario, 64).nmsd_db < -18


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("seed", [16, 43, 53])
def test_a_changed_path_is_not_taken_for_noise_in_the_reference(seed):
    rng, source = np.random.default_rng(seed), recordings.speech()
    assert trials.path_change(np.roll(source, rng.integers(len(source))), rng).nmsd_db < -28
