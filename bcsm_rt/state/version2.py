"""Turns the arrays of format version 2 into a model and audio of version 3.

Version 2 had the same `path.*` keys, but no checkpoint: its other keys were the filter's insides.
"""

from dataclasses import replace

import numpy as np

from .._kernel import Kernel
from ..config import Config
from ..estimation.batch import BatchEstimator
from ..estimation.diagnostics.gain import wander_db
from ..estimation.dsp import fft
from ..estimation.dsp.arrays import Array, power_of_two, rewindowed
from ..estimation.dsp.audio import Audio
from ..estimation.dsp.fractional_delay import delayed
from ..estimation.state import EstimatorState
from ..supervisor.report import reported_delay
from .checkpoint import fill_kernel
from .fields import Reader, Value, check_finite, count, frame, written
from .file import State
from .model import LAG, PATH, read_path, reader_of, written_audio, written_counts

_SCHEDULE = ("path.solved_frames", "path.search_due", "path.revision_due")
_DROPPED = (
    *("alarm.", "audio.", "before_gap", "next_path", "open_since", "steering.", *_SCHEDULE),
    *("kernel.envelope", "kernel.stall", "kernel.fade", "kernel.tail", "kernel.first_tail_hop"),
    "kernel.last_tail",
)
_SHARE = Value("", limits=(0, 1))
_UNIT = Value("", limits=(1e-40, 1e40))
_MARGIN, _MOST_HOPS_AHEAD = 16, 4


def migrated(state: State) -> State:
    check_finite(state)
    state = state | {"path.last_step": np.array(0)} | _gain_swing(state.get("path.gains"))
    state.pop("path.gains", None)
    state |= {f"path.steady_noise_{name}": np.array(0) for name in ("frames", "end")}
    if (density := state.get("path.reference_noise.density")) is not None:
        state["path.reference_noise.suspected"] = np.zeros_like(density)
    reader, config = reader_of(state)
    new = {key: array for key, array in state.items() if not key.startswith(_DROPPED)}
    new["realtime"] = np.array(False)
    if not config.is_tracked:
        return new

    known = read_path(reader, "path", config)
    adapted_until = reader.value("adapted_until", frame(""))
    hop = _hop(config)
    hop_buffer = reader.like("kernel.tape", np.zeros((config.references + 2, hop), config.dtype))
    stretches = _stretches(reader, config)
    audio, gap_since = _audio(reader, config, hop_buffer, stretches, adapted_until)
    # Version 3 keeps only the last stretch, so any that the history lacks is accumulated at once.
    with np.errstate(all="ignore"):
        for stretch in stretches[:-1]:
            if known.next_frame < BatchEstimator(config, audio).oldest(known):
                known = BatchEstimator(config, stretch).accumulate(known)
    new |= written(known, PATH, "path.") | written_audio("audio", audio)
    if known.first_frame is None:
        new.pop("path.sums_first_frame", None)
    if stretches:
        new |= written_audio("before_gap", stretches[-1])
    if gap_since is not None:
        new["gap_since"] = np.array(gap_since)
    if not config.steered:
        return new
    new = {key: array for key, array in new.items() if not key.startswith("kernel.")}
    return new | _filter_in_effect(Reader(state), config, known, adapted_until)


def _gain_swing(rows: Array | None) -> State:
    """Version 2 kept a row for each third of a second: a gain error, and whether it was sure."""
    if rows is None or rows.ndim != 2 or rows.shape[1] != 5 or rows.dtype != np.float64:
        raise ValueError("path.gains is missing, or is not a table of 5 columns")
    errors = rows[(rows[:, 1] > 0) & (rows[:, 0] > -0.75), 0]
    swing = wander_db(errors)
    return {} if swing is None else {"path.faults.gain_swing_db": np.array(swing)}


def _hop(config: Config) -> int:
    seconds = 0.04 if not config.steered else 0.03 if config.samplerate > 16_000 else 0.016
    return power_of_two(max(seconds * config.samplerate, 256))


