"""The fit of a whole take, against known paths and exact least squares."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

from benchmarks import sounds, wide_scenes
from benchmarks.rooms import hope_db
from benchmarks.scenes import divided, end_click_db, error_db, told

from ...takes import RATE, as_files, codes, measured, miss_db, peak_lag, room, sound, take
from ..signals import both_rates, coloured, decaying_path, fitted, through


def test_it_is_dense_least_squares_on_a_take_cut_at_both_ends():
    rng = np.random.default_rng(0)
    x = coloured(4000, rng, 0.5)
    d = np.roll(through(x, decaying_path(40, rng)), 10) + 0.01 * coloured(4000, rng)
    d[:10] = 0
    fit = fitted(x, d, RATE, peak=12, reference_noise_var=0)
    first, taps = round(fit.delay.lag), fit.weights.shape[1]
    padded = np.pad(x, taps)
    rows = np.column_stack([padded[taps - first - k :][: len(d)] for k in range(taps)])
    heard = fit.residual.take.present
    exact = linalg.lstsq(rows[heard], d[heard])[0]
    truth_error = 0.01**2 * taps / len(d)
    assert np.sum((fit.weights[0] - exact) ** 2) < 0.1 * truth_error


@both_rates
def test_the_stated_error_is_the_true_one_up_to_a_sweeps_top_and_no_band_above_is_valid(rate):
    rng, x = np.random.default_rng(1), sounds.sweep(1.5, rate, 0.2, top=2000, linear=True)
    path = decaying_path(rate // 20, rng, 80)
    found = measured(x, through(x, path) + 0.003 * coloured(len(x), rng), rate)
    true = error_db(found.impulse_response, path, rate, found.valid_band_hz)[0]
    assert found.estimated_nmsd_db == pytest.approx(true, abs=4)
    assert 1700 < found.valid_band_hz[1] < 2300


def test_a_linear_phase_filter_at_lag_0_keeps_its_taps_ahead():
    path, x = signal.firwin2(127, [0, 0.2, 0.3, 1], [1, 1, 0.1, 0.1]), sound("noise", 2)
    found = measured(x, signal.fftconvolve(x, path, "same"))
    assert (found.delay < -63, peak_lag(found), codes(found)) == (True, 0, [])
    assert error_db(found.impulse_response, path, RATE, (100, 3500))[0] < -80


@pytest.mark.parametrize("kind", ["sweep", "noise"])
def test_a_subwoofer(kind):
    path = signal.sosfilt(
        signal.butter(4, [25, 80], "band", fs=RATE, output="sos"), np.eye(1, 4000)[0]
    )
    scene = take(sound(kind, 6), path, offset_seconds=0.1, snr_db=40)
    found = as_files(scene)
    assert peak_lag(found) == pytest.approx(scene.offset + np.abs(path).argmax(), abs=RATE / 1000)
    assert miss_db(found.impulse_response, scene, (25, 80)) < -35
    assert codes(found) == []


@pytest.mark.parametrize("kind", ["sweep", "noise", "speech"])
def test_long_resonances_are_as_good_as_least_squares(kind):
    path, band = wide_scenes.resonances(RATE, np.random.default_rng(3), 1)
    scene = take(sound(kind, 6), path / np.linalg.norm(path), snr_db=30)
    assert (
        miss_db(as_files(scene).impulse_response, scene, band)
        < miss_db(told(scene), scene, band) + 4
    )


def test_one_blow_gives_the_ringing_that_lasts_to_the_end():
    rng, time = np.random.default_rng(4), np.arange(4096) / 1280
    path = sum(np.exp(-time / 0.8) * np.sin(2 * np.pi * hz * time) for hz in (31, 190)) / 20
    blow = np.pad([0.2, 0.5, 0.3], (5, 4088))
    found = measured(blow - 0.1, through(blow, path) + 1e-5 * coloured(4096, rng), 1280)
    assert error_db(found.impulse_response, path, 1280, (20, 250))[0] < -20


def test_a_dc_offset_of_twenty_times_the_signal_costs_nothing():
    scene = take(sound("sweep", 3), snr_db=40)
    plain = miss_db(as_files(scene).impulse_response, scene)
    found = measured(scene.reference, scene.observed + 20 * scene.observed.std())
    assert miss_db(found.impulse_response, scene) == pytest.approx(plain, abs=1)


def test_a_talker_over_a_sweep_erases_no_band_and_adds_no_length():
    scene = take(sound("sweep", 6), room(0.2), snr_db=45)
    scene.observed[: 6 * RATE] += sounds.level(sound("speech", 6), scene.observed.std() / 3)
    found = as_files(scene)
    assert miss_db(found.impulse_response, scene) < miss_db(divided(scene), scene) + 2
    assert len(found.impulse_response) < 0.6 * RATE
    stated, true = hope_db(scene, found)
    assert stated == pytest.approx(true, abs=5)


def test_a_song_with_an_empty_top_band_leaves_no_click_at_either_end():
    dull = signal.sosfilt(signal.butter(10, 0.4, output="sos"), sound("music", 6))
    found = as_files(take(dull, room(0.2), offset_seconds=0.2, snr_db=25))
    assert end_click_db(found.impulse_response) < -30


def test_a_subwoofer_that_a_quick_linear_sweep_passes_in_milliseconds():
    rate, band = 44_100, (25, 50)
    sections = signal.butter(3, band, "band", fs=rate, output="sos")
    path = signal.sosfilt(sections, np.eye(1, rate // 2)[0])
    x = np.tile(sounds.sweep(1.8, rate, 0.5, top=11_000, linear=True), 2)
    scene = take(x, path, rate, offset_seconds=0.3, snr_db=30)
    found = as_files(scene)
    assert codes(found) == []
    assert miss_db(found.impulse_response, scene, band) < miss_db(told(scene), scene, band) + 4


def test_no_band_is_valid_whose_echo_the_recording_ends_before():
    scene = take(sounds.sweep(6, RATE, 0, top=1700, linear=True), room(0.2), snr_db=50)
    scene = replace(scene, observed=scene.observed[: -RATE // 3])
    stated, true = hope_db(scene, as_files(scene))
    assert true < -40
    assert stated == pytest.approx(true, abs=4)


def test_a_third_that_a_sweep_ends_in_is_not_valid_and_leaves_the_error_alone():
    scene = take(sounds.sweep(4, RATE, 0.5, top=2150), room(0.2), snr_db=50)
    found = as_files(scene)
    assert found.valid_band_hz[1] == pytest.approx(1778, abs=1)
    stated, true = hope_db(scene, found)
    assert stated == pytest.approx(true, abs=3)


def test_drift_is_not_taken_for_an_echo_one_sweep_later():
    x = np.tile(sounds.sweep(1.5, 16_000, 0, linear=True), 3)
    for ppm in 30, 67, 140:
        found = as_files(take(x, rate=16_000, ppm=ppm, snr_db=45, offset_seconds=1))
        assert len(found.impulse_response) < 2_000


def test_a_talker_that_repeated_sweeps_outvote_does_not_widen_the_error():
    scene = take(sound("repeated sweep", 12), room(0.1), snr_db=35)
    scene.observed[2 * RATE : 7 * RATE] += sounds.level(sound("speech", 5), scene.observed.std())
    stated, true = hope_db(scene, as_files(scene))
    assert stated == pytest.approx(true, abs=7)
