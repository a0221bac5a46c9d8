"""Two clocks. The second is made by libsoxr, which shares nothing with our interpolator."""

import numpy as np
import pytest

from benchmarks.trials import down_db

from ...takes import RATE, as_files, as_stream, codes, miss_db, short_path, sound, take


@pytest.mark.parametrize(
    ("kind", "ppm"),
    [("noise", -495), ("music", -60), ("speech", 300)],
)
def test_files_give_the_drift_and_the_path(kind, ppm):
    scene = take(sound(kind, 8), offset_seconds=0.4, ppm=ppm, snr_db=40)
    found = as_files(scene)
    assert found.drift_ppm == pytest.approx(ppm, abs=0.2)
    assert miss_db(found.impulse_response, scene) < -30
    assert codes(found) == []


def test_repeated_sweeps_show_the_drift():
    found = as_files(take(sound("repeated sweep", 6), ppm=80))
    assert found.drift_ppm == pytest.approx(80, abs=0.2)


def test_a_single_sweep_claims_no_drift():
    """In one sweep, drift is the same as a path whose delay changes with frequency."""
    found = as_files(take(sound("sweep", 3)))
    assert found.drift_ppm is None
    assert found.valid_band_hz is not None


def test_a_stream_undoes_the_drift_as_it_goes():
    scene = take(sound("noise", 12), offset_seconds=0.9, ppm=70)
    processor, residual = as_stream(scene)
    assert processor.metrics.drift_ppm == pytest.approx(70, abs=0.5)
    assert miss_db(processor.impulse_response, scene) < -30
    assert down_db(scene.observed[: len(residual)][-RATE:], residual[-RATE:]) > 20


def test_a_slide_is_followed_past_the_end_of_the_taps():
    rate, ppm, taps = 4_000, 490, 48
    scene = take(sound("noise", 30, rate), short_path(8), rate, offset_seconds=0.2, ppm=ppm)
    processor, residual = as_stream(scene, taps)
    slide = 1e-6 * ppm * (len(residual) - scene.offset)
    assert slide > taps
    assert processor.delay <= scene.offset + slide < processor.delay + taps
    assert down_db(scene.observed[: len(residual)][-rate:], residual[-rate:]) > 15


@pytest.mark.parametrize(
    ("ppm", "taps", "snr_db", "seed"),
    [
        pytest.param(55, 16, 10, 20, id="the first slope is too rough to undo"),
        pytest.param(40, 256, 10, 16, id="the timings understate the slope"),
        pytest.param(145, 256, 20, 8, id="the slide looks like a new path"),
        pytest.param(145, 256, 20, 27, id="a pitch period looks like a jump"),
        pytest.param(55, 16, 10, 5, id="the first taps start too early"),
    ],
)
def test_a_stream_of_noisy_speech_recovers_from_its_first_second(ppm, taps, snr_db, seed):
    rate, conditions = 16_000, {"offset_seconds": 0.3, "ppm": ppm, "reference_snr_db": snr_db}
    scene = take(sound("speech", 6, rate, seed), short_path(taps, seed), rate, seed, **conditions)
    found = as_stream(scene, taps + 64)[0].measurement
    assert found.drift_ppm == pytest.approx(ppm, abs=1)
    assert miss_db(found.impulse_response, scene) < -16
    assert codes(found) == []


def test_the_drift_is_settled_as_well_when_the_sound_starts_late():
    rate, seed = 16_000, 20
    source = np.pad(sound("speech", 8, rate, seed), (7 * rate, 0))
    conditions = {"offset_seconds": 0.3, "ppm": 40, "reference_snr_db": 13}
    scene = take(source, short_path(256, seed), rate, seed, **conditions)
    found = as_stream(scene, 320)[0].measurement
    assert found.drift_ppm == pytest.approx(40, abs=1)
    assert miss_db(found.impulse_response, scene) < -16
