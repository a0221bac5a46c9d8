"""What a convolver would play of the bands that were not measured."""

import numpy as np
import pytest
from scipy import signal

from ...takes import RATE, as_files, as_stream, sound, take


@pytest.mark.parametrize(
    "measured", [as_files, lambda scene: as_stream(scene, 1024)[0].measurement]
)
def test_a_woofer_measured_with_dull_music_has_no_hiss(measured):
    dull = signal.sosfilt(signal.butter(4, 500, fs=RATE, output="sos"), sound("music", 8))
    path = signal.sosfilt(
        signal.butter(2, [100, 300], "band", fs=RATE, output="sos"), np.eye(1, 600)[0]
    )
    found = measured(take(dull, path, snr_db=15))
    power = np.abs(np.fft.rfft(found.impulse_response, RATE)) ** 2
    assert found.valid_band_hz[1] > 300
    assert power[1500:].sum() < 1e-3 * power.sum()
