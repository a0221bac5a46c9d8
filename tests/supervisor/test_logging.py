"""Nothing is dropped or restarted without a line from the `bcsm_rt` logger."""

import logging
import re

import numpy as np
import pytest

from bcsm_rt import StreamProcessor
from bcsm_rt.estimation import batch

from ..takes import RATE, short_path, signals, sound, take


@pytest.fixture
def logged(caplog):
    """Runs a stream, and gives the numbers in the first line that matches a pattern."""

    def run(reference, observed, pattern, taps=128):
        with caplog.at_level(logging.DEBUG, "bcsm_rt"):
            StreamProcessor(taps, RATE).process(reference, observed)
        assert {(each.name, each.levelno) for each in caplog.records} == {
            ("bcsm_rt", logging.DEBUG)
        }
        return [float(number) for number in re.search(pattern, caplog.text).groups()]

    return run


def stream(seed=0):
    return signals(take(sound("noise", 7), short_path(seed=seed), offset_seconds=0.1))


def changing_to(later):
    reference, observed = stream()
    return reference, np.concatenate([observed[: 4 * RATE], later[4 * RATE :]])


def test_a_lock_and_a_resize(logged):
    (lag,) = logged(*stream(), r"locked at frame \d+: \d+ taps from lag (\d+)")
    assert 800 - 64 <= lag <= 800
    before, after = logged(*stream(), r"resized from (\d+) to (\d+) taps", taps="auto")
    assert 64 <= after < before


def test_a_jump(logged):
    jumped = changing_to(np.roll(stream()[1], 40))
    samples, frame = logged(*jumped, r"jumped by (\S+) samples at frame (\d+)")
    assert (samples, frame) == (40, pytest.approx(4 * RATE, abs=10))


def test_a_step_in_gain(logged):
    (gain,) = logged(*changing_to(3 * stream()[1]), r"by a factor of (\S+)")
    assert gain == pytest.approx(3, rel=0.05)


def test_a_change_of_path(logged):
    (frame,) = logged(*changing_to(stream(seed=1)[1]), r"path has changed, .* from frame (\d+)")
    assert 3.9 * RATE < frame < 5.5 * RATE


def test_a_dropped_block(logged, monkeypatch):
    accumulate = batch.accumulate

    def overflowing(*arguments):
        block = accumulate(*arguments)
        block.correlations.cross[:] = np.inf
        return block

    monkeypatch.setattr(batch, "accumulate", overflowing)
    first, last = logged(*stream(), r"dropped frames (\S+) to (\d+): their correlations overflowed")
    assert first < last


def test_nothing_is_printed_unless_it_is_asked_for(capfd):
    StreamProcessor(128, RATE).process(*stream())
    assert capfd.readouterr() == ("", "")
