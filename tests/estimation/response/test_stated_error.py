"""The estimated error against the true one."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.scenes import error_db

from ...takes import KINDS, RATE, as_files, as_stream, miss_db, room, sound, stereo_take, take


def true_db(found, scene):
    return miss_db(found.impulse_response, scene, found.valid_band_hz)


@pytest.mark.parametrize(("kind", "snr_db"), list(zip(KINDS, (40, 10, 40, 10), strict=True)))
def test_the_estimate_is_near_the_truth(kind, snr_db):
    scene = take(sound(kind, 6), room(0.15), snr_db=snr_db)
    found = as_files(scene)
    assert found.estimated_nmsd_db == pytest.approx(true_db(found, scene), abs=3)


@pytest.mark.parametrize(
    ("conditions", "taps"),
    [({"ppm": 150, "reference_snr_db": 15}, "auto"), ({}, 500)],
    ids=["drift and reference noise", "a cut tail"],
)
def test_it_covers_other_causes_than_noise(conditions, taps):
    scene = take(sound("speech", 8), room(0.15), **conditions)
    found = as_files(scene, taps=taps)
    assert found.estimated_nmsd_db == pytest.approx(true_db(found, scene), abs=6)


def test_a_stream_has_it_in_its_metrics():
    scene = take(sound("noise", 8), snr_db=20)
    processor, _ = as_stream(scene)
    truth = true_db(processor.measurement, scene)
    assert processor.metrics.estimated_nmsd_db == pytest.approx(truth, abs=6)
    assert processor.metrics.nmsd_db is None


def test_each_third_of_an_octave_has_its_own():
    scene = take(sound("white", 6), room(0.3), snr_db=20)
    found = as_files(scene)
    inside = (found.band_hz > 300) & (found.band_hz < 3000)
    truths = [
        miss_db(found.impulse_response, scene, (hz / 10**0.05, hz * 10**0.05))
        for hz in found.band_hz[inside]
    ]
    np.testing.assert_allclose(found.band_error_db[inside], truths, atol=3)


def test_bands_that_were_never_excited_are_unknown_and_stay_empty():
    sections = signal.ellip(10, 0.5, 110, (300, 1200), "bandpass", fs=RATE, output="sos")
    faded = sound("white") * signal.windows.tukey(5 * RATE, 0.1)
    scene = take(signal.sosfilt(sections, faded), snr_db=40)
    found = as_files(scene)
    low, high = found.valid_band_hz
    assert 200 < low < 360
    assert 1100 < high < 1800
    assert found.band_error_db[(found.band_hz < 150) | (found.band_hz > 2000)].min() > -3
    ours, true = (
        np.fft.rfft(h.ravel(), RATE)[2000:] for h in (found.impulse_response, scene.truth)
    )
    assert np.linalg.norm(ours) < 0.3 * np.linalg.norm(true)


def test_two_paths_have_their_estimate():
    scene = stereo_take(snr_db=20)
    found = as_files(scene)
    errors = error_db(found.impulse_response, scene.truth, RATE, found.valid_band_hz)
    assert found.estimated_nmsd_db == pytest.approx(errors.mean(), abs=3)


def test_two_paths_are_not_claimed_where_the_channels_are_the_same():
    sections = signal.ellip(10, 0.5, 110, 1000, "highpass", fs=RATE, output="sos")
    middle, side = sound("white"), signal.sosfilt(sections, sound("white", seed=1))
    paths = np.column_stack([room(seed=0), room(seed=1)])
    found = as_files(take(np.column_stack([middle + side, middle - side]), paths))
    assert found.band_error_db[found.band_hz < 600].min() > -10
    assert found.band_error_db[(found.band_hz > 1200) & (found.band_hz < 3000)].max() < -25
