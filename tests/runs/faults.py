"""Ways to make one output of a run fail, in the current folder, where each has an older file."""

import errno
import os
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from matplotlib.figure import Figure

OUTPUTS = {
    "--residual": "e.wav",
    "--estimate": "y.flac",
    "--ir": "ir.npy",
    "--frd": "a.frd",
    "--plot": "r.svg",
    "--log": "m.csv",
    "--save-state": "s.npz",
}
STAGES = ("write", "sync", "rename")


def flags(outputs):
    return [word for pair in outputs.items() for word in pair]


def contents(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@contextmanager
def failing(name, stage):
    """The output `name`, whose suffix no other has, meets a full disk at that stage."""

    def refusing(function, path_of):
        def call(*arguments, **keywords):
            if path_of(*arguments).endswith(Path(name).suffix) and not refused:
                refused.append(name)
                raise OSError(errno.ENOSPC, "full")
            return function(*arguments, **keywords)

        return call

    def opened(number):
        return str(Path(f"/proc/self/fd/{number}").readlink())

    def renamed(_, target):
        return str(target) if Path(target).name == name else ""

    refused = []
    if stage == "write":
        Path(name).unlink()
        Path(name).symlink_to("/dev/full")
        faults = {"fsync": os.fsync}
    elif stage == "sync":
        faults = {"fsync": refusing(os.fsync, opened)}
    else:
        faults = {"replace": refusing(os.replace, renamed)}
    # Drawing takes a second, and the tests of the report cover it.
    drawing = patch("bcsm_rt.views.report.report_page", lambda *_, **__: Figure())
    with patch.multiple(os, **faults), drawing:
        yield
