"""The model: the part of a saved state whose keys are stable. It is enough to resume from.

The tables give each key, what it holds, and the attribute that it belongs to. So renaming an
attribute changes only their right-hand side, and no file.
"""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import limits
from .._filter import Filter
from .._kernel import Kernel
from ..config import SETTINGS, Config, make_config
from ..estimation.delay.drift import DriftFit
from ..estimation.delay.jumps import Jump
from ..estimation.delay.model import DelayModel
from ..estimation.diagnostics.checks import Faults, Omission, PathChange
from ..estimation.diagnostics.findings import Clipping
from ..estimation.dsp.audio import Audio
from ..estimation.dsp.stft import stft_for
from ..estimation.noise.observed import ObservedNoise
from ..estimation.noise.pauses import PauseStatistics
from ..estimation.noise.reference import ReferenceNoise
from ..estimation.response.correlations import Correlations
from ..estimation.response.response import Response, band_edges
from ..estimation.response.solved import SolvedWeights
from ..estimation.state import EstimatorState
from ..supervisor.filtering import Status
from .fields import Fields, Reader, Record, Value, count, flag, frame, level
from .file import State

_ARRAY_SETTINGS = ("true_response", "initial_weights")
_SETTINGS = [name for name in SETTINGS if name not in _ARRAY_SETTINGS]
_FAR = 1 << 32
_BY_BIN, _BY_TAP, _BY_BAND = "references bins", "references taps", "references bands"

LAG = Value("", np.int64, limits=(-_FAR, _FAR))
COUNTS = ("frames", "updates", "bad_samples", "recoveries", "observed_energy", "residual_energy")
OFFSETS = ("reference_offset", "second_offset", "residual_offset")

_DELAY_MODEL: Fields = {
    "lag": Value("lag", limits=(-_FAR, _FAR)),
    "slope": Value("slope", limits=(-0.01, 0.01)),
    "at_frame": frame("since"),
}
_DRIFT: Fields = {
    "line": Record("line", DelayModel, _DELAY_MODEL),
    "lag_variance": Value("lag_variance"),
    "covariance": Value("covariance"),
    "slope_variance": level("slope_variance"),
    "jitter": Value("jitter", limits=(1, np.inf)),
    "last_miss": Value("last_innovation"),
}
_JUMP: Fields = {
    "frame": frame("frame"),
    "samples": Value("samples", np.int64, limits=(-_FAR, _FAR)),
}
_JUMPS = Value(
    "jumps",
    np.int64,
    "any 2",
    limits=(-(1 << 56), 1 << 56),
    stored=lambda jumps: np.reshape(jumps, (-1, 2)),
    restored=lambda rows: tuple(Jump(*row) for row in rows.tolist()),
)
_SUMS: Fields = {
    "cross_correlation": Value("cross", shape=_BY_TAP),
    "autocorrelation": Value("auto", shape="references references lags"),
    "weight": level("weight", _BY_BIN),
    "reference_energy": level("reference_energy", _BY_BIN),
    "variance": level("variance", _BY_BIN),
    "exposure": level("instrument_energy", _BY_BIN),
    "observed_energy": level("observed_energy"),
    "frames": count("frames"),
}
_OBSERVED_NOISE: Fields = {
    "levels": Value("powers", shape="any"),
    "spectra": level("spectra", "any bins"),
    "groups": count("groups"),
}
_PAUSES: Fields = {
    "sums": Value("sums", shape=f"2 4 {_BY_BIN}"),
    "lulls": level("minima", f"any {_BY_BIN}"),
}
_REFERENCE_NOISE: Fields = {
    "density": level("psd", _BY_BIN),
    "standard_error": level("standard_error", _BY_BIN),
    "trust": level("trust", _BY_BIN),
    "white": level("white"),
    "suspected": level("suspected", _BY_BIN),
}
_SOLVED: Fields = {
    "weights": Value("weights", shape=_BY_TAP),
    "power": Value("power", shape=_BY_BIN),
    "variance": Value("variance", shape=_BY_BIN),
    "frames": count("frames"),
}
_RESPONSE: Fields = {
    "response": Value("weights", shape=_BY_TAP),
    "band_power": level("band_power", _BY_BAND),
    "band_error": level("band_error", _BY_BAND),
    "band_cut_off": level("band_cut_off", _BY_BAND),
    "band_noise_doubt": level("band_suspected", _BY_BAND),
    "onset": frame("start"),
    "end": frame("end"),
    "significance": Value("significance"),
    "explained": Value("explained"),
    "correction": Value("correction"),
}
_OMISSION: Fields = {
    "first_tap": frame("first"),
    "stop_tap": frame("stop"),
    **{name: level(name) for name in ("low_hz", "high_hz", "nmsd")},
}
_CHANGE: Fields = {name: frame(name) for name in ("frame", "first", "stop", "samples")}
_FAULTS: Fields = {
    "omission": Record("omission", Omission, _OMISSION, optional=True),
    "change": Record("change", PathChange, _CHANGE, optional=True),
    "distortion": Value("distortion", optional=True, limits=(0, 1)),
    "gain_swing_db": Value("gain_swing_db", optional=True),
}
PATH: Fields = {
    "clock": Record("delay", DelayModel, _DELAY_MODEL),
    "drift": Record("drift", DriftFit, _DRIFT, optional=True),
    "found": flag("is_locked"),
    "backwards": flag("is_swapped"),
    "jumps": _JUMPS,
    "last_jump": Record("last_jump", Jump, _JUMP, optional=True),
    "sums": Record("sums", Correlations, _SUMS),
    "sums_next_frame": frame("next_frame"),
    "sums_first_frame": frame("first_frame", optional=True),
    "last_step": count("last_step"),
    "observed_noise": Record("observed_noise", ObservedNoise, _OBSERVED_NOISE),
    "faults": Record("faults", Faults, _FAULTS),
    "final_frame": frame("final_frame", optional=True),
    "noise_evidence": Record("pauses", PauseStatistics, _PAUSES),
    "noise_evidence_end": frame("pauses_next_frame"),
    "reference_noise": Record("reference_noise", ReferenceNoise, _REFERENCE_NOISE),
    "steady_noise": Record("steady_noise", ReferenceNoise, _REFERENCE_NOISE, optional=True),
    "steady_noise_frames": count("steady_frames"),
    "steady_noise_end": frame("steady_until"),
    "guide": Record("solved", SolvedWeights, _SOLVED, optional=True),
    "solution": Record("response", Response, _RESPONSE, optional=True),
}

