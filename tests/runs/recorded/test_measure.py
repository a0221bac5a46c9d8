"""`measure`, against known paths and against `process_files`."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bcsm_rt import Measurement, SettingError, measure, process_files

from ...audio_files import PATH, save
from .scenes import NLMS, PATHS, RATE, error_db, heard, saved, sound

X = sound(3)
D = heard(X)


@pytest.mark.parametrize(("channels", "truth"), [(None, PATH), (2, PATHS)])
def test_it_finds_the_path_with_the_bits_of_a_run_over_files(channels, truth):
    reference = sound(8, channels=channels)
    observed = heard(reference, 5 * RATE, 15 * RATE).astype(np.float32)
    found = measure(reference, observed, RATE)
    assert isinstance(found, Measurement)
    assert error_db(found, 5 * RATE, truth) < -40
    expected = process_files(*saved(reference, observed), taps="auto").measurement
    assert_array_equal(found.impulse_response, expected.impulse_response)
    assert (found.delay, found.samplerate, found.findings) == (expected.delay, RATE, ())


def test_the_length_is_chosen_here_but_is_128_ms_for_files():
    reference, ringing = sound(20), sound(0.5, seed=1) * np.geomspace(1, 0.03, 500)
    observed = np.convolve(reference, ringing) + 0.002 * sound(20.499, seed=2)
    assert error_db(measure(reference, observed, RATE), 0, ringing) < -40
    assert process_files(*saved(reference, observed)).taps == 128
    assert len(measure(X, D, RATE, initial_weights=PATH).impulse_response) == len(PATH)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x.tolist(),
        lambda x: x[:, None].astype(np.float32),
        lambda x: np.array([x, x]).T,
        lambda x: np.rint(x * 2**15).astype(np.int16),
        lambda x: np.rint(x * 2**31).astype(">i4"),
        lambda x: np.rint(x * 2**7 + 2**7).astype(np.uint8),
    ],
    ids=["list", "column", "dual mono", "int16", "int32", "uint8"],
)
def test_each_form_of_array_has_full_scale_at_one(form):
    assert error_db(measure(form(X), D, RATE, **NLMS)) < -25
    assert error_db(measure(X, form(D), RATE, **NLMS)) < -25


def test_what_is_mended_is_a_warning_and_the_arrays_stay_as_they_were():
    observed = np.column_stack([D, X[::-1]])
    observed[5, 0] = np.nan
    with pytest.warns(UserWarning, match="observed_channel|1 NaN or infinite") as notes:
        assert error_db(measure(X, observed, RATE, **NLMS)) < -40
    assert len(notes) == 2
    assert np.isnan(observed[5, 0])
    assert error_db(measure(X, np.c_[X, D], RATE, observed_channel=2, **NLMS)) < -40


def test_ctrl_c_gives_no_result(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("bcsm_rt.StreamProcessor.process", interrupted)
    with pytest.raises(KeyboardInterrupt):
        measure(X, D, RATE)


@pytest.mark.parametrize("frames", [1, 2, 50])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_few_samples_show_no_path(frames):
    found = measure(X[:frames], sound(1, seed=1)[:frames], RATE)
    assert found.valid_band_hz is None
    assert np.isfinite(found.impulse_response).all()


@pytest.mark.parametrize(("rate", "frames"), [(1000, 9), (1000, 64), (48_000, 600)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_moment_of_two_unrelated_noises_is_no_path(rate, frames):
    for seed in range(4):
        found = measure(*np.random.default_rng(seed).standard_normal((2, frames)), rate)
        assert [finding.code for finding in found.findings] == ["no_path"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([], D), "reference is empty"),
        ((X, None), r"observed must have the shape .* not \(\)"),
        ((np.array([X, X]), D), r"not \(2, 3000\); transpose it"),
        ((sound(1, channels=3), D), r"reference must have the shape .* not \(1000, 3\)$"),
        (([[1.0], [1.0, 2.0]], D), "rows differ in length"),
        ((X, D.astype(complex)), "observed must hold floats, or integer PCM .* not complex128"),
        (([1, 2, 3], D), "reference must hold floats, or integer PCM .* not int64"),
        (("x.wav", "d.wav"), "process_files reads files"),
        ((0 * X, D), "the reference array is all silence"),
        ((X, np.full(9, np.nan)), "the observed array is all silence"),
        ((X, D, 44.1), "samplerate must be a whole number from 1,000"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(SettingError, match=cause):
        measure(*arguments, **NLMS)


def test_it_writes_no_files_but_reads_a_response():
    with pytest.raises(TypeError, match=r"measure\(\) got an unexpected keyword argument 'ir'"):
        measure(X, D, ir="ir.wav")
    warm = {"initial_weights": save("path.wav", PATH, RATE), "step_size": 1e-6}
    assert error_db(measure(X, D, RATE, algorithm="nlms", **warm)) < -60
