"""Reverberation, against pyrato on the true response."""

import functools

import numpy as np
import pyfar
import pyrato
import pytest
from scipy import signal

from bcsm_rt import Finding
from bcsm_rt.analysis.reverberation import is_room
from benchmarks.acoustics import hall, pyrato_times

from .. import takes
from ..measurements import measured

RATE, OCTAVES_HZ, OCTAVES = takes.RATE, (250, 2000), slice(2, 6)


@functools.cache
def room(seed=0):
    """And its T20 and T30."""
    path = hall(RATE, np.random.default_rng(seed), 0.5)
    return path, pyrato_times(path, RATE, OCTAVES_HZ)


def exactly(path, *findings, nmsd_db=-90, band=(20, RATE / 2)):
    found = measured(path, *findings, rate=RATE, nmsd_db=nmsd_db, band=band)
    return found.reverberation()


def times(found):
    return np.array([found.t20, found.t30])[:, OCTAVES]


def test_an_exact_response_gives_pyratos_figures():
    path, truth = room()
    found = exactly(np.pad(path, (300, 0)))
    np.testing.assert_allclose(found.band_hz, [63, 125, 250, 500, 1000, 2000], rtol=0.01)
    np.testing.assert_allclose(times(found), truth, rtol=0.01)
    assert is_room(found)

    def octaves(samples):
        whole = pyfar.Signal(np.pad(samples, (0, RATE)), RATE)
        return pyfar.dsp.filter.fractional_octave_bands(whole, 1, frequency_range=OCTAVES_HZ)

    curves = pyfar.dsp.normalize(pyrato.edc.schroeder_integration(octaves(path)))
    with np.errstate(divide="ignore"):
        edt = pyrato.parameters.reverberation_time_linear_regression(curves, "EDT")
    np.testing.assert_allclose(found.edt[OCTAVES], edt.ravel(), rtol=0.03)
    early, late = (np.square(octaves(x).time).sum(axis=-1) for x in np.split(path, [RATE // 20]))
    np.testing.assert_allclose(found.c50[OCTAVES], 10 * np.log10(early / late).ravel(), atol=0.1)


@pytest.mark.parametrize(("snr_db", "has_t30"), [(35, True), (14, False)])
def test_noise_and_its_fading_neither_shorten_nor_lengthen_it(snr_db, has_t30):
    path, truth = room(1)
    scene = takes.take(takes.sound("noise", 12), path, snr_db=snr_db)
    t20, t30 = times(takes.as_files(scene).reverberation())
    np.testing.assert_allclose(t20, truth[0], rtol=0.05)
    np.testing.assert_allclose(t30, truth[1] if has_t30 else np.nan, rtol=0.05)


def test_taps_that_cut_the_decay_short_give_only_the_ranges_above_the_cut():
    path, truth = room()
    (t20, t30), shorter = (
        times(exactly(path[: round(s * RATE)], nmsd_db=-40)) for s in (0.35, 0.2)
    )
    np.testing.assert_allclose(t20, truth[0], rtol=0.03)
    assert np.isnan([t30, *shorter]).all()


def test_it_is_given_only_within_the_valid_band():
    found = exactly(room()[0], band=(355, 1410))
    assert np.isfinite(found.t20).tolist() == [False, False, False, True, True, False]


@pytest.mark.parametrize("findings", [(), (Finding("no_path", ""),)])
def test_there_is_none_where_the_error_is_not_known(findings):
    assert np.isnan(exactly(room()[0], *findings, nmsd_db=None, band=None)[1:]).all()


@pytest.mark.parametrize("taps", [1, 64, 8000])
def test_a_wire_has_none(taps):
    assert np.isnan(exactly(np.eye(1, taps, taps // 4)[0])[1:]).all()


def test_one_resonance_is_no_room():
    ringing = signal.lfilter(*signal.iirpeak(700, 200, RATE), np.eye(1, RATE)[0])
    found = exactly(ringing)
    assert np.nanmax(found.t20) == pytest.approx(np.log(1000) * 200 / (np.pi * 700), rel=0.02)
    assert not is_room(found)


def test_two_references_give_a_column_each():
    (left, of_left), (right, of_right) = room(), room(1)
    found = exactly(np.column_stack([np.pad(left, (0, 50)), np.pad(right, (50, 0))]))
    np.testing.assert_allclose(times(found), np.dstack([of_left, of_right]), rtol=0.01)
