"""Opens format version 2, which had no shadow filter, another combiner, and stretches for gaps."""

from dataclasses import replace

import numpy as np

from .._kernel import Kernel
from ..config import Config
from ..supervisor.history import Audio
from ..supervisor.job import finished
from ..supervisor.steering.changes import ChangeDetector
from ..supervisor.steering.combiner import Combiner
from ..supervisor.study import Study
from ..supervisor.supervisor import Stream, hop_for
from .fields import Reader, Value, count, flag, frame, level, written
from .file import VERSION, State
from .schema import CHANGES, COMBINER, configured, decoded

_RENAMED = {
    "steering.tracker.steady_weights": "steering.kalman.solved_weights",
    "steering.tracker.": "steering.kalman.",
    "steering.partitions.steady": "steering.partitions.solved",
    "steering.partitions.doubt": "steering.partitions.solved_variance",
}
_REPLACED = (
    *("kernel.envelope", "open_since", "before_gap", "steering.choice.", "steering.loudness"),
    *("steering.tracker_share_in_tail", "steering.last_tail", "steering.sound_until"),
    *("steering.doubted_until", "steering.displaced", "steering.has_worked"),
)
_SHARE = Value("", limits=(0, 1))


def migrated(state: State) -> Stream:
    """The filter in effect stays the same. What judged it starts afresh."""
    config = configured(dict(state))
    reader, new = Reader(state, rows=config.references + 1), {}
    reader.value("kernel.envelope", Value(""))
    for key, array in state.items():
        if not key.startswith(_REPLACED):
            old = next((old for old in _RENAMED if key.startswith(old)), "")
            new[key.replace(old, _RENAMED.get(old, ""), 1)] = array
    new["version"] = np.array(VERSION)
    if "audio" not in reader:
        return decoded(new)

    new |= _steering(reader, config)
    if config.steered:
        new |= _shadow_kernel(reader, config, state)
    stretches = _stretches(reader)
    open_since = reader.value("open_since", frame("", optional=True))
    new |= _gaps(stretches, open_since, reader.value("adapted_until", frame("")))
    stream = decoded(new)
    # Only the last stretch is kept now, so any that the history has lost is gathered at once.
    supervisor = stream.supervisor
    for audio in stretches[:-1]:
        if supervisor.known.cursor < Study(config, supervisor.history.audio).oldest(
            supervisor.known
        ):
            supervisor.known = finished(
                Study(config, audio).gather(supervisor.known, all_of_it=True)
            )
    return stream


def _steering(reader: Reader, config: Config) -> State:
    """Its estimate was trust·(s + share·(k − s)), which is g·s + a·(k − g·s)."""
    trust = reader.value("steering.choice.trust", _SHARE)
    a = trust * reader.value("steering.tracker_share_in_tail", _SHARE)
    combiner, changes = Combiner(1.0), ChangeDetector(hop_for(config), config.samplerate)
    if "path.guide" in reader:
        combiner.trust_solved()
        combiner.gain = (trust - a) / (1 - a) if a < 1 else 1.0
    combiner.kalman_share, combiner.covariance, combiner.spread = a, a, 1.0
    changes.fitted_until = reader.value("steering.sound_until", frame(""))
    changes.has_worked = reader.value("steering.has_worked", flag(""))
    changes.is_proven = changes.has_worked and "path.guide" in reader
    return (
        written(combiner, COMBINER, "steering.combiner.")
        | written(changes, CHANGES, "steering.changes.")
        | {"steering.kalman_is_lost": np.array(False)}
    )


def _shadow_kernel(reader: Reader, config: Config, state: State) -> State:
    """The old kernel's weights become the foreground's and the shadow's."""
    taps = (
        Reader(state)
        .value("kernel.weights", Value("", np.dtype(config.dtype).type, "r t"))
        .shape[1]
    )
    slide = reader.value("extra_reach", Value("", np.int64, limits=(0, 1 << 24)))
    shape = taps, replace(config, slide=slide).max_delay
    old, new = (
        Kernel(*shape, rule, config.dtype, hop_for(config), config.references)
        for rule in ("unbiased", "shadow")
    )
    fresh = old.export_state()
    old.import_state({name: reader.like(f"kernel.{name}", fresh[name]) for name in fresh})
    new.import_state(new.export_state() | old.export_state())
    new.load_weights(old.read_weights(), old.delay)
    handover = {
        "last_tail": reader.value("steering.last_tail", Value("")),
        "noise_var": reader.value("path.reference_noise.white", level("")),
        "kernel_advantage": 0.0,
        "led_frames": 0,
        "is_steady": False,
    }
    return {f"kernel.{name}": array for name, array in new.export_state().items()} | {
        f"steering.handover.{name}": np.array(value) for name, value in handover.items()
    }


def _stretches(reader: Reader) -> list[Audio]:
    """The audio from before each gap, with a gap up to where it was usable from."""
    stretches: list[Audio] = []
    while (key := f"before_gap{len(stretches)}") in reader:
        samples = reader.value(f"{key}.samples", Value("", np.float32, "rows any"))
        audio = Audio.of(samples, reader.value(f"{key}.first", count("")))
        since, stop = (
            stretches[-1].end if stretches else 0,
            reader.value(f"{key}.usable_from", frame("")),
        )
        earlier = stretches[-1].gaps if stretches else ()
        stretches.append(replace(audio, gaps=(*earlier, (since, stop))))
    return stretches


def _gaps(stretches: list[Audio], open_since: int | None, adapted_until: int) -> State:
    state: State = {}
    gaps: tuple[tuple[int, int], ...] = ()
    since = 0 if open_since is not None else adapted_until
    if stretches:
        last = stretches[-1]
        gaps, since = last.gaps, last.end
        state = {
            "before_gap.samples": last.pages[0],
            "before_gap.first": np.array(last.first),
            "before_gap.gaps": np.array(gaps),
        }
    if open_since is None:
        state["gap_since"] = np.array(since)
    closed = [*gaps] if open_since is None else [*gaps, (since, open_since)]
    return state | {"audio.gaps": np.array(closed, np.int64).reshape(-1, 2)}
