"""Opens the arrays of any format version."""

from ..supervisor.supervisor import Stream
from . import version1, version2
from .file import State
from .schema import decoded


def opened(state: State) -> Stream:
    # Pickles of version 1 did not name their version.
    version = int(state.get("version", 1))
    return {1: version1.migrated, 2: version2.migrated}.get(version, decoded)(state)
