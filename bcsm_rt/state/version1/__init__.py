"""Opens format version 1, whose keys were the attributes of the supervisor that wrote it."""

from dataclasses import replace

import numpy as np

from ... import limits
from ..._kernel import Kernel
from ...config import Config
from ...supervisor.alignment.clock import Clock
from ...supervisor.arrays import Array, inner, power_of_two
from ...supervisor.framing import framing_for
from ...supervisor.history import Audio
from ...supervisor.knowledge import Knowledge
from ...supervisor.response.sums import Guide
from ...supervisor.supervisor import Stream, Supervisor, hop_for
from ..fields import Reader, Value, flag
from ..file import State
from ..schema import CLASSIC, OFFSET, configured, with_weights
from .path import CONTROL, learned

_SEARCH_SECONDS = 0.5
_NOTHING = Audio((np.zeros((2, 1), np.float32),), 0, 0)
_KERNEL_KEYS = (
    *("frames", "updates", "bad_samples", "recoveries", "strikes", "updated", "observed_energy"),
    *("residual_energy", "observed_peak", "scale", "inverse_scale", "loaded_norm", "norm"),
    *("mean_norm", "error_power", "noise_var", "energy_peak", "lags"),
    *("gains", "observed_squares", "residual_squares", "weights", "history", "tape", "delay"),
    "adapting",
)


def migrated(state: State) -> Stream:
    state = dict(state)
    config = configured(state)
    for key, array in state.items():
        if array.dtype.kind in "fc" and not np.isfinite(array).all():
            raise ValueError(f"{key} is not finite")
    reader = Reader(state, bins=framing_for(config.samplerate).bins)
    lead = reader.value("lead", Value("", np.int64, limits=(0, limits.MAX_DELAY)))
    old = _old_kernel(reader, config)
    heard = _old_history(reader, old)
    in_gap = reader.value("supervisor.in_gap", flag("")) or not old.adapting
    audio = _reference_alone(old) if in_gap else _with_tape(heard, old)

    known = replace(Knowledge.initial(config, heard.end), clock=Clock(old.delay))
    if config.algorithm == "auto":
        with np.errstate(all="ignore"):
            known = learned(known, reader, config, heard, old.read_weights()[0])
    if config.delay == "auto":
        known = replace(known, sighted=reader.value("supervisor.tracker.locked", flag("")))
    elif known.solution is not None:
        known = replace(known, sighted=known.solution.valid is not None)

    supervisor = _supervisor(config, known, old.read_weights())
    whole = audio.end - audio.end % hop_for(config)
    supervisor.history.restore(audio.read(min(audio.first, whole), whole), min(audio.first, whole))
    supervisor.clock_frame, supervisor.gap_since = whole, 0 if in_gap else None
    kernel = supervisor.new_kernel()
    if config.steered:
        kernel = _steered_kernel(reader, supervisor, old, kernel, audio)
    else:
        kernel.import_state(old.export_state())
        if supervisor.steering.classic is not None:
            reader.fill(supervisor.steering.classic, CLASSIC, CONTROL)
        kernel.steer(supervisor.steering.settings())
    return Stream(kernel, supervisor, lead)


def _old_kernel(reader: Reader, config: Config) -> Kernel:
    rate, auto = config.samplerate, config.delay == "auto"
    reach = int(np.ceil(_SEARCH_SECONDS * rate)) if auto else int(config.delay)
    kernel = Kernel(
        config.taps, reach, "unbiased", config.dtype, power_of_two(max(0.04 * rate, 256))
    )
    fresh = kernel.export_state()
    fresh |= {name: fresh[name][0] for name in ("weights", "history")}
    kernel.import_state({name: reader.like(f"kernel.{name}", fresh[name]) for name in _KERNEL_KEYS})
    return kernel


def _old_history(reader: Reader, kernel: Kernel) -> Audio:
    """It ended with the last whole hop in which the filter adapted."""
    samples = reader.value("supervisor.history.samples", Value("", shape="3 any"))
    length, frames = samples.shape[1] // 2, kernel.counters[0]
    end = reader.value("supervisor.history.end", Value("", np.int64, limits=(length, 2 * length)))
    whole = frames - frames % kernel.tape.shape[1]
    held = min(length, whole)
    return (
        Audio.of(samples[:2, end - held : end].astype(np.float32), whole - held)
        if held
        else _NOTHING
    )


def _with_tape(history: Audio, kernel: Kernel) -> Audio:
    part = kernel.tape[:2, : kernel.counters[0] - history.end]
    rows = np.concatenate([history.read(history.first, history.end), part], 1, dtype=np.float32)
    return Audio.of(rows, history.first) if rows.size else _NOTHING


def _reference_alone(kernel: Kernel) -> Audio:
    """In a gap the supervisor heard nothing, but a tail needs the past, which the kernel has."""
    frames, past = kernel.counters[0], kernel.export_state()["history"]
    rows = np.vstack([past, 0 * past], dtype=np.float32)[:, max(past.size - frames, 0) :]
    return Audio.of(rows, frames - rows.shape[1]) if frames else _NOTHING


def _supervisor(config: Config, known: Knowledge, weights: Array) -> Supervisor:
    """The follower holds the old kernel's weights, until the next hop brings it the solution."""
    if not config.steered or (known.guide is None and not weights.any()):
        return Supervisor(config, known)
    if known.guide is None:
        guide = Guide.trusted(weights, framing_for(config.samplerate))
        # They say too little to tell a disturbance from their own error.
        known = replace(known, guide=replace(guide, variance=guide.power / 4, frames=0))
    supervisor = Supervisor(config, with_weights(known, weights))
    supervisor.known = known
    return supervisor


def _steered_kernel(
    reader: Reader, supervisor: Supervisor, old: Kernel, kernel: Kernel, audio: Audio
) -> Kernel:
    """The follower has the old weights, so the new kernel needs only counts and the past."""
    follower, state = supervisor.follower, old.export_state()
    assert follower is not None
    for offset, name in zip(follower.offsets, ("reference", "residual"), strict=True):
        reader.fill(offset, OFFSET, f"{CONTROL}{name}_offset.")
    observed = audio.observed(audio.first, audio.end)
    follower.observed_power = inner(observed, observed) / max(len(observed), 1)
    part, fresh = audio.end % supervisor.hop, kernel.export_state()
    fresh["tape"][:2, :part] = audio.read(audio.end - part, audio.end)
    kernel.import_state(
        fresh | state | {name: fresh[name] for name in ("weights", "tape", "tails")}
    )
    return supervisor.look_ahead_by(1, kernel)
