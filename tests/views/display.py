"""A private X server, so that tests open real windows with no screen."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from importlib.util import find_spec

import pytest

PATIENCE_S = 60


@contextmanager
def running_display():
    """Yields the variables that lead a program to it."""
    if not (shutil.which("Xvfb") and shutil.which("xdotool") and find_spec("pyqtgraph")):
        pytest.skip("needs the window extra, Xvfb and xdotool")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x900x24", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield {"DISPLAY": f":{int(server.stdout.readline())}", "QT_QPA_PLATFORM": "xcb"}
        finally:
            server.terminate()


def xdotool(display, *arguments):
    command = ["xdotool", *map(str, arguments)]
    return subprocess.check_output(command, env=os.environ | display, text=True, timeout=PATIENCE_S)


def find_window(display):
    """The number of our window, once it is on the screen."""
    return xdotool(display, "search", "--sync", "--onlyvisible", "--name", "^bcsm-rt: ").split()[0]


def press(display, key):
    xdotool(display, "windowfocus", "--sync", find_window(display), "key", key)
