"""The lags that a recording reports, with and without settings."""

import re

import numpy as np
import pytest

from benchmarks.scenes import told

from ...takes import RATE, as_files, codes, miss_db, room, sound, take


def two_sided(**conditions):
    """Its peak is its 400th tap, and a third of its energy lies before that."""
    return take(sound("noise", 3), np.r_[0.7 * room(0.05, seed=1)[::-1], room(0.05)], **conditions)


def test_given_taps_are_put_where_they_hold_the_most():
    scene = two_sided(offset_seconds=-400 / RATE, snr_db=50)
    found = as_files(scene, taps=600)
    assert -400 < found.delay < -200
    assert miss_db(found.impulse_response, scene) < -35


def test_a_given_delay_that_cuts_the_path_is_incomplete_and_says_by_how_much():
    scene = two_sided(offset_seconds=0.1, snr_db=40)
    found = as_files(scene, delay=scene.offset + 380)
    assert (found.delay, codes(found)) == (scene.offset + 380, ["incomplete"])
    message, energy = found.findings[0].message, np.square(scene.truth)
    percent = float(re.search(r"lacks (\S+)%", message)[1])
    assert percent == pytest.approx(100 * energy[:380].sum() / energy.sum(), rel=0.15)
    first, last = (
        int(lag.replace(",", "")) for lag in re.search(r"lags (\S+) to (\S+):", message).groups()
    )
    assert scene.offset - 100 < first < scene.offset + 200
    assert last == found.delay


@pytest.mark.parametrize("lag", [0, 30])
def test_ringing_ahead_of_lag_0_is_not_cut_into_the_bands_below_it(lag):
    scene = take(sound("sweep", 8), room(0.1), offset_seconds=lag / RATE, snr_db=60)
    assert miss_db(as_files(scene).impulse_response, scene) < miss_db(told(scene), scene) + 3
