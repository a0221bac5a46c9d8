"""The gate, against a loudspeaker whose own curve is known."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt import SettingError

from ..measurements import measured

RATE = 48_000
LOUDSPEAKER = signal.butter(2, [80, 15_000], "bandpass", fs=RATE, output="sos")


def heard(direct, reflection_ms=6, gain=0.7):
    arrivals = np.zeros(4000)
    arrivals[[direct, direct + round(reflection_ms * RATE / 1000)]] = 1, gain
    return signal.sosfilt(LOUDSPEAKER, arrivals)


def miss_db(hz, gain_db):
    """The most by which a curve differs from the loudspeaker's, from twice the lowest frequency."""
    own = 20 * np.log10(np.abs(signal.sosfreqz(LOUDSPEAKER, hz, fs=RATE)[1]) + 1e-30)
    return np.abs(gain_db - own)[(hz > 400) & (hz < 14_000)].max()


@pytest.mark.parametrize("gain", [0.7, 1.5])
def test_it_leaves_the_direct_sounds_curve(gain):
    found = measured(heard(500, gain=gain))
    assert miss_db(*found.frequency_response()[:2]) > 3
    assert miss_db(*found.frequency_response(gate_ms=5)[:2]) < 0.3


def test_each_path_is_gated_from_its_own_direct_sound():
    found = measured(np.column_stack([heard(100), heard(900)]))
    hz, gain_db, _ = found.frequency_response(gate_ms=5)
    assert max(miss_db(hz, column) for column in gain_db.T) < 0.3


def test_a_gate_past_the_last_tap_changes_nothing():
    found = measured(heard(100))
    np.testing.assert_array_equal(found.frequency_response(gate_ms=1e4), found.frequency_response())


@pytest.mark.parametrize("gate_ms", [0, 0.005, -5, np.nan, np.inf, "5", True])
def test_a_gate_that_is_no_time_is_refused(gate_ms):
    for method in (measured(heard(100)).frequency_response, measured(heard(100)).plot):
        with pytest.raises(SettingError, match="gate must be a number of milliseconds"):
            method(gate_ms=gate_ms)


def test_the_plot_greys_what_lies_under_its_lowest_frequency():
    gain = measured(heard(100)).plot(gate_ms=4).axes[0]
    assert "gated at 4 ms" in gain.get_title("left")
    hz, coloured = gain.lines[-1].get_data()
    assert hz[np.isfinite(coloured)][0] == pytest.approx(250, rel=0.02)
    assert miss_db(hz[np.isfinite(coloured)], coloured[np.isfinite(coloured)]) < 0.3
