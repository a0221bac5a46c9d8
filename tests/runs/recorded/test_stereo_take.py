"""One file of three channels: a take of `live --stereo`, or a pair with a channel to spare."""

import numpy as np
import pytest

from bcsm_rt import process_files
from bcsm_rt.live.playback import playback

from ...audio_files import save
from .scenes import NLMS, PATHS, RATE, error_db, heard, piped, sound

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LAG = 4
NOISE = sound(6, channels=2)
MONO, OTHER = NOISE.T
SOURCES = {
    "noise": NOISE,
    "a song": NOISE @ [[1, 0.5], [0.3, 1]],
    "a mono song": np.column_stack([MONO, MONO]),
    "sweeps": np.tile(playback("sweep", RATE, 2), (2, 1)),
    "the left sweep alone": playback("sweep", RATE, 2)[: 6 * RATE],
    "sweeps cut short": playback("sweep", RATE, 2)[: 10 * RATE],
    "sweeps through a cable": playback("sweep", RATE, 2) + sound(16, channels=2) / 1000,
    "a late start": np.vstack([np.zeros((25 * RATE, 2)), NOISE]),
}


def echo(reference, lag=LAG):
    return heard(reference, lag, len(reference))


def take_of(source):
    return np.column_stack([source, echo(source)])


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_a_take_gives_what_its_two_files_give(source):
    found = process_files(save("take.wav", take_of(source), RATE), **NLMS)
    pair = save("x.wav", source, RATE), save("d.wav", echo(source), RATE)
    expected = process_files(*pair, references=2, **NLMS)
    assert np.array_equal(found.impulse_response, expected.impulse_response)
    assert "taking 1 and 2 as the reference and 3 as observed" in found.warnings[0]


def test_a_piped_take_gives_both_paths():
    with piped("take", take_of(NOISE)) as pipe:
        assert error_db(process_files(pipe, **NLMS).measurement, LAG, PATHS) < -40


@pytest.mark.parametrize(
    ("second", "third"),
    [
        pytest.param(echo(MONO), OTHER, id="something else"),
        pytest.param(echo(MONO), 0 * MONO, id="silence"),
        pytest.param(echo(MONO), echo(MONO, 8), id="a second microphone"),
        pytest.param(MONO / 2 + OTHER / 10, echo(MONO), id="beside a path with no delay"),
    ],
)
def test_any_other_third_channel_is_left_out(second, third):
    audio = np.column_stack([MONO, second, third])
    with piped("three", audio) as first, piped("two", audio[:, :2]) as other:
        found, expected = process_files(first, **NLMS), process_files(other, **NLMS)
    assert np.array_equal(found.impulse_response, expected.impulse_response)
    assert "taking 1 as the reference and 2 as observed" in found.warnings[0]


@pytest.mark.parametrize("told", ["reference_channel", "references"])
def test_a_setting_overrules_the_audio(told):
    found = process_files(save("take.wav", take_of(NOISE), RATE), **{told: 1}, **NLMS)
    assert found.impulse_response.ndim == 1
    assert "taking 1 as the reference and 2 as observed" in found.warnings[0]
