"""A recorded reference and observed signal, from one file or two, as blocks of equal length."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..errors import SettingError
from ..metrics import Signal
from ..staging import StrPath
from .audio.reader import STDIN, AudioReader, open_audio
from .signals import VERDICT_SECONDS, Feed, channel_index, one_channel, resampled

Blocks = Iterator[tuple[Signal, Signal]]

# Two recorders seldom stop on the same sample, which is not worth a warning.
_UNNOTICED_SHORTFALL_SECONDS = 0.1


@dataclass
class Pair:
    """The observed signal sets the rate and the length."""

    reference_name: str
    observed_name: str
    samplerate: int
    frames: int | None
    blocks: Blocks
    spare_reference: Feed
    """What the reference holds past the end of `blocks`, once those are used up."""


@contextmanager
def open_pair(
    reference: StrPath,
    observed: StrPath | None,
    reference_channel: int | None,
    observed_channel: int | None,
    warn: Callable[[str], None],
) -> Iterator[Pair]:
    with open_audio(reference, warn) as first:
        if observed is None or os.fspath(reference) == os.fspath(observed) == STDIN:
            yield _from_one_file(first, reference_channel, observed_channel, warn)
        else:
            with open_audio(observed, warn) as second:
                yield _from_two_files(first, second, reference_channel, observed_channel, warn)


def _from_one_file(
    reader: AudioReader,
    reference_channel: int | None,
    observed_channel: int | None,
    warn: Callable[[str], None],
) -> Pair:
    if reader.channels == 1:
        raise SettingError(
            f"{reader.name} has 1 channel: name the observed file too, or give one file with "
            "the reference in channel 1 and the observed signal in channel 2"
        )
    is_guess = reader.channels > 2 and None in (reference_channel, observed_channel)
    if reference_channel is None:
        reference_channel = 2 if observed_channel == 1 else 1
    if observed_channel is None:
        observed_channel = 1 if reference_channel == 2 else 2
    first = channel_index(reader, "reference_channel", reference_channel)
    second = channel_index(reader, "observed_channel", observed_channel)
    if first == second:
        raise SettingError(f"reference_channel and observed_channel are both {first + 1}")
    if is_guess:
        warn(
            f"{reader.name} has {reader.channels} channels: taking {first + 1} as the reference "
            f"and {second + 1} as observed; reference_channel and observed_channel choose others"
        )
    return Pair(
        f"channel {first + 1} of {reader.name}",
        f"channel {second + 1} of {reader.name}",
        reader.samplerate,
        reader.frames,
        # Copies, so that a block kept for later does not keep every channel.
        ((block[:, first].copy(), block[:, second].copy()) for block in reader.blocks()),
        Feed(()),
    )


def _from_two_files(
    first: AudioReader,
    second: AudioReader,
    reference_channel: int | None,
    observed_channel: int | None,
    warn: Callable[[str], None],
) -> Pair:
    rate = second.samplerate
    channel = one_channel(first, "reference_channel", reference_channel)
    reference = Feed(resampled(channel, first, rate, warn))
    observed = one_channel(second, "observed_channel", observed_channel)

    def blocks() -> Blocks:
        for block in observed:
            yield reference.take(len(block)), block
        # A short file is judged at its end, which the reference may not have reached.
        reference.read_ahead((VERDICT_SECONDS + 1) * rate)
        if reference.padded > _UNNOTICED_SHORTFALL_SECONDS * rate:
            warn(
                f"{first.name} ends {reference.padded / rate:,.2f} s before {second.name}; "
                "the rest of the reference is taken as silence"
            )

    return Pair(
        _channel_name(first, reference_channel),
        _channel_name(second, observed_channel),
        rate,
        second.frames,
        blocks(),
        reference,
    )


def _channel_name(reader: AudioReader, channel: int | None) -> str:
    return reader.name if channel is None else f"channel {channel} of {reader.name}"


def with_reference_early(blocks: Blocks, lead: int, spare_reference: Feed) -> Blocks:
    """The same stream with the reference `lead` samples ahead. No observed sample is lost."""
    waiting: Signal = np.zeros(max(-lead, 0))
    if lead < 0:
        for reference, observed in blocks:
            waiting = np.concatenate([waiting, reference])
            yield waiting[: len(observed)], observed
            waiting = waiting[len(observed) :]
        return
    to_skip = lead
    for reference, observed in blocks:
        skipped = min(to_skip, len(reference))
        to_skip -= skipped
        waiting = np.concatenate([waiting, observed])
        ready = len(reference) - skipped
        yield reference[skipped:], waiting[:ready]
        waiting = waiting[ready:]
    spare_reference.take(to_skip)
    yield spare_reference.take(len(waiting)), waiting
