"""Processors that do not start from nothing: from a look at a recording, or from a saved state."""

import os
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from . import limits
from .config import Config, Options, make_config, whole
from .driven import DrivenProcessor
from .errors import SettingError
from .estimation.delay.model import DelayModel
from .estimation.dsp.arrays import Floats
from .estimation.dsp.audio import Audio
from .estimation.dsp.fractional_delay import REACH
from .estimation.first_pass import FIRST_PASS_SECONDS, first_pass, first_pass_lags
from .supervisor.supervisor import Supervisor

__all__ = [
    "FIRST_PASS_SECONDS",
    "FirstPassAudio",
    "aligned_processor",
    "needs_first_pass",
    "resumed_processor",
]

# A delay too long for the stream to reach is brought to this, with room to jump either way.
_SETTLED_SECONDS = 0.5


class FirstPassAudio(NamedTuple):
    samples: Floats
    """The references and then the observed signal, as rows from frame `first` of their files."""
    observed_frames: int
    """How many of them are really the observed signal's, and not padding."""
    first: int = 0
    total_frames: int | None = None
    """Of the whole observed signal, if known."""
    mix: Floats | None = None
    """The sum of all the channels of the reference's file, if it was chosen from among others."""


def needs_first_pass(samplerate: int, **options: Unpack[Options]) -> bool:
    """Whether these settings leave anything that a look at the recording could find."""
    return _needs_first_pass(_configured(samplerate, options)[0])


def aligned_processor(
    opening: FirstPassAudio | None, samplerate: int, **options: Unpack[Options]
) -> DrivenProcessor:
    """A processor for a recording, with its taps already on the path that `opening` shows.

    Here the delay may be negative or long: feed the reference `lead` samples early.
    """
    config, lead = _configured(samplerate, options)
    if opening is None or not _needs_first_pass(config):
        supervisor = Supervisor(config, lead=lead)
        supervisor.searched = range(config.lags.start - lead, config.lags.stop - lead)
        return DrivenProcessor.of(supervisor)
    unshifted = config if config.delay == "auto" else replace(config, delay=config.delay - lead)
    audio = Audio.of(opening.samples, opening.first)
    found = first_pass(unshifted, audio, opening.first + opening.observed_frames, opening.mix)
    if found is not None:
        if config.delay == "auto":
            lead, slide = _lead_for(found.state.delay, opening.total_frames or audio.end, config)
            config = replace(config, slide=slide)
        found = found.moved(lead)
        config = replace(config, taps=found.state.taps) if not config.steered else config
    supervisor = Supervisor(config, found and found.start(config), lead)
    supervisor.searched = first_pass_lags(unshifted, audio.end)
    processor = DrivenProcessor.of(supervisor)
    processor.first_pass = found
    return processor


def resumed_processor(
    path: str | os.PathLike[str], samplerate: int, **options: Unpack[Options]
) -> DrivenProcessor:
    """The processor saved at `path`. Options must agree with it, but for a new true response."""
    processor = DrivenProcessor.load(path)
    saved = processor.config
    kept: dict[str, Any] = {
        **vars(saved),
        "taps": "auto" if saved.chooses_taps else saved.taps,
        "delay": saved.delay if saved.delay == "auto" else saved.delay - processor.lead,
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
    checked = make_config(true_response=truth, references=saved.references)
    processor.resume_in_run(checked.true_response)
    return processor


def _configured(samplerate: int, options: Options) -> tuple[Config, int]:
    """The settings, and the lead that a given negative delay calls for."""
    lead, delay = 0, options.get("delay")
    if delay is not None and not isinstance(delay, str):
        lead = max(-whole("delay", delay, -limits.MAX_DELAY, limits.MAX_DELAY, '"auto" or '), 0)
        options = {**options, "delay": delay + lead}
    return make_config(samplerate=samplerate, **options), lead


def _needs_first_pass(config: Config) -> bool:
    """A warm start says where the taps are, and what they hold."""
    return config.initial_weights is None and (config.delay == "auto" or config.chooses_taps)


def _lead_for(model: DelayModel, frames: int, config: Config) -> tuple[int, int]:
    """The lead that keeps the first tap's lag within a stream's reach, and the reach to add."""
    least, most = sorted([model.lag_at(0), model.lag_at(frames)])
    lead, slide = 0, min(round(most - least), limits.MAX_DELAY * 16)
    if least < 0:
        lead = REACH - round(least)
    elif least > config.lags.stop:
        lead = round(_SETTLED_SECONDS * config.samplerate - least)
    return lead, slide
