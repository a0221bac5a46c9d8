"""`taps="auto"` covers the decay down to the noise, and no more."""

import pytest

from ..takes import as_files, as_stream, room, sound, take


def streamed(scene):
    return as_stream(scene)[0].measurement


both_ways = pytest.mark.parametrize("run", [as_files, streamed])


def test_more_noise_hides_more_of_the_decay():
    noisy, quiet = (
        len(as_files(take(sound("noise", 6), room(0.5), snr_db=snr)).impulse_response)
        for snr in (0, 45)
    )
    assert noisy < 0.7 * quiet