def _filter_in_effect(
    reader: Reader, config: Config, known: EstimatorState, adapted_until: int
) -> State:
    """Its kernel held the head. The tail was trust·(s + share·(k − s)), of solved and Kalman."""
    hop, shape = _hop(config), f"{config.references} {known.taps}"
    head = hop * reader.value(
        "steering.hops_ahead", Value("", np.int64, limits=(1, _MOST_HOPS_AHEAD))
    )
    taps = head + 2 * _MARGIN if config.chooses_taps or config.taps > head else config.taps
    kernel = Kernel(taps, config.max_delay, "unbiased", config.dtype, hop, config.references)
    fill_kernel(reader, kernel)
    lead = reader.value("lead", LAG)
    lag = lead + reported_delay(config, known, adapted_until, lead)
    weights = rewindowed(kernel.read_weights(), lag - kernel.delay, known.taps)
    if known.taps > head:
        solved = reader.value("steering.tracker.steady_weights", Value("", shape=shape))
        share = reader.value("steering.tracker_share_in_tail", _SHARE)
        mixed = solved + share * (_kalman_weights(reader, config, known.taps) - solved)
        tail = reader.value("steering.choice.trust", _SHARE) * mixed[:, head:]
        line = known.from_tap(reader.value("steering.skipped_taps", count("")) + head).delay
        weights += delayed(
            tail, line.lag_at(adapted_until + hop // 2) - lag, line.slope, known.taps
        )

    numbers = 0, 1 if config.references == 2 else None, config.references
    offsets = [
        0 if n is None else reader.value(f"steering.offset{n}.value", Value("")) for n in numbers
    ]
    model = {"weights": weights, "weights_lag": np.array(lag), "offsets": np.array(offsets, float)}
    return model | written_counts(kernel)


def _kalman_weights(reader: Reader, config: Config, taps: int) -> Array:
    hop = _hop(config)
    shape = f"{config.references} {-(-taps // hop)} {hop + 1}"
    spectra = reader.value("steering.partitions.weights", Value("", np.complex64, shape))
    observed, reference = (
        reader.value(f"steering.tracker.{name}_unit", _UNIT) for name in ("observed", "reference")
    )
    scaled = fft.irfft(spectra, hop).reshape(config.references, -1)[:, :taps]
    weights: Array = scaled * np.float64(observed / reference)
    return weights


def _samples(reader: Reader, config: Config, key: str) -> Audio:
    samples = reader.value(f"{key}.samples", Value("", np.float32, f"{config.references + 1} any"))
    return Audio.of(samples, reader.value(f"{key}.first", count("")))


def _stretches(reader: Reader, config: Config) -> list[Audio]:
    """The audio from before each gap, with a gap up to where it was usable from."""
    stretches: list[Audio] = []
    while (key := f"before_gap{len(stretches)}") in reader:
        since, earlier = (stretches[-1].end, stretches[-1].gaps) if stretches else (0, ())
        gap = since, reader.value(f"{key}.usable_from", frame(""))
        stretches.append(replace(_samples(reader, config, key), gaps=(*earlier, gap)))
    return stretches


def _audio(
    reader: Reader, config: Config, hop_buffer: Array, stretches: list[Audio], adapted_until: int
) -> tuple[Audio, int | None]:
    """The history with the hop in progress, and where any gap began that is still open."""
    history = _samples(reader, config, "audio")
    part = reader.value("kernel.frames", count("")) - history.end
    samples = history.pages[0]
    if 0 < part < hop_buffer.shape[1]:
        samples = np.concatenate([samples, hop_buffer[:-1, :part]], axis=1, dtype=np.float32)
    audio = Audio.of(samples, history.first)
    gaps = stretches[-1].gaps if stretches else ()
    resumed_at = reader.value("open_since", frame("", optional=True))
    if resumed_at is None:
        return replace(audio, gaps=gaps), stretches[-1].end if stretches else adapted_until
    last_gap = (stretches[-1].end if stretches else 0, resumed_at)
    return replace(audio, gaps=(*gaps, last_gap)), None
