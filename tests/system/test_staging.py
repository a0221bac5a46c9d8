"""Drafts replace their targets together or not at all."""

import os
import signal
from pathlib import Path

import pytest

from bcsm_rt import FileError
from bcsm_rt.system.staging import Draft, commit, staged

from ..runs.faults import contents


@pytest.fixture(autouse=True)
def _with_older_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "b.csv"):
        Path(name).write_text("old")


def drafted(*names):
    drafts = [Draft(name) for name in names]
    for draft in drafts:
        draft.file.write_text("new")
    return drafts


@pytest.mark.parametrize("name", ["a.csv", "fresh.csv"])
def test_a_failure_keeps_the_old_file_and_leaves_no_other(name):
    with pytest.raises(ZeroDivisionError), staged(name) as draft:
        draft.write_text("new") / 0
    assert contents() == {"a.csv": b"old", "b.csv": b"old"}


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_link_stays_and_the_draft_has_the_permissions_from_the_start(mode):
    Path("a.csv").chmod(mode)
    Path("link.csv").symlink_to("a.csv")
    with staged("link.csv") as draft:
        assert draft.stat().st_mode & 0o777 == mode
        draft.write_text("new")
    assert Path("link.csv").is_symlink()
    assert Path("a.csv").stat().st_mode & 0o777 == mode
    assert contents() == {"a.csv": b"new", "link.csv": b"new", "b.csv": b"old"}


def test_the_draft_for_a_device_is_private():
    with staged(os.devnull) as draft:
        assert draft.stat().st_mode & 0o777 == 0o600
    assert not draft.exists()


def test_every_draft_is_synced_before_any_is_renamed(monkeypatch):
    drafts = drafted("a.csv", "b.csv")
    files, synced = {draft.file.stat().st_ino for draft in drafts}, set()

    def note(number):
        if Path("a.csv").read_text() == Path("b.csv").read_text() == "old":
            synced.add(os.fstat(number).st_ino)

    monkeypatch.setattr(os, "fsync", note)
    commit(drafts)
    assert synced == files


@pytest.mark.parametrize("has_links", [True, False])
def test_a_rename_that_fails_undoes_those_before_it(monkeypatch, has_links):
    def refuse(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    drafts = drafted("a.csv", "fresh.csv", "b.csv", "last")
    Path("last").mkdir()
    with pytest.raises(FileError, match="last: it is a folder"):
        commit(drafts)
    for draft in drafts:
        draft.discard()
    assert contents() == {"a.csv": b"old", "b.csv": b"old"}


def test_no_number_of_interrupts_parts_the_renames(monkeypatch):
    def interrupted(*paths):
        for _ in range(3):
            signal.raise_signal(signal.SIGINT)
        replace(*paths)

    replace = os.replace
    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        commit(drafted("a.csv", "b.csv"))
    assert contents() == {"a.csv": b"new", "b.csv": b"new"}


def test_a_kept_draft_takes_no_name_that_is_in_use():
    Path("a.new-1.csv").write_text("an earlier take")
    kept = [draft.keep(is_whole=True).name for draft in drafted("a.csv", "fresh.csv")]
    assert kept == ["a.new-2.csv", "fresh.csv"]
    assert [Path(name).read_text() for name in ("a.csv", "a.new-1.csv", *kept)] == [
        *("old", "an earlier take", "new", "new")
    ]
