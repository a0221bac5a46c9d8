"""From the arrays of any format version to a supervisor that goes on with their stream.

Every array is checked against the settings before native code sees it.
"""

from dataclasses import replace

import numpy as np

from ..estimation.delay.model import DelayModel
from ..estimation.dsp.audio import Audio
from ..estimation.dsp.stft import stft_for
from ..estimation.response.solved import SolvedWeights
from ..estimation.state import EstimatorState
from ..supervisor.filtering import path_for
from ..supervisor.supervisor import Supervisor
from . import checkpoint, version1, version2
from .fields import Reader, Value, count, flag, level
from .file import State, check_version
from .model import COUNTS, LAG, OFFSETS, STREAM, read_audio, read_path, reader_of

# A steady offset that is restored counts as this many hops of evidence.
_OFFSET_HOPS = 16
# The combiner's evidence for solved weights that are restored, or one pause would outweigh them.
_SOLVED_SPREAD = 0.1
# Until it has measured these, the output stage would take noise in a pause for a new path.
_ERROR_FLOORS = ("output.least_error", "output.earlier_least_error")


def opened(state: State) -> Supervisor:
    state = dict(state)
    # Pickles of version 1 did not name their version.
    version = int(state.pop("version", 1))
    check_version("this state", version)
    if version < 3:
        state = (version1 if version == 1 else version2).migrated(state)

    reader, config = reader_of(state)
    is_exact = checkpoint.is_current(reader)
    known = read_path(reader, "path", config, **checkpoint.schedule_in(reader) if is_exact else {})
    supervisor = Supervisor(config, known)
    reader.fill(supervisor, STREAM)
    supervisor.searched = range(*reader.value("searched_lags", replace(LAG, shape="2")).tolist())
    if config.steered:
        _read_counts(reader, supervisor)
    else:
        checkpoint.read_kernel(reader, supervisor)
    if config.is_tracked:
        _read_audio(reader, supervisor)
    _resume_from_model(reader, supervisor, is_exact)
    if is_exact:
        checkpoint.restore(reader, supervisor)
    else:
        reader.skip(checkpoint.PREFIX)
    reader.finish()
    supervisor.take_up(supervisor.state)
    return supervisor


def _read_counts(reader: Reader, supervisor: Supervisor) -> None:
    counts = {
        name: reader.value(f"counts.{name}", (level if "energy" in name else count)(""))
        for name in COUNTS
    }
    adapting = reader.value("adapting", flag(""))
    supervisor.native.kernel.import_state(counts | {"adapting": adapting})


def _read_audio(reader: Reader, supervisor: Supervisor) -> None:
    """With none, the stream goes on as after a gap."""
    native = supervisor.native
    whole = native.frames - native.frames % supervisor.hop
    audio = Audio((np.zeros((len(native.hop_buffer) - 1, 1), np.float32),), whole, whole)
    if "audio" in reader:
        audio = read_audio(reader, "audio")
    elif whole:
        reach = supervisor.state.taps + max(round(supervisor.state.delay.lag_at(whole)), 0)
        audio = audio.with_gap(supervisor.state.next_frame, native.frames + reach)
    if "before_gap" in reader:
        supervisor.before_gap = read_audio(reader, "before_gap")
    first = min(audio.first, whole) if audio.end >= whole else whole
    supervisor.history.restore(audio.read(first, whole), first, audio.gaps)
    native.restore_past(audio.read(first, whole))
    if supervisor.config.steered:
        native.hop_buffer[:-1, : native.frames - whole] = audio.read(whole, native.frames)


def _resume_from_model(reader: Reader, supervisor: Supervisor, is_exact: bool) -> None:
    """The saved weights make the estimate until the next hop, which brings the known path."""
    native, config, known = supervisor.native, supervisor.config, supervisor.state
    adapted_until = reader.value("adapted_until", count(""))
    if config.steered:
        reader.sizes["taps"] = known.taps
        weights = reader.value("weights", Value("", shape="references taps"))
        lag = reader.value("weights_lag", LAG)
        offsets = reader.value("offsets", Value("", shape="3", limits=(-1e30, 1e30)))
    if is_exact or not config.is_tracked:
        return

    supervisor.state = known = _rescheduled(known, native.frames)
    past = supervisor.whole_audio()
    last_hop = past.observed(past.end - supervisor.hop, past.end)
    native.import_tracker({"observed_power": np.var(last_hop, dtype=np.float64)})
    if config.steered:
        _restore_offsets(supervisor, offsets)
        history = past.references(past.first, past.end) - offsets[: config.references, None]
        floors = dict.fromkeys(_ERROR_FLOORS, known.observed_noise.power)
        native.kernel.import_state({"history": history, **floors})
        solved = (
            SolvedWeights.given(weights, stft_for(config.samplerate)) if weights.any() else None
        )
        stand_in = replace(known, delay=DelayModel(lag), solved=solved, last_jump=None)
        native.start(path_for(stand_in, supervisor.hop, stands_in=True))
        if known.solved is not None:
            native.import_tracker({"combiner.spread": np.array(_SOLVED_SPREAD)})
        supervisor.pending = checkpoint.due_at(0, known, supervisor)
    else:
        native.start(path_for(known, supervisor.hop))
    native.import_tracker({"adapted_until": np.array(adapted_until)})


def _restore_offsets(supervisor: Supervisor, offsets: np.ndarray) -> None:
    for name, value in zip(OFFSETS, offsets.tolist(), strict=True):
        steady = {"mean": value, "square": value * value, "value": value, "hops": _OFFSET_HOPS}
        if value:
            supervisor.native.import_tracker({f"{name}.{key}": steady[key] for key in steady})


def _rescheduled(known: EstimatorState, now: int) -> EstimatorState:
    """With the next search and the next accumulation about where a stream would have them."""
    return replace(
        known,
        solved_frames=0 if known.solved is None else min(known.solved.frames, known.sums.frames),
        search_due=now if known.drift is None else None,
        reaccumulate_due=None
        if known.first_frame is None
        else now + max(now - known.first_frame, 0) // 2,
    )
