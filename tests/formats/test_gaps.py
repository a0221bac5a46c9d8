"""Timestamps that show lost audio, and those that only seem to."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bcsm_rt import FileError
from bcsm_rt.formats.audio.gaps import GapFiller, Stamp

from ..audio_files import noise

RATE, PACKET, PACKETS = 44_100, 1024, 200
AUDIO = noise(PACKET * PACKETS, channels=2)
NUMBERS = np.arange(PACKETS)
TIMES = NUMBERS * PACKET / RATE


def filled(times, precision=0, block=5000):
    """The audio and the warning. Stamps come no sooner than the blocks that they belong to."""
    stamps = []

    def blocks():
        for start in range(0, len(AUDIO), block):
            is_new = (start <= NUMBERS * PACKET) & (start + block > NUMBERS * PACKET)
            stamps[:] = [Stamp(time, PACKET / RATE) for time in times[is_new]]
            yield AUDIO[start : start + block]

    filler = GapFiller("a.m4a", RATE, precision)
    return np.concatenate(list(filler.filled(blocks(), stamps.copy))), filler.warning()


def with_gaps(gaps):
    """Stamps and audio with so many frames lost before each of these packets."""
    times = TIMES + sum((packet <= NUMBERS) * frames for packet, frames in gaps.items()) / RATE
    places = np.repeat([packet * PACKET for packet in gaps], list(gaps.values()))
    return times, np.insert(AUDIO, places, 0, axis=0)


@pytest.mark.parametrize("block", [PACKET, 5000, len(AUDIO)])
def test_each_gap_is_filled_to_the_sample(block):
    times, expected = with_gaps({2: 100, 50: 441, 51: 1000, 120: 100_000, 199: 300})
    samples, warning = filled(times + 7, block=block)
    assert_array_equal(samples, expected)
    assert "5 gaps, the first at 0.05 s: 2,309 ms" in warning


def test_lost_packets_are_exact_under_stamps_of_whole_milliseconds():
    times, expected = with_gaps({30: PACKET, 111: 3 * PACKET})
    assert_array_equal(filled(times.round(3), precision=0.001)[0], expected)


UNBROKEN = {
    "rounded": TIMES.round(3),
    "late start": TIMES + 0.7 * (NUMBERS > 0) + 5,
    "drift": TIMES * 1.005,
    "jitter": TIMES + np.random.default_rng(0).uniform(0, 0.015, PACKETS),
    "stall": np.where((NUMBERS > 80) & (NUMBERS < 90), TIMES[90], TIMES),
    "overlap": TIMES - 0.01 * (NUMBERS > 80),
}


@pytest.mark.parametrize("times", UNBROKEN.values(), ids=UNBROKEN)
def test_stamps_that_are_merely_inexact_change_nothing(times):
    samples, warning = filled(times)
    assert_array_equal(samples, AUDIO)
    assert warning is None


def test_a_leap_of_hours_is_refused():
    with pytest.raises(FileError, match=r"a\.m4a is damaged.* leap by 36,000 s after 2\.32 s"):
        filled(TIMES + 36_000 * (NUMBERS >= 100))
