"""The checkpoint: all beyond the model that makes a resume exact.

It follows the code, and has no format to keep. After any change to what it holds or means, raise
REVISION. A checkpoint of another revision is ignored, and the stream resumes from the model.
"""

import numpy as np

from .._kernel import Kernel
from ..estimation.state import EstimatorState
from ..supervisor.filtering import path_for
from ..supervisor.supervisor import Pending, Supervisor
from ..supervisor.worker import Job
from .fields import Fields, Reader, Value, count, finite, frame, written
from .file import State
from .model import PATH, read_path

REVISION = 2
PREFIX = "checkpoint."

_EARLIEST = -(1 << 56)
_SCHEDULE: Fields = {
    "solved_frames": count("solved_frames"),
    "search_due": frame("search_due", optional=True),
    "reaccumulate_due": frame("reaccumulate_due", optional=True),
}
_SUPERVISOR: Fields = {
    "muted_since": frame("muted_since", optional=True),
    "alarm_since": frame("alarm_since", optional=True),
    "alarm_checked": frame("alarm_checked"),
    "rests_until": frame("rests_until"),
}


def checkpoint_of(supervisor: Supervisor) -> State:
    native = supervisor.native
    state = {"revision": np.array(REVISION), **written(supervisor, _SUPERVISOR)}
    state |= written(supervisor.state, _SCHEDULE, "schedule.")
    if supervisor.config.is_tracked:
        state |= {f"tracker.{name}": finite(a) for name, a in native.export_tracker().items()}
    if supervisor.config.steered:
        state |= written_kernel(supervisor) | {"settings": finite(np.array(native.kernel.settings))}
    if supervisor.pending is not None:
        state |= _result_of(supervisor.pending)
    return {PREFIX + key: array for key, array in state.items()}


def is_current(reader: Reader) -> bool:
    return bool(reader.value(f"{PREFIX}revision", count("", optional=True)) == REVISION)


def schedule_in(reader: Reader, key: str = "schedule") -> dict[str, int | None]:
    return {
        name: reader.value(f"{PREFIX}{key}.{name}", spec)
        for name, spec in _SCHEDULE.items()
        if isinstance(spec, Value)
    }


def restore(reader: Reader, supervisor: Supervisor) -> None:
    """Put a supervisor that has its model into the very state that was saved."""
    native, config = supervisor.native, supervisor.config
    reader.fill(supervisor, _SUPERVISOR, PREFIX)
    if config.is_tracked:
        fresh = native.export_tracker()
        native.import_tracker(
            {name: reader.like(f"{PREFIX}tracker.{name}", fresh[name], _EARLIEST) for name in fresh}
        )
    if config.steered:
        frames = native.frames
        read_kernel(reader, supervisor, PREFIX)
        if native.frames != frames:
            raise ValueError(f"{PREFIX}kernel.frames is not counts.frames")
        native.steer(reader.like(f"{PREFIX}settings", np.array(native.kernel.settings)))
    if f"{PREFIX}next_path" in reader:
        known = read_path(
            reader, f"{PREFIX}next_path", config, **schedule_in(reader, "next_schedule")
        )
        supervisor.pending = due_at(reader.value(f"{PREFIX}next_due", frame("")), known, supervisor)


def due_at(due: int, known: EstimatorState, supervisor: Supervisor) -> Pending:
    """Work that is done already, and has come to this."""
    return Pending(Job.finished((known, path_for(known, supervisor.hop))), due)


def written_kernel(supervisor: Supervisor) -> State:
    native = supervisor.native
    arrays = native.kernel.export_state() | {"tape": native.hop_buffer.copy()}
    return {f"kernel.{name}": finite(array) for name, array in arrays.items()}


def read_kernel(reader: Reader, supervisor: Supervisor, prefix: str = "") -> None:
    native = supervisor.native
    fill_kernel(reader, native.kernel, prefix)
    native.hop_buffer[...] = reader.like(f"{prefix}kernel.tape", native.hop_buffer)


def fill_kernel(reader: Reader, kernel: Kernel, prefix: str = "") -> None:
    fresh = kernel.export_state()
    kernel.import_state(
        {name: reader.like(f"{prefix}kernel.{name}", fresh[name]) for name in fresh}
    )


def _result_of(pending: Pending) -> State:
    """Work under way is finished now, and falls due when it would have."""
    try:
        known, _ = pending.job.result()
    except Exception:  # the stream will raise it, and its state is worth saving all the same
        return {}
    state = written(known, PATH, "next_path.") | written(known, _SCHEDULE, "next_schedule.")
    return state | {"next_due": np.array(pending.due)}
