"""Two references on a real PortAudio stream."""

from textwrap import dedent

import numpy as np
import pytest

from bcsm_rt.metrics import nmsd_db

from ..jack_devices import HALL_PATHS
from ..jack_server import running_jack


@pytest.fixture(scope="module")
def jack(tmp_path_factory):
    with running_jack(tmp_path_factory.mktemp("jack"), devices=["hall", "room"]) as server:
        yield server


def run(jack, script):
    imports = "import numpy as np, pytest\nfrom bcsm_rt import *\n"
    done = jack.python("-c", imports + dedent(script), cwd=jack.folder)
    assert done.returncode == 0, done.stderr


def test_noise_finds_each_loudspeakers_path_and_a_saved_state_stays_stereo(jack):
    run(
        jack,
        """
        plain = dict(references=2, algorithm="nlms", step_size=1, taps=640, delay=0)
        with LiveStream("hall", play="noise", observed_channel=3, duration=1.5, **plain) as stream:
            list(stream)
        np.save("found.npy", stream.impulse_response)
        assert stream.status.stalls == 0
        stream.save("state.npz")
        with LiveStream("hall", play="sweep", duration=0.3, load_state="state.npz") as stream:
            left, right = np.concatenate([block.reference for block in stream]).T
        assert left.any() and not right.any()
        """,
    )
    found = np.load(jack.folder / "found.npy")
    round_trip = np.abs(found[:, 0]).argmax() // 256 * 256
    for side, path in enumerate(HALL_PATHS.T):
        assert nmsd_db(found[:, side], np.pad(path, (round_trip, 0))) < -40


def test_two_inputs_are_the_references_of_a_stereo_array(jack):
    run(
        jack,
        """
        song = 0.05 * np.random.default_rng(0).standard_normal((16000, 2))
        plain = dict(references=2, algorithm="nlms", taps=64, delay=0)
        with pytest.raises(BcsmError, match="1 output channel, but stereo needs 2"):
            LiveStream("room", play=song, **plain)
        with pytest.raises(BcsmError, match="channel 4 is needed"):
            LiveStream("hall", observed_channel=2, **plain)
        with LiveStream("hall", play=song, reference_channel=1, duration=0.6, **plain) as stream:
            list(stream)
        np.save("found.npy", stream.weights)
        """,
    )
    assert np.abs(np.load(jack.folder / "found.npy") - HALL_PATHS).max() < 1e-3
