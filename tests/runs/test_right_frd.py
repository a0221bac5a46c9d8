"""The second FRD file of two references is checked as early as the outputs that are named."""

from pathlib import Path

import pytest

from bcsm_rt import BcsmError, FileError, StreamProcessor, process_files
from bcsm_rt.runs.capture import CaptureOutputs
from bcsm_rt.runs.request import OutputRequest

from ..audio_files import NLMS, RATE, echo, noise, save
from .faults import contents


@pytest.fixture(autouse=True)
def _beside_a_stereo_pair(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stereo = noise(2000, channels=2)
    save("stereo.wav", stereo)
    save("mono.wav", stereo[:, 0])
    save("observed.wav", echo(stereo[:, 0]))


def assert_is_refused_early(monkeypatch, cause, frd="a.frd", **options):
    monkeypatch.setattr(StreamProcessor, "process", lambda *_: pytest.fail("the work started"))
    before = contents()
    with pytest.raises(BcsmError, match=cause):
        process_files("stereo.wav", "observed.wav", frd=frd, **options, **NLMS)
    assert contents() == before


def test_a_folder_in_its_place_is_refused_only_with_two_references(monkeypatch):
    Path("a-right.frd").mkdir()
    assert process_files("mono.wav", "observed.wav", frd="a.frd", **NLMS).warnings == ()
    assert_is_refused_early(monkeypatch, r"cannot write a-right\.frd: it is a folder")


def test_a_name_that_grows_too_long_is_refused(monkeypatch):
    assert_is_refused_early(monkeypatch, "name too long", frd="a" * 250 + ".frd")


def test_it_may_not_replace_the_state_that_is_loaded(monkeypatch):
    StreamProcessor(samplerate=RATE, references=2, **NLMS).save("a-right.frd")
    assert_is_refused_early(monkeypatch, r"a-right\.frd is an input", load_state="a-right.frd")


def test_a_live_run_fails_before_it_captures_anything():
    Path("a-right.frd").symlink_to("absent/a.frd")
    outputs = CaptureOutputs(OutputRequest(frd="a.frd"), RATE, pytest.fail, references=2)
    with pytest.raises(FileError, match=r"cannot write a-right\.frd"), outputs:
        pytest.fail("the run started")


def test_an_older_file_is_named_before_the_run_and_kept_if_that_fails():
    Path("a-right.frd").write_text("older")
    before, notes = contents(), []
    with CaptureOutputs(OutputRequest(frd="a.frd"), RATE, notes.append, references=2):
        assert notes[-1] == "a-right.frd already exists, and will be replaced when the run ends"
    assert contents() == before
