"""Turns the arrays of format version 1 into a model and audio of version 3.

Its keys were the attributes of the supervisor that wrote it.
"""

from dataclasses import replace

import numpy as np

from ... import limits
from ..._filter import Filter
from ..._kernel import Kernel
from ...config import Config
from ...estimation.delay.model import DelayModel
from ...estimation.dsp.arrays import power_of_two
from ...estimation.dsp.audio import Audio
from ...estimation.dsp.stft import stft_for
from ...estimation.response.solved import SolvedWeights
from ...estimation.state import EstimatorState
from ...supervisor.filtering import new_filter
from ..fields import Reader, Value, check_finite, flag, written
from ..file import State
from ..model import PATH, configured, settings_of, written_audio, written_counts
from .path import CONTROL, learned

_SEARCH_SECONDS = 0.5
_NOTHING = Audio((np.zeros((2, 1), np.float32),), 0, 0)
_PUBLISHED_KEYS = (
    *("observed_floor.", "residual_floor.", "reference_floor.", "spectral_floor."),
    *("observed_power", "observed_noise", "cap"),
)


def migrated(state: State) -> State:
    state = dict(state)
    config = configured(state)
    check_finite(state)
    reader = Reader(state, bins=stft_for(config.samplerate).bins)
    lead = reader.value("lead", Value("", np.int64, limits=(0, limits.MAX_DELAY)))
    old = _old_kernel(reader, config)
    weights, heard = old.kernel.read_weights(), _old_history(reader, old)
    in_gap = reader.value("supervisor.in_gap", flag("")) or not old.adapting
    offsets = _offsets(reader) if config.steered else np.zeros(3)
    audio = _reference_alone(old, offsets[0]) if in_gap else _with_hop_in_progress(heard, old)

    known = replace(EstimatorState.initial(config, heard.end), delay=DelayModel(old.kernel.delay))
    if config.algorithm == "auto":
        with np.errstate(all="ignore"):
            known = learned(known, reader, config, heard, weights[0])
    if config.delay == "auto":
        known = replace(known, is_locked=reader.value("supervisor.tracker.locked", flag("")))
    elif known.response is not None:
        known = replace(known, is_locked=bool(known.response.valid))

    if config.steered and known.solved is None and weights.any():
        solved = SolvedWeights.given(weights, stft_for(config.samplerate))
        # They say too little to tell a disturbance from their own error.
        known = replace(known, solved=replace(solved, variance=solved.power / 4, frames=0))

    numbers = {
        "lead": lead,
        "realtime": False,
        "searched_lags": [config.lags.start, config.lags.stop],
        "adapted_until": heard.end,
        **{f"clipping.{name}": 0 for name in ("frames", "at_full_scale", "just_under")},
        **({"gap_since": 0} if in_gap and config.is_tracked else {}),
    }
    new = {key: np.array(value) for key, value in numbers.items()}
    new |= settings_of(config) | written(known, PATH, "path.")
    if config.is_tracked:
        new |= written_audio("audio", audio)
    return new | (
        _steered(old.kernel, offsets) if config.steered else _own_kernel(state, config, old)
    )


def _offsets(reader: Reader) -> np.ndarray:
    """The DC offsets of the reference, of a second one that it never had, and of the residual."""
    reference, residual = (
        reader.value(f"{CONTROL}{name}_offset.value", Value(""))
        for name in ("reference", "residual")
    )
    return np.array([reference, 0, residual])


def _steered(kernel: Kernel, offsets: np.ndarray) -> State:
    return written_counts(kernel) | {
        "weights": kernel.read_weights(),
        "weights_lag": np.array(kernel.delay),
        "offsets": offsets,
    }


def _own_kernel(state: State, config: Config, old: Filter) -> State:
    """The same kernel with version 3's reach, and the floors of a published algorithm."""
    kernel = new_filter(config, "unbiased").kernel
    kernel.import_state(old.kernel.export_state())
    new = {f"kernel.{name}": array for name, array in kernel.export_state().items()}
    new["kernel.tape"] = old.hop_buffer
    if config.algorithm != "auto":
        names = [key.removeprefix(CONTROL) for key in state if key.startswith(CONTROL)]
        kept = [name for name in names if name.startswith(_PUBLISHED_KEYS)]
        new |= {f"published.{name}": state[CONTROL + name] for name in kept}
    return new


def _old_kernel(reader: Reader, config: Config) -> Filter:
    rate, auto = config.samplerate, config.delay == "auto"
    reach = int(np.ceil(_SEARCH_SECONDS * rate)) if auto else int(config.delay)
    hop = power_of_two(max(0.04 * rate, 256))
    old = Filter(Kernel(config.taps, reach, "unbiased", config.dtype, hop))
    fresh = old.kernel.export_state()
    fresh |= {name: fresh[name][0] for name in ("weights", "history")}
    old.kernel.import_state({name: reader.like(f"kernel.{name}", fresh[name]) for name in fresh})
    old.hop_buffer[...] = reader.like("kernel.tape", old.hop_buffer)
    return old


def _old_history(reader: Reader, old: Filter) -> Audio:
    """It ended with the last whole hop in which the filter adapted."""
    samples = reader.value("supervisor.history.samples", Value("", shape="3 any"))
    length, frames = samples.shape[1] // 2, old.frames
    end = reader.value("supervisor.history.end", Value("", np.int64, limits=(length, 2 * length)))
    whole = frames - frames % old.hop_buffer.shape[1]
    held = min(length, whole)
    return (
        Audio.of(samples[:2, end - held : end].astype(np.float32), whole - held)
        if held
        else _NOTHING
    )


def _with_hop_in_progress(history: Audio, old: Filter) -> Audio:
    part = old.hop_buffer[:2, : old.frames - history.end]
    rows = np.concatenate([history.read(history.first, history.end), part], 1, dtype=np.float32)
    return Audio.of(rows, history.first) if rows.size else _NOTHING


def _reference_alone(old: Filter, offset: float) -> Audio:
    """In a gap the supervisor heard nothing, but a tail needs the past. The kernel has it, less
    the DC offset."""
    frames, past = old.frames, old.kernel.export_state()["history"] + offset
    rows = np.vstack([past, 0 * past], dtype=np.float32)[:, max(past.size - frames, 0) :]
    return Audio.of(rows, frames - rows.shape[1]) if frames else _NOTHING
