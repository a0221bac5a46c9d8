"""Bytes as a file, or on a pipe."""

import os
import threading
from contextlib import suppress

import pytest


@pytest.fixture
def file(tmp_path):
    def holding(content, name="audio.wav"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return holding


@pytest.fixture
def pipe(tmp_path):
    def carrying(content):
        def feed():
            with suppress(BrokenPipeError):
                path.write_bytes(content)

        path = tmp_path / "pipe"
        path.unlink(missing_ok=True)
        os.mkfifo(path)
        threading.Thread(target=feed, daemon=True).start()
        return path

    return carrying


@pytest.fixture(params=["file", "pipe"])
def either(request):
    return request.getfixturevalue(request.param)
