"""What was written for an earlier release still runs."""

from pathlib import Path

import pytest

from ..jack_server import running_jack


@pytest.fixture(scope="module")
def jack(tmp_path_factory):
    devices = ["room", "pair", "mute", "hall"]
    with running_jack(tmp_path_factory.mktemp("jack"), devices=devices) as server:
        yield server


@pytest.mark.parametrize("program", ["first_release.py", "second_release.py"])
def test_a_program_that_uses_every_public_name_flag_and_key_still_runs(jack, tmp_path, program):
    done = jack.python(Path(__file__).with_name(program), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("all of it ran")
