"""The path is found wherever it lies, and nowhere when there is none."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt import StreamProcessor
from benchmarks.trials import down_db

from ...takes import (
    KINDS,
    RATE,
    as_files,
    as_stream,
    codes,
    measured,
    miss_db,
    peak_lag,
    short_path,
    sound,
    take,
)


def true_peak(scene):
    return scene.offset + int(np.abs(scene.truth).argmax())


@pytest.mark.parametrize("seconds", [-59.5, -0.005, 59.5])
def test_files_may_be_a_minute_apart_either_way(seconds):
    scene = take(sound("noise", 4 - min(seconds, 0), 4_000), rate=4_000, offset_seconds=seconds)
    found = as_files(scene)
    assert peak_lag(found) == true_peak(scene)
    assert miss_db(found.impulse_response, scene) < -35


@pytest.mark.parametrize("kind", [*KINDS, "unpadded sweep"])
def test_each_kind_of_signal_shows_the_path(kind):
    scene = take(sound(kind, 5), offset_seconds=1.3, snr_db=40)
    found = as_files(scene)
    assert peak_lag(found) == true_peak(scene)
    assert miss_db(found.impulse_response, scene) < -28
    assert codes(found) == []


@pytest.mark.parametrize("seed", range(2))
def test_the_noise_drawn_does_not_move_a_sweep(seed):
    scene = take(sound("sweep", 3), seed=seed, offset_seconds=0.142)
    assert peak_lag(as_files(scene)) == true_peak(scene)


@pytest.mark.parametrize("kind", ["noise", "sweep"])
def test_a_subwoofer_is_found(kind):
    sections = signal.butter(4, (30, 120), "bandpass", fs=RATE, output="sos")
    path = signal.sosfilt(sections, signal.unit_impulse(RATE // 4))
    scene = take(sound(kind, 4), path, offset_seconds=0.8)
    found = as_files(scene)
    assert peak_lag(found) == pytest.approx(true_peak(scene), abs=8)
    assert miss_db(found.impulse_response, scene, (40, 110)) < -20


def test_a_looped_reference_gets_its_causal_delay():
    looped = np.resize(sound("white")[:3000], 3 * RATE)
    scene = take(looped, offset_seconds=500 / RATE)
    assert peak_lag(as_files(scene)) == true_peak(scene)


@pytest.mark.parametrize("kind", ["sweep", "speech"])
def test_a_path_at_lag_0_does_not_lead(kind):
    scene = take(sound(kind, 3), short_path(16), offset_seconds=0)
    found = as_files(scene)
    assert found.delay == 0
    assert peak_lag(found) == true_peak(scene)


@pytest.mark.parametrize("seed", range(2))
def test_a_stream_keeps_every_tap_of_a_short_path_at_lag_0(seed):
    source, path = sound("speech", 4, seed=seed), short_path(16, seed)
    scene = take(source, path, offset_seconds=0, reference_snr_db=10)
    assert as_stream(scene, 16)[0].delay == 0


@pytest.mark.parametrize(("algorithm", "seconds"), [("auto", 0.001), ("auto", 2.45), ("nlms", 0.5)])
def test_a_stream_puts_its_taps_on_the_echo(algorithm, seconds):
    scene = take(sound("speech", 5 + seconds), short_path(), offset_seconds=seconds, snr_db=40)
    processor, residual = as_stream(scene, 256, algorithm=algorithm, delay="auto")
    assert scene.offset + 64 - 256 <= processor.delay <= scene.offset
    assert down_db(scene.observed[: len(residual)][-2 * RATE :], residual[-2 * RATE :]) > 15


def test_a_given_delay_is_kept():
    scene = take(sound("noise", 3), short_path(), offset_seconds=300 / RATE, snr_db=50)
    processor, _ = as_stream(scene, 64, delay=300)
    assert processor.delay == 300
    np.testing.assert_allclose(processor.impulse_response, scene.truth[:, 0], atol=2e-3)


@pytest.mark.parametrize(("played", "heard"), [("speech", "speech"), ("music", "music")])
def test_with_no_echo_nothing_is_locked_onto(played, heard):
    reference, observed = sound(played, 4), sound(heard, 4, seed=5)
    processor = StreamProcessor(256, RATE)
    processor.process(reference, observed)
    for found in (processor.measurement, measured(reference, observed)):
        assert codes(found) == ["no_path"]
        assert (found.delay, found.drift_ppm, found.valid_band_hz) == (0, None, None)