_PAUSE_FLOOR: Fields = {
    "level": level("level"),
    "lowest": level("lowest"),
    "waited": count("waited"),
}
PUBLISHED: Fields = {
    "observed_floor": Record("observed_floor", None, _PAUSE_FLOOR),
    "residual_floor": Record("residual_floor", None, _PAUSE_FLOOR),
    "reference_floor": Record("reference_floor", None, _PAUSE_FLOOR),
    "spectral_floor.spectrum": level("spectral_floor.spectrum", "17"),
    "spectral_floor.hops": count("spectral_floor.hops"),
    "observed_power": Value("observed_power"),
    "observed_noise": Value("observed_noise"),
    "cap": level("cap"),
}
STREAM: Fields = {
    "lead": replace(LAG, attribute="lead"),
    "realtime": flag("realtime"),
    "gap_since": frame("gap_since", optional=True),
    "clipping": Record("clipping", Clipping, {name: count(name) for name in Clipping._fields}),
    "published": Record("published", None, PUBLISHED),
}


def settings_of(config: Config) -> State:
    return {
        "settings": np.array(json.dumps({name: getattr(config, name) for name in _SETTINGS})),
        "chooses_taps": np.array(config.chooses_taps),
        "extra_reach": np.array(config.slide),
        **{name: a for name in _ARRAY_SETTINGS if (a := getattr(config, name)) is not None},
    }


def configured(state: State) -> Config:
    """The settings, which are taken out of `state`."""
    try:
        settings: dict[str, Any] = dict(json.loads(str(state.pop("settings"))))
    except (KeyError, TypeError, ValueError):
        raise ValueError("settings is missing, or is not a JSON object") from None
    if unknown := settings.keys() - _SETTINGS:
        raise ValueError(f"the setting {min(unknown)} is unknown")
    return make_config(**settings, **{name: state.pop(name, None) for name in _ARRAY_SETTINGS})  # type: ignore[arg-type]


def reader_of(state: State) -> tuple[Reader, Config]:
    """A reader that knows the sizes which the settings give, and those settings."""
    state = dict(state)
    config = configured(state)
    bins, bands = stft_for(config.samplerate).bins, len(band_edges(config.samplerate)) - 1
    reader = Reader(state, references=config.references, bins=bins, bands=bands)
    chooses_taps = reader.value("chooses_taps", flag("")) and config.steered
    slide = reader.value("extra_reach", Value("", np.int64, limits=(0, 16 * limits.MAX_DELAY)))
    return reader, replace(config, chooses_taps=chooses_taps, slide=slide)


def written_counts(kernel: Kernel) -> State:
    """The model's keys for a kernel's counts, and for whether it adapts."""
    counts = Status.of(Filter(kernel).status()).counters
    state = {f"counts.{name}": np.array(getattr(counts, name)) for name in COUNTS}
    return state | {"adapting": kernel.export_state()["adapting"].astype(bool)}


def read_path(reader: Reader, key: str, config: Config, **given: int | None) -> EstimatorState:
    """Fields of `EstimatorState` that are no part of the model are unset, unless they are given."""
    schedule: dict[str, Any] = {
        "solved_frames": 0,
        "search_due": None,
        "reaccumulate_due": None,
    } | given
    for axis in ("taps", "lags"):
        reader.sizes.pop(axis, None)
    known: EstimatorState = reader.record(
        key, Record("", partial(EstimatorState, **schedule), PATH)
    )
    possible = range(1, limits.MAX_TAPS + 1) if config.chooses_taps else [config.taps]
    if known.taps not in possible or reader.sizes["lags"] != 2 * known.taps - 1:
        raise ValueError(f"{key}.sums do not fit the number of taps")
    return known


def written_audio(key: str, audio: Audio) -> State:
    return {
        f"{key}.samples": audio.read(audio.first, audio.end),
        f"{key}.first": np.array(audio.first),
        f"{key}.gaps": np.array(audio.gaps, np.int64).reshape(-1, 2),
    }


def read_audio(reader: Reader, key: str) -> Audio:
    rows = reader.sizes["references"] + 1
    samples = reader.value(f"{key}.samples", Value("", np.float32, f"{rows} any"))
    first = reader.value(f"{key}.first", count(""))
    gaps = reader.value(f"{key}.gaps", Value("", np.int64, "any 2", limits=(-_FAR, 1 << 56)))
    pages = (samples if samples.size else np.zeros((rows, 1), np.float32),)
    kept = tuple((start, stop) for start, stop in gaps.tolist() if start < stop)
    return Audio(pages, first, first + samples.shape[1], kept)
