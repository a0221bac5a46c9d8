"""Fixtures that several test files share."""

import signal

import pytest
from hypothesis import settings

from benchmarks import recordings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A run that a shell put in the background inherits an ignored SIGINT, and so would its children.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which is not part of the repository."""
    if not recordings.FOLDER.is_dir():
        pytest.skip("no folder of real recordings: set BCSM_RT_DATA to one")
    return recordings.FOLDER
