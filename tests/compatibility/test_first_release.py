"""What was written for the first release still runs."""

from pathlib import Path

from ..jack_server import running_jack


def test_a_program_that_uses_every_public_name_flag_and_key_still_runs(tmp_path):
    with running_jack(tmp_path) as server:
        done = server.python(Path(__file__).with_name("first_release.py"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("all of it ran")
