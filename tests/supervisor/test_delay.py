import numpy as np
import pytest
import soxr
from scipy.signal import chirp

from bcsm_rt import StreamProcessor
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import ar1, random_path
from bcsm_rt.starting import LookAhead, aligned_processor
from benchmarks.trials import down_db, through

from ..scenes import RATE, speech, talk


def surveyed(reference, observed, taps, rate=RATE):
    ahead = LookAhead(np.float32([reference, observed]), len(observed))
    return aligned_processor(ahead, rate, taps=taps)


def find_delay(reference, observed, taps):
    processor = surveyed(reference, observed, taps)
    return processor.delay if processor._sighted else None


@pytest.mark.parametrize("delay", [0, 5, 806, 7900])
@pytest.mark.parametrize("algorithm", ["auto", "nlms"])
def test_the_taps_are_put_on_the_echo(delay, algorithm):
    scene = talk(6, delay=delay, snr_db=np.inf)
    processor = StreamProcessor(256, RATE, algorithm=algorithm, delay="auto")
    residual = processor.process(scene.reference, scene.observed)[1]
    assert delay - 150 <= processor.delay <= max(delay - 4, 0)
    assert down_db(scene.observed[-2 * RATE :], residual[-2 * RATE :]) > 15


@pytest.mark.parametrize("seed", range(3))
def test_with_no_echo_nothing_is_locked_onto(seed):
    processor, observed = StreamProcessor(512, RATE), speech(15, seed + 5)
    residual = processor.process(speech(15, seed), observed)[1]
    assert processor.delay == 0
    assert down_db(observed, residual) > -0.3


@pytest.mark.parametrize("later", [1030, 3000, 400])
def test_a_jump_is_followed_with_what_was_learned(later):
    rng = np.random.default_rng(0)
    source, path = ar1(10 * RATE, rng, 0.7), random_path(256, rng)
    before, after = (through(source, np.pad(path, (delay, 0))) for delay in (1000, later))
    observed = np.where(np.arange(len(source)) < 8 * RATE, before, after)
    observed += 0.01 * rng.standard_normal(len(source))
    processor = StreamProcessor(512, RATE, true_response=np.pad(path, (later, 0)))
    residual = processor.process(source[: 9 * RATE], observed[: 9 * RATE])[1]
    assert down_db(observed[9 * RATE - 2000 : 9 * RATE], residual[-2000:]) > 20
    assert processor.metrics.nmsd_db < -20


@pytest.mark.parametrize("drift", [2e-4, -2e-4])
def test_a_slide_is_followed_past_the_end_of_the_taps(drift):
    rng = np.random.default_rng(0)
    source = soxr.resample(ar1(30 * RATE, rng, 0.9), 1, 2)
    echo = through(source, np.pad(random_path(24, rng), (1000, 0)))
    observed = soxr.resample(echo, RATE, RATE * (1 + drift))[: 59 * RATE]
    processor = StreamProcessor(128, RATE)
    residual = processor.process(source[: len(observed)], observed)[1]
    assert down_db(observed[-RATE:], residual[-RATE:]) > 12
    onset = 1000 + drift * len(observed)
    assert processor.delay < onset < processor.delay + 100


@pytest.mark.parametrize("delay", [-3000, -40, 0, 2000])
def test_looking_ahead_finds_a_delay_of_either_sign(delay):
    scene = talk(5, snr_db=20)
    start = find_delay(scene.reference, np.roll(scene.observed, delay), 256)
    assert start <= delay
    assert delay + len(scene.truth) <= start + 256


def test_looking_ahead_finds_nothing_in_unrelated_signals():
    assert find_delay(speech(10, 0), speech(10, 1), 256) is None


def test_a_given_delay_is_kept():
    scene = talk(4, delay=300, snr_db=np.inf)
    processor = StreamProcessor(64, RATE, delay=300)
    processor.process(scene.reference, scene.observed)
    assert processor.delay == 300
    assert nmsd_db(processor.impulse_response, scene.truth[300:]) < -25


@pytest.mark.parametrize("seed", range(8))
def test_a_short_path_at_lag_0_keeps_all_its_taps(seed):
    scene, processor = talk(5, taps=16, snr_db=10, seed=seed), StreamProcessor(16, RATE)
    processor.process(scene.reference, scene.observed)
    assert processor.delay == 0
    assert find_delay(scene.reference, scene.observed, 16) in (0, None)


@pytest.mark.parametrize("period", [1024, 3000, 7000])
def test_a_looped_reference_gets_its_causal_delay(period):
    rng = np.random.default_rng(0)
    source = np.resize(rng.standard_normal(period), 4 * RATE)
    observed = through(source, np.pad(random_path(100, rng), (500, 0)))
    assert 400 <= find_delay(source, observed, 256) <= 500


@pytest.mark.parametrize("taps", [1024, 6144])
def test_a_sweep_does_not_move_the_taps_off_what_was_gathered(taps):
    rng, time = np.random.default_rng(0), np.arange(6 * 48_000) / 48_000
    sweep = np.pad(0.3 * chirp(time, 20, 6, 20_000, "log"), 24_000)
    echo = through(sweep, np.pad(random_path(300, rng), (1000, 0)))
    observed = echo + 0.002 * rng.standard_normal(len(echo))
    processor = surveyed(sweep, observed, taps, 48_000)
    processor.process(sweep, observed)
    found = np.pad(processor.impulse_response, (processor.delay, 0))
    assert down_db(echo, echo - through(sweep, found)) > 35
