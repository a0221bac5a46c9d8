"""Processors that do not start from nothing: from a look at a recording, or from a saved state."""

import os
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from . import limits
from .config import Config, Options, make_config, whole
from .errors import SettingError
from .processor import StreamProcessor
from .supervisor.alignment.clock import REACH, Clock
from .supervisor.arrays import Floats
from .supervisor.history import Audio
from .supervisor.supervisor import Supervisor
from .supervisor.survey import LOOK_AHEAD_SECONDS, survey, surveyed_lags

__all__ = [
    "LOOK_AHEAD_SECONDS",
    "LookAhead",
    "aligned_processor",
    "looks_ahead",
    "resumed_processor",
]

# A delay too long for the stream to reach is brought to this, with room to jump either way.
_SETTLED_SECONDS = 0.5


class LookAhead(NamedTuple):
    samples: Floats
    """The references and then the observed signal, as rows from frame `first` of their files."""
    observed_frames: int
    """How many of them are really the observed signal's, and not padding."""
    first: int = 0
    total_frames: int | None = None
    """Of the whole observed signal, if known."""


def looks_ahead(samplerate: int, **options: Unpack[Options]) -> bool:
    """Whether these settings leave anything that a look at the recording could find."""
    return _wants_survey(_configured(samplerate, options)[0])


def aligned_processor(
    ahead: LookAhead | None, samplerate: int, **options: Unpack[Options]
) -> StreamProcessor:
    """A processor for a recording, with its taps already on the path that `ahead` shows.

    Here the delay may be negative or long: feed the reference `_lead` samples early.
    """
    config, lead = _configured(samplerate, options)
    if ahead is None or not _wants_survey(config):
        supervisor = Supervisor(config, lead=lead)
        supervisor.searched = range(config.lags.start - lead, config.lags.stop - lead)
        return StreamProcessor._of(supervisor)
    unshifted = config if config.delay == "auto" else replace(config, delay=config.delay - lead)
    audio = Audio.of(ahead.samples, ahead.first)
    known = survey(unshifted, audio, ahead.first + ahead.observed_frames)
    if known is not None:
        if config.delay == "auto":
            frames = ahead.total_frames or audio.end
            lead, slide = _lead_for(known.clock, frames, config)
            config = replace(config, slide=slide)
        known = known.moved(lead)
        config = replace(config, taps=known.taps) if not config.steered else config
    supervisor = Supervisor(config, known, lead)
    supervisor.searched = surveyed_lags(unshifted, audio.end)
    return StreamProcessor._of(supervisor)


def resumed_processor(
    path: str | os.PathLike[str], samplerate: int, **options: Unpack[Options]
) -> StreamProcessor:
    """The processor saved at `path`. Options must agree with it, but for a new true response."""
    processor = StreamProcessor.load(path)
    saved, processor._supervisor.realtime = processor._config, False
    kept: dict[str, Any] = {
        **vars(saved),
        "taps": "auto" if saved.chooses_taps else saved.taps,
        "delay": saved.delay if saved.delay == "auto" else saved.delay - processor._lead,
    }
    if options.get("taps") == "auto" and not saved.steered:
        kept["taps"] = "auto"  # there it is chosen only once, which has been done
    truth = options.pop("true_response", None)
    for name, value in {"samplerate": samplerate, **options}.items():
        was = kept[name]
        same = np.dtype(value) == was if name == "dtype" else np.array_equal(value, was)  # type: ignore[call-overload, arg-type]
        if value is not None and not same:
            shown = "other values" if name == "initial_weights" else f"{was}, not {value}"
            raise SettingError(f"{name} must match the state in {path}, which has {shown}")
    if truth is not None:
        checked = make_config(true_response=truth, references=saved.references).true_response
        processor._supervisor.config = replace(saved, true_response=checked)
    return processor


def _configured(samplerate: int, options: Options) -> tuple[Config, int]:
    """The settings, and the lead that a given negative delay calls for."""
    lead, delay = 0, options.get("delay")
    if delay is not None and not isinstance(delay, str):
        lead = max(-whole("delay", delay, -limits.MAX_DELAY, limits.MAX_DELAY, '"auto" or '), 0)
        options = {**options, "delay": delay + lead}
    return make_config(samplerate=samplerate, **options), lead


def _wants_survey(config: Config) -> bool:
    """A warm start says where the taps are, and what they hold."""
    return config.initial_weights is None and (config.delay == "auto" or config.chooses_taps)


def _lead_for(clock: Clock, frames: int, config: Config) -> tuple[int, int]:
    """The lead that keeps the first tap's lag within a stream's reach, and the reach to add."""
    least, most = sorted([clock.lag_at(0), clock.lag_at(frames)])
    lead, slide = 0, min(round(most - least), limits.MAX_DELAY * 16)
    if least < 0:
        lead = REACH - round(least)
    elif least > config.lags.stop:
        lead = round(_SETTLED_SECONDS * config.samplerate - least)
    return lead, slide
