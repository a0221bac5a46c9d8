"""What Windows does to arguments and to the identity of files, played here by mocks."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np
import pytest

from bcsm_rt import SettingError
from bcsm_rt.cli import arguments, main
from bcsm_rt.runs import request
from bcsm_rt.runs.request import OutputRequest

from ..audio_files import NLMS_FLAGS, PATH, noise, save

pytestmark = pytest.mark.usefixtures("beside_a_pair")


@pytest.fixture
def typed(monkeypatch):
    """Give the program a command line that no shell has expanded."""
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(arguments, "_SHELL_EXPANDS", False)
    return lambda *words: monkeypatch.setattr(sys, "argv", ["bcsm-rt", *words])


@pytest.fixture
def _no_file_numbers(monkeypatch):
    real = request._status

    def status(path):
        found = real(path)
        return found and SimpleNamespace(st_mode=0o010_666, st_dev=0, st_ino=0)

    monkeypatch.setattr(request, "_status", status)


def test_brackets_in_a_name_never_lead_to_another_file(typed):
    Path("observed.wav").rename("take[1].wav")
    save("take1.wav", noise(16_000, seed=1))
    Path("ir1.npy").write_text("older")
    typed("process", "reference.wav", "take[1].wav", "--ir", "ir[1].npy", *NLMS_FLAGS)
    with pytest.raises(SystemExit, match="0"):
        main()
    assert Path("ir1.npy").read_text() == "older"
    assert np.load("ir[1].npy")[:8] == pytest.approx(PATH, abs=1e-3)


def test_wildcards_and_the_home_folder_are_still_expanded(typed, monkeypatch):
    monkeypatch.setenv("HOME", "/home/me")
    Path("take[1].wav").touch()
    Path("take1.wav").touch()
    typed("ref*.wav", "take[1].*", "~/a.wav", "$HOME.wav", "USB*", "")
    expected = ["reference.wav", "take[1].wav", "/home/me/a.wav", "$HOME.wav", "USB*", ""]
    assert arguments.command_line() == expected


@pytest.mark.usefixtures("_no_file_numbers")
def test_pipes_and_files_without_numbers_are_told_apart():
    OutputRequest(residual="-", ir="truth.txt").check(["-", "observed.wav"])
    assert OutputRequest(residual="-").takes_stdout
    assert not OutputRequest(ir="truth.txt").takes_stdout
    with pytest.raises(SettingError, match="cannot hold both"):
        OutputRequest(residual="-", log="-").check()
    with pytest.raises(SettingError, match="is an input"):
        OutputRequest(residual="./observed.wav").check(["observed.wav"])
