"""From the settings and a pair to the processor that will run it."""

import os
from collections.abc import Callable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from ...config import Options, make_config, whole
from ...driven import DrivenProcessor
from ...errors import BcsmError
from ...formats.channels import Wanted
from ...formats.pair import Pair, Warn
from ...formats.responses import RESPONSE_OPTIONS, with_responses_read
from ...formats.signals import VERDICT_SECONDS
from ...starting import FIRST_PASS_SECONDS, aligned_processor, needs_first_pass, resumed_processor
from ...system.memory import release_freed_memory
from ...system.staging import StrPath
from .first_pass import first_pass_windows
from .stereo_take import is_stereo_take

_MOST_SEARCHES = 5

T = TypeVar("T")


def check_keywords(function: str, options: Mapping[str, object]) -> None:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"{function}() got an unexpected keyword argument {min(unknown)!r}")


def settings_for(
    pair: Pair, options: Mapping[str, Any], state: StrPath | None, warn: Warn
) -> dict[str, Any]:
    """Choose the pair's channels, and return the options that fit them, with responses read."""
    wanted, will_look = None, False
    if state is not None:
        count = DrivenProcessor.load(state).config.references
        wanted = Wanted(count, f"the state in {state} has {count} reference{'s' * (count - 1)}")
    else:
        if options.get("references") is not None:
            count = whole("references", options["references"], 1, 2)
            wanted = Wanted(count, f"references is {count}")
        plain = {k: v for k, v in options.items() if k not in (*RESPONSE_OPTIONS, "references")}
        will_look = (
            needs_first_pass(pair.samplerate, **plain) and options.get("initial_weights") is None
        )
    pipe_seconds = FIRST_PASS_SECONDS if will_look else VERDICT_SECONDS
    if pair.has_pipe:
        _despite_ctrl_c(pair, lambda: _choose_channels(pair, wanted, pipe_seconds, warn))
    else:
        _choose_channels(pair, wanted, pipe_seconds, warn)

    settings = dict(options)
    if settings.get("references") is None:
        settings["references"] = pair.references
    for name in RESPONSE_OPTIONS:
        if options.get(name) is not None:
            settings[name] = _fitting_response(pair, name, options[name], warn)
    return settings


def processor_for(pair: Pair, settings: dict[str, Any], state: StrPath | None) -> DrivenProcessor:
    if state is not None:
        return resumed_processor(state, pair.samplerate, **settings)
    if not needs_first_pass(pair.samplerate, **settings):
        return aligned_processor(None, pair.samplerate, **settings)
    processor = _despite_ctrl_c(pair, lambda: _searched(pair, settings))
    release_freed_memory()
    return processor


def _choose_channels(pair: Pair, wanted: Wanted | None, pipe_seconds: int, warn: Warn) -> None:
    if wanted is None and pair.may_be_stereo_take and is_stereo_take(pair, pipe_seconds):
        wanted = Wanted(2, f"{pair.reference.recording.reader.name} sounds like a stereo take")
        warn(
            f"{wanted.cause}: taking 1 and 2 as the reference and 3 as observed; "
            "reference_channel and observed_channel choose others"
        )
    pair.choose_channels(wanted, pipe_seconds)


def _searched(pair: Pair, settings: dict[str, Any]) -> DrivenProcessor:
    """The processor of the first window that shows a path, or else that of the first."""
    fallback = None
    for ahead in islice(first_pass_windows(pair), _MOST_SEARCHES):
        processor = aligned_processor(ahead, pair.samplerate, **settings)
        if processor.is_locked:
            return processor
        fallback = fallback or processor
    return fallback or aligned_processor(None, pair.samplerate, **settings)


def _despite_ctrl_c(pair: Pair, work: Callable[[], T]) -> T:
    """Ctrl-C is how a piped recorder is stopped: the work is then done on what has arrived."""
    try:
        return work()
    except KeyboardInterrupt:
        if pair.is_stopped:
            raise
        pair.stop(FIRST_PASS_SECONDS * pair.samplerate)
    return work()


def _fitting_response(pair: Pair, name: str, value: Any, warn: Warn) -> Any:
    """If only its number of paths is wrong, the error says where the right number comes from."""

    def read(references: int, warn: Warn) -> Any:
        given = with_responses_read({name: value, "references": references}, pair.samplerate, warn)
        make_config(**given)
        return given[name]

    try:
        return read(pair.references, warn)
    except BcsmError as error:
        if isinstance(value, str | os.PathLike) and not Path(value).is_file():
            raise
        try:
            read(3 - pair.references, lambda _: None)
        except BcsmError:
            raise error from None
        source = pair.reference.name
        cause = f"{source} gives one reference, so {name} must hold one path"
        if pair.references == 2:
            cause = f"{source} is stereo, and reference_channel would choose one side"
        raise type(error)(f"{error} ({cause})") from None
