"""A stream as the arrays of format version 3: its model, its last audio, and a checkpoint."""

import numpy as np

from ..supervisor.supervisor import Supervisor
from .checkpoint import checkpoint_of, written_kernel
from .fields import finite, written
from .file import VERSION, State
from .model import OFFSETS, PATH, STREAM, settings_of, written_audio, written_counts


def saved(supervisor: Supervisor) -> State:
    config, audio, status = supervisor.config, supervisor.whole_audio(), supervisor.status
    state = {
        "version": np.array(VERSION),
        "searched_lags": np.array([supervisor.searched.start, supervisor.searched.stop]),
        "adapted_until": np.array(status.adapted_until),
        **settings_of(config),
        **written(supervisor, STREAM),
        **written(supervisor.state, PATH, "path."),
    }
    if config.steered:
        tracker = supervisor.native.export_tracker()
        state |= written_counts(supervisor.native.kernel) | {
            "weights": finite(supervisor.weights()),
            "weights_lag": np.array(supervisor.delay + supervisor.lead),
            "offsets": finite(np.array([tracker[f"{name}.value"] for name in OFFSETS])),
        }
    else:
        state |= written_kernel(supervisor)
    if config.is_tracked:
        state |= written_audio("audio", audio)
    if supervisor.before_gap is not None:
        state |= written_audio("before_gap", supervisor.before_gap)
    return state | checkpoint_of(supervisor)
