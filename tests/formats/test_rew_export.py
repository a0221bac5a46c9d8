"""Impulse responses as REW exports them to text."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bcsm_rt import FileError
from bcsm_rt.formats.responses import read_response

from ..audio_files import RATE

SAMPLES = np.array([0, 0, 0, 0.01, -0.04, 0.02])


def export(samples=SAMPLES, start=-2, rate=RATE, normalised=False):
    """The text of a response whose first sample is at the lag `start`."""
    peak = np.abs(samples).max()
    lines = [
        "* Impulse Response data saved by REW V5.31.3",
        "* IR is normalised" if normalised else "* IR is not normalised",
        "* IR is not the min phase version",
        "* Response measured over: 20.0 to 19,999.9 Hz",
        f"{peak} // Peak value before normalisation",
        f"{np.abs(samples).argmax()} // Peak index",
        f"{len(samples)} // Response length",
        f"{1 / rate:.16E} // Sample interval (seconds)",
        f"{start / rate} // Start time (seconds)",
        "120.0 // Data offset (dB)",
        "* Data start",
        *map(str, samples / peak if normalised else samples),
    ]
    return "\r\n".join(lines) + "\r\n"


@pytest.fixture
def taps_in(file):
    return lambda text, warn=pytest.fail: read_response(file(text.encode(), "ir.txt"), RATE, warn)


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize("removed", [(), "* Data start", "*"])
def test_taps_start_at_time_zero_and_have_their_measured_level(taps_in, normalised, removed):
    lines = export(normalised=normalised).splitlines(keepends=True)
    text = "".join(line for line in lines if not line.startswith(removed))
    assert_allclose(taps_in(text), [0, 0.01, -0.04, 0.02])


def test_a_late_start_is_a_delay(taps_in):
    assert_allclose(taps_in(export(start=3)), [0, 0, 0, *SAMPLES])


def test_time_zero_may_fall_between_samples(taps_in):
    def pulse(lags):
        return np.exp(-(((lags - 30) / 4) ** 2))

    taps = taps_in(export(pulse(np.arange(100) - 20.25), start=-20.25))
    assert_allclose(taps, pulse(np.arange(80)), atol=1e-9)


def test_another_rate_keeps_the_gain_and_the_lag(taps_in):
    notes = []
    taps = taps_in(export(np.eye(1, 3000, 1500)[0] / 2, -600, 3 * RATE), notes.append)
    assert taps.argmax() == 300
    assert taps.sum() == pytest.approx(0.5, abs=0.001)
    assert ["from 48,000 Hz to 16,000 Hz" in note for note in notes] == [True]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (export(start=-4), "4.8% of its energy before time 0"),
        (export().replace("not the min", "the min"), "minimum-phase version"),
    ],
    ids=["early", "minimum phase"],
)
def test_what_is_not_the_whole_path_gets_a_warning(taps_in, text, doubt):
    notes = []
    taps_in(text, notes.append)
    assert [doubt in note for note in notes] == [True]


REFUSED = {
    "holds 5 samples, but its Response length is 6": export().removesuffix("0.02\r\n"),
    "line 15: 'oops'": export().replace("0.01", "oops"),
    "lacks its Start time": export().replace("-0.000125 // Start time (seconds)", ""),
    "line 8: .* out of range for a sample interval": export(rate=10),
    "before time 0": export(start=-6),
    "too long for a response": export(start=1e12),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_wrong_is_refused_with_its_cause(taps_in, cause):
    with pytest.raises(FileError, match=rf"ir\.txt.*{cause}"):
        taps_in(REFUSED[cause])
