"""A jump in delay is named, and what was learned is kept."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scenes import told
from benchmarks.trials import down_db

from ...takes import RATE, as_files, as_stream, codes, miss_db, sound, take


def jumped(scene, seconds, samples):
    """With samples lost from the recording, or if they are positive, heard twice."""
    at = round(seconds * RATE)
    observed = np.concatenate([scene.observed[:at], scene.observed[at - samples :]])
    return replace(scene, observed=observed)


def reported(found):
    """Seconds, and samples or None."""
    assert codes(found) == ["dropout"]
    size, time = re.search(r"(?:by (\S+) samples )?at (\S+) s", found.findings[0].message).groups()
    return float(time), size and int(size.replace(",", ""))


@pytest.mark.parametrize("samples", [30, -512])
def test_a_stream_cancels_again_soon_after_a_jump(samples):
    steady = take(sound("noise", 9.5), offset_seconds=0.125, snr_db=20)
    scene = jumped(steady, 8, samples)
    processor, residual = as_stream(scene, 512)
    assert reported(processor.measurement) == (pytest.approx(8, abs=0.05), samples)
    last = slice(9 * RATE, len(residual))
    assert down_db(scene.observed[last], residual[last]) > 17
    # The audio since the jump would by itself be 8 dB behind.
    assert miss_db(processor.impulse_response, scene) < miss_db(told(steady), steady) + 4


def test_a_lost_buffer_in_a_file_has_its_time_and_size():
    scene = jumped(take(sound("noise", 10), offset_seconds=0.1, snr_db=40), 6, -256)
    found = as_files(scene)
    assert reported(found) == (pytest.approx(6, abs=0.1), -256)
    assert miss_db(found.impulse_response, scene) < -28


def test_a_lost_buffer_in_a_sweep_has_its_time():
    found = as_files(jumped(take(sound("sweep", 6), snr_db=40), 4, -100))
    assert reported(found)[0] == pytest.approx(4, abs=0.1)
