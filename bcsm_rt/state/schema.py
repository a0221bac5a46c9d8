"""Format version 3: each key, what it holds, and the attribute that it belongs to.

Renaming an attribute changes only the right-hand side of these tables, and no file.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from .._kernel import Kernel
from ..config import Config, make_config
from ..supervisor.alignment.clock import Clock
from ..supervisor.alignment.drift import DriftFit
from ..supervisor.alignment.jumps import Jump
from ..supervisor.arrays import Array
from ..supervisor.framing import framing_for
from ..supervisor.history import Audio
from ..supervisor.job import Job
from ..supervisor.knowledge import Absence, Knowledge
from ..supervisor.noise.background import Background
from ..supervisor.noise.spectrum import NoiseEvidence, NoiseSpectrum
from ..supervisor.response.error import Solution, band_edges
from ..supervisor.response.sums import Guide, Sums
from ..supervisor.steering.follower import Follower
from ..supervisor.steering.handover import Handover
from ..supervisor.supervisor import Stream, Supervisor
from .fields import Fields, Reader, Record, Value, count, finite, flag, frame, level, written
from .file import VERSION, State, check_version

_SETTINGS = (
    *("taps", "samplerate", "algorithm", "step_size", "error_bound", "regularization"),
    *("reference_noise_var", "observed_noise_var", "forgetting", "shrink_threshold"),
    *("noise_cap", "delay", "dtype", "references"),
)
_ARRAY_SETTINGS = ("true_response", "initial_weights")
_MOST_HOPS_AHEAD = 4
_FAR = 1 << 32
_BY_BIN, _BY_TAP, _BY_BAND = "references bins", "references taps", "references bands"

_CLOCK: Fields = {
    "lag": Value("lag", limits=(-_FAR, _FAR)),
    "slope": Value("slope", limits=(-0.01, 0.01)),
    "at_frame": frame("since"),
}
_DRIFT: Fields = {
    "line": Record("line", Clock, _CLOCK),
    "lag_variance": Value("lag_variance"),
    "covariance": Value("covariance"),
    "slope_variance": level("slope_variance"),
    "jitter": Value("jitter", limits=(1, np.inf)),
    "last_miss": Value("last_miss"),
}
_JUMP: Fields = {
    "frame": frame("frame"),
    "samples": Value("samples", np.int64, limits=(-_FAR, _FAR)),
}
_SUMS: Fields = {
    "cross_correlation": Value("c", shape=_BY_TAP),
    "autocorrelation": Value("r", shape="references references lags"),
    "weight": level("weight", _BY_BIN),
    "reference_energy": level("power", _BY_BIN),
    "variance": level("variance", _BY_BIN),
    "exposure": level("exposure", _BY_BIN),
    "observed_energy": level("observed_energy"),
    "frames": count("frames"),
}
_BACKGROUND: Fields = {
    "levels": Value("levels", shape="any"),
    "spectra": level("spectra", "any bins"),
    "groups": count("groups"),
}
_EVIDENCE: Fields = {
    "sums": Value("sums", shape=f"2 4 {_BY_BIN}"),
    "lulls": level("lulls", f"any {_BY_BIN}"),
}
_NOISE: Fields = {
    "density": level("density", _BY_BIN),
    "standard_error": level("doubt", _BY_BIN),
    "trust": level("trust", _BY_BIN),
    "white": level("white"),
}
_GUIDE: Fields = {
    "weights": Value("weights", shape=_BY_TAP),
    "power": Value("power", shape=_BY_BIN),
    "variance": Value("variance", shape=_BY_BIN),
    "frames": count("frames"),
}
_SOLUTION: Fields = {
    "response": Value("response", shape=_BY_TAP),
    "band_power": level("band_power", _BY_BAND),
    "band_error": level("band_error", _BY_BAND),
    "band_cut_off": level("band_cut_off", _BY_BAND),
    "band_noise_doubt": level("band_noise_doubt", _BY_BAND),
    "onset": frame("onset"),
    "end": frame("end"),
    "significance": Value("significance"),
    "explained": Value("explained"),
    "correction": Value("correction"),
}
_KNOWLEDGE = Record(
    "known",
    Knowledge,
    {
        "clock": Record("clock", Clock, _CLOCK),
        "drift": Record("drift", DriftFit, _DRIFT, optional=True),
        "found": flag("sighted"),
        "backwards": flag("backwards"),
        "jumps": Value("jumps", np.int64, "any 2", limits=(-(1 << 56), 1 << 56)),
        "last_jump": Record("last_jump", Jump, _JUMP, optional=True),
        "sums": Record("sums", Sums, _SUMS),
        "sums_next_frame": frame("cursor"),
        "sums_first_frame": frame("begin", optional=True),
        "observed_noise": Record("background", Background, _BACKGROUND),
        "gains": Value("gains", shape="any 5"),
        "noise_evidence": Record("evidence", NoiseEvidence, _EVIDENCE),
        "noise_evidence_end": frame("evidence_end"),
        "reference_noise": Record("noise", NoiseSpectrum, _NOISE),
        "guide": Record("guide", Guide, _GUIDE, optional=True),
        "solution": Record("solution", Solution, _SOLUTION, optional=True),
        "solved_frames": count("solved_frames"),
        "search_due": frame("search_due"),
        "revision_due": frame("revision_due"),
    },
)

_PAUSE_FLOOR: Fields = {
    "level": level("level"),
    "lowest": level("lowest"),
    "waited": count("waited"),
}
CLASSIC: Fields = {
    "observed_floor": Record("observed_floor", None, _PAUSE_FLOOR),
    "residual_floor": Record("residual_floor", None, _PAUSE_FLOOR),
    "reference_floor": Record("reference_floor", None, _PAUSE_FLOOR),
    "spectral_floor.spectrum": level("spectral_floor.spectrum", "17"),
    "spectral_floor.hops": count("spectral_floor.hops"),
    "observed_power": Value("observed_power"),
    "observed_noise": Value("observed_noise"),
    "cap": level("cap"),
}
OFFSET: Fields = {
    "mean": Value("mean"),
    "square": Value("square"),
    "power": Value("power"),
    "hops": count("hops"),
    "value": Value("value"),
}
COMBINER: Fields = {
    "gain": level("gain"),
    "kalman_share": Value("kalman_share", limits=(0, 1)),
    "mean_gain": Value("mean_gain"),
    "gain_variance": level("gain_variance"),
    "covariance": Value("covariance"),
    "run_score": Value("run_score"),
    "unexplained": level("unexplained"),
    "spread": level("spread"),
    "hop_error": level("hop_error"),
    "error": level("error"),
    "error_floor": level("error_floor"),
    "observed_power": level("observed_power"),
    "passed_noise": level("passed_noise"),
    "kalman_excess": Value("kalman_excess"),
}
CHANGES: Fields = {
    "observed_power": level("observed_power"),
    "solved_error": Value("solved_error"),
    "scaled_error": Value("scaled_error"),
    "kalman_error": Value("kalman_error"),
    "foreseen_error": level("foreseen_error"),
    "match": Value("match"),
    "full_match": Value("full_match"),
    "fitted_until": frame("fitted_until"),
    "doubted_until": frame("doubted_until", optional=True),
    "absence": Record(
        "absence",
        Absence,
        {"since": frame("since"), "wholly_since": frame("wholly_since")},
        optional=True,
    ),
    "has_worked": flag("has_worked"),
    "is_proven": flag("is_proven"),
}
_HANDOVER: Fields = {
    "last_tail": Value("last_tail"),
    "kernel_advantage": Value("kernel_advantage"),
    "led_frames": count("led_frames"),
    "is_steady": flag("is_steady"),
    "noise_var": level("noise_var"),
}
_KALMAN: Fields = {
    "reference_unit": Value("reference_unit", limits=(1e-40, 1e40)),
    "observed_unit": Value("observed_unit", limits=(1e-40, 1e40)),
    "reference_level": level("reference_level"),
    "observed_level": level("observed_level"),
    "highest_gain": level("highest_gain"),
    "hops": count("hops"),
    "noisy": flag("noisy"),
    "solved_weights": Value("solved", shape=_BY_TAP),
    "turn": count("parts.turn"),
    "has_error": flag("parts.pending"),
}
_FOLLOWER: Fields = {
    "combiner": Record("combiner", None, COMBINER),
    "changes": Record("changes", None, CHANGES),
    "kalman": Record("kalman", None, _KALMAN),
    "kalman_is_lost": flag("kalman_is_lost"),
    "reference_power": level("reference_power"),
    "observed_power": level("observed_power"),
    "skipped_taps": count("skipped"),
}
_SUPERVISOR: Fields = {
    "gap_since": frame("gap_since", optional=True),
    "adapted_until": frame("clock_frame"),
    "alarm.about": frame("alarmed_about"),
    "alarm.at": frame("alarmed_at"),
    "clipping.frames": count("clipping.frames"),
    "clipping.at_full_scale": count("clipping.at_full_scale"),
    "clipping.just_under": count("clipping.just_under"),
    "published": Record("steering.classic", None, CLASSIC),
}


def encoded(stream: Stream) -> State:
    kernel, supervisor, lead = stream
    config, follower, job = supervisor.config, supervisor.follower, supervisor.job
    state = {
        "version": np.array(VERSION),
        "settings": np.array(json.dumps({name: getattr(config, name) for name in _SETTINGS})),
        "chooses_taps": np.array(config.chooses_taps),
        "extra_reach": np.array(config.slide),
        "lead": np.array(lead),
        "searched_lags": np.array([supervisor.searched.start, supervisor.searched.stop]),
        **{name: a for name in _ARRAY_SETTINGS if (a := getattr(config, name)) is not None},
        **{f"kernel.{name}": finite(array) for name, array in kernel.export_state().items()},
        **written(supervisor, {"path": _KNOWLEDGE, **_SUPERVISOR}),
    }
    if follower is None:
        return state
    state |= written(follower, _FOLLOWER, "steering.") | _audio("audio", supervisor.history.audio)
    state["steering.hops_ahead"] = np.array(follower.ahead)
    state["steering.awaits_guide"] = np.array(follower.known is not supervisor.known)
    for number, offset in enumerate(follower.offsets):
        state |= written(offset, OFFSET, f"steering.offset{number}.")
    for name, array in follower.kalman.parts.arrays.items():
        state[f"steering.partitions.{name}"] = finite(array.copy())
    if isinstance(supervisor.steering, Handover):
        state |= written(supervisor.steering, _HANDOVER, "steering.handover.")
    if supervisor.before_gap is not None:
        state |= _audio("before_gap", supervisor.before_gap)
    # Work in progress is finished now, and falls due when it would have.
    if job is not None and (result := job.outcome()) is not None:
        state |= written(result, _KNOWLEDGE.fields, "next_path.")
        state["next_path_debt"] = np.array(job.debt)
    return state


def decoded(state: State) -> Stream:
    """Every array is checked against the settings before native code sees it."""
    state = dict(state)
    check_version("this state", int(state.pop("version")))
    config = configured(state)
    reader = Reader(
        state,
        references=config.references,
        bins=framing_for(config.samplerate).bins,
        bands=len(band_edges(config.samplerate)) - 1,
    )
    config = replace(
        config,
        chooses_taps=reader.value("chooses_taps", flag("")) and config.steered,
        slide=reader.value("extra_reach", Value("", np.int64, limits=(0, 16 * limits.MAX_DELAY))),
    )
    lead = reader.value("lead", Value("", np.int64, limits=(-_FAR, _FAR)))
    ahead = reader.value(
        "steering.hops_ahead", Value("", np.int64, "", True, (1, _MOST_HOPS_AHEAD))
    )
    supervisor = Supervisor(config, _knowledge(reader, "path", config), ahead=ahead or 1)
    searched = reader.value("searched_lags", Value("", np.int64, "2", limits=(-_FAR, _FAR)))
    supervisor.searched = range(*searched.tolist())
    kernel = supervisor.new_kernel()
    _read_kernel(reader, kernel)
    reader.fill(supervisor, _SUPERVISOR)
    if supervisor.follower is not None:
        _read_follower(reader, supervisor.follower)
        audio = _read_audio(reader, "audio")
        supervisor.history.restore(audio.pages[0], audio.first, audio.gaps)
        if isinstance(supervisor.steering, Handover):
            reader.fill(supervisor.steering, _HANDOVER, "steering.handover.")
        if "before_gap" in reader:
            supervisor.before_gap = _read_audio(reader, "before_gap")
        if "next_path" in reader:
            result = _knowledge(reader, "next_path", config)
            supervisor.job = Job(None, result, reader.value("next_path_debt", frame("")))
    reader.finish()
    kernel.steer(supervisor.steering.settings())
    return Stream(kernel, supervisor, lead)


def configured(state: State) -> Config:
    """The settings, which are taken out of `state`."""
    try:
        settings: dict[str, Any] = dict(json.loads(str(state.pop("settings"))))
    except (KeyError, TypeError, ValueError):
        raise ValueError("settings is missing, or is not a JSON object") from None
    if unknown := settings.keys() - _SETTINGS:
        raise ValueError(f"the setting {min(unknown)} is unknown")
    return make_config(**settings, **{name: state.pop(name, None) for name in _ARRAY_SETTINGS})  # type: ignore[arg-type]


def with_weights(known: Knowledge, weights: Array) -> Knowledge:
    """What a follower knows while it still holds the weights of a version 1 kernel."""
    return replace(known, guide=known.guide and replace(known.guide, weights=weights))


def _read_kernel(reader: Reader, kernel: Kernel) -> None:
    fresh = kernel.export_state()
    kernel.import_state({name: reader.like(f"kernel.{name}", fresh[name]) for name in fresh})


def _knowledge(reader: Reader, key: str, config: Config) -> Knowledge:
    for axis in ("taps", "lags"):
        reader.sizes.pop(axis, None)
    known: Knowledge = reader.record(key, _KNOWLEDGE)
    possible = range(1, limits.MAX_TAPS + 1) if config.chooses_taps else [config.taps]
    if known.taps not in possible or reader.sizes["lags"] != 2 * known.taps - 1:
        raise ValueError(f"{key}.sums do not fit the number of taps")
    return known


def _read_follower(reader: Reader, follower: Follower) -> None:
    reader.fill(follower, _FOLLOWER, "steering.")
    if reader.value("steering.awaits_guide", flag("")):
        follower.known = with_weights(follower.known, follower.kalman.solved)
    for number, offset in enumerate(follower.offsets):
        reader.fill(offset, OFFSET, f"steering.offset{number}.")
    for name, array in follower.kalman.parts.arrays.items():
        array[...] = reader.like(f"steering.partitions.{name}", array)


def _audio(key: str, audio: Audio) -> State:
    return {
        f"{key}.samples": audio.read(audio.first, audio.end),
        f"{key}.first": np.array(audio.first),
        f"{key}.gaps": np.array(audio.gaps, np.int64).reshape(-1, 2),
    }


def _read_audio(reader: Reader, key: str) -> Audio:
    rows = reader.sizes["references"] + 1
    samples = reader.value(f"{key}.samples", Value("", np.float32, f"{rows} any"))
    audio = Audio.of(samples, reader.value(f"{key}.first", count("")))
    gaps = reader.value(f"{key}.gaps", Value("", np.int64, "any 2", limits=(-_FAR, 1 << 56)))
    return replace(
        audio, gaps=tuple((start, stop) for start, stop in gaps.tolist() if start < stop)
    )
