"""Fixtures that several test files share."""

import os
import signal

import pytest
from hypothesis import settings

from benchmarks import recordings

_GIVING_WAY = 10  # a niceness

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A run that a shell put in the background inherits an ignored SIGINT, and so would its children.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Under nohup SIGHUP is ignored too. Children do not inherit a handler, even one that does nothing.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each file on one worker, with its fixtures, and all tests that need a server too.

    Those run in real time, so they are the longest group, and go first.
    """
    items.sort(key=lambda item: not _starts_a_server(item))
    for item in items:
        group = "servers" if _starts_a_server(item) else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


def pytest_runtest_setup(item):
    """A worker gives way to the real-time tests, once it has none of its own left."""
    if not _starts_a_server(item) and hasattr(os, "nice"):
        os.nice(max(_GIVING_WAY - os.nice(0), 0))


def _starts_a_server(item):
    by_fixture = {"jack", "display"}.intersection(item.fixturenames)
    return bool(by_fixture) or "running_jack" in item.function.__code__.co_names


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which is not part of the repository."""
    if not recordings.FOLDER.is_dir():
        pytest.skip("no folder of real recordings: set BCSM_RT_DATA to one")
    return recordings.FOLDER
