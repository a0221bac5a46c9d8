"""The result object, and what it derives from the response."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.signal import freqz

from bcsm_rt import Finding, Measurement, SettingError
from bcsm_rt.analysis.impulse import paths, trim_start
from bcsm_rt.analysis.verdict import verdict
from bcsm_rt.metrics import nmsd_db

from .measurements import measured, room


def test_a_measurement_is_frozen_and_stays_so_through_a_pickle():
    response = np.arange(8.0).reshape(4, 2)
    errors = [[-20, 3], [np.nan, -30]]
    findings = [Finding("clipped", "Turn it down.")]
    made = Measurement(response, -5, 8000, 1.5, -20, (90, 140), [100, 125], errors, findings)
    response[0] = 9
    for each in (made, pickle.loads(pickle.dumps(made))):
        assert each.impulse_response.tolist() == [[0, 1], [2, 3], [4, 5], [6, 7]]
        assert each.band_error_db.tolist() == [[-20, 0], [0, -30]]
        assert (each.delay, each.findings) == (-5, tuple(findings))
        for array in (each.impulse_response, each.band_hz, each.band_error_db):
            assert not array.flags.writeable
        with pytest.raises(dataclasses.FrozenInstanceError):
            each.delay = 0


def test_two_paths_are_judged_as_one():
    truth = np.array([[0, 0], [3.0, 0], [0, 4.0]])
    found = np.array([[3.0, 0.5], [0, 4.0]])
    assert nmsd_db(found, truth, delay=1) == pytest.approx(-20)


@pytest.mark.parametrize("shape", [(300,), (300, 2)])
def test_unsmoothed_gain_and_phase_agree_with_scipy_once_the_delay_is_out(shape):
    response = 0.1 * np.random.default_rng(0).standard_normal(shape)
    response[40] = 1
    hz, gain_db, phase_deg = measured(response, delay=9000).frequency_response()
    assert gain_db.shape == phase_deg.shape == (len(hz), *shape[1:])
    for path, gain, phase in zip(*map(paths, (response, gain_db, phase_deg)), strict=True):
        expected = freqz(path, worN=hz, fs=48_000)[1] * np.exp(2j * np.pi * hz * 40 / 48_000)
        assert 10 ** (gain / 20) * np.exp(1j * np.radians(phase)) == pytest.approx(expected)


@pytest.mark.parametrize("fraction", [1, 6, 24])
def test_smoothing_agrees_with_pyfar(fraction):
    pyfar = pytest.importorskip("pyfar")
    response = room(2000, onset=0)
    hz, gain_db, phase_deg = measured(response, rate=8000).frequency_response(fraction)
    signal = pyfar.Signal(np.pad(response, (0, 30_000)), 8000)
    inner = (hz > 50) & (hz < 2800)  # the two treat the ends of the axis differently

    def smoothed(mode):
        result, _ = pyfar.dsp.smooth_fractional_octave(signal, fraction, mode=mode)
        return np.interp(hz[inner], result.frequencies, result.freq[0])

    expected = np.abs(smoothed("magnitude_zerophase"))
    assert gain_db[inner] == pytest.approx(20 * np.log10(expected), abs=0.15)
    turned = smoothed("complex") * np.exp(-1j * np.radians(phase_deg[inner]))
    # In a notch the angle means little, so compare the points themselves.
    assert turned == pytest.approx(np.abs(turned), abs=0.02 * np.median(expected))


@pytest.mark.parametrize("smoothing", [-3, 1 / 3, 1000, np.nan, "6", True])
def test_smoothing_out_of_range_is_refused(smoothing):
    with pytest.raises(SettingError, match="smoothing must be N for 1/N octave"):
        measured(room()).frequency_response(smoothing)


def test_trimming_starts_2_ms_ahead_of_the_first_of_two_onsets():
    response = np.column_stack([room(onset=900), 0.01 * room(onset=700)])
    response += 1e-5 * np.random.default_rng(1).standard_normal(response.shape)
    assert trim_start(response, 48_000) == 700 - 96
    assert trim_start(room(onset=10), 48_000) == trim_start(np.zeros(500), 48_000) == 0


@pytest.mark.parametrize(
    ("changes", "codes", "expected"),
    [
        ({}, [], "Good to ±0.3 dB from 45 Hz to 14 kHz"),
        ({"nmsd_db": -48, "band": (112, 7079)}, [], "Good to ±0.03 dB from 110 Hz to 7.1 kHz"),
        ({}, ["dropout"] * 2, "In doubt (dropout): at best ±0.3 dB from 45 Hz to 14 kHz"),
        ({}, ["clipped", "no_path"], "No answer: no path was found"),
        ({}, ["no_path", "swapped"], "No answer: the two signals seem to be swapped"),
        ({"nmsd_db": 0.0, "band": None}, [], "No answer: no band is known well enough"),
        ({"nmsd_db": None, "band": None}, [], "The error was not estimated"),
    ],
)
def test_the_verdict(changes, codes, expected):
    findings = (Finding(code, "") for code in codes)
    assert verdict(measured(room(), *findings, **changes)) == expected


def test_the_verdict_does_not_hide_a_poor_band_behind_the_strong_ones():
    sound = measured(np.ones((4, 2)))
    errors = sound.band_error_db.copy()
    errors[np.abs(sound.band_hz - 100).argmin(), 1] = -12
    assert verdict(dataclasses.replace(sound, band_error_db=errors)).endswith(
        "14 kHz (±1.9 dB near 100 Hz)"
    )
