"""Which channels hold the references and the observed signal: as told, or as their audio shows."""

from collections.abc import Callable
from typing import NamedTuple

from ..errors import SettingError
from .audio.reader import AudioReader
from .signals import VERDICT_SECONDS, Likeness, channel_index

# A difference above -60 dBFS is no mere hiss ahead of the music, which the rest might outweigh.
_AUDIBLE_POWER = 1e-6
# Two live microphones on one recorder are within 20 dB of each other.
_DEAD_SHARE = 0.01


class Wanted(NamedTuple):
    """A number of references that is not the audio's to decide."""

    references: int
    cause: str
    """A clause such as "references is 2"."""


class Choice(NamedTuple):
    columns: list[int]
    note: str | None = None


def told_references(reader: AudioReader, channel: int | None, wanted: Wanted | None) -> list[int]:
    """`channel`, and for two references the next one too, as on a live stream."""
    first = channel_index(reader, "reference_channel", 1 if channel is None else channel)
    if wanted is None or wanted.references == 1:
        return [first]
    if reader.channels == 1:
        raise SettingError(f"{wanted.cause}, but {reader.name} has 1 channel")
    if first + 1 == reader.channels:
        raise SettingError(
            f"{wanted.cause}, so reference_channel names the first of two, "
            f"but {reader.name} has none after {first + 1}"
        )
    return [first, first + 1]


def of_one_file(
    reader: AudioReader,
    reference_channel: int | None,
    observed_channel: int | None,
    wanted: Wanted | None,
    warn: Callable[[str], None],
) -> list[int]:
    """The columns of the references, and then that of the observed signal."""
    count = wanted.references if wanted else 1
    if reader.channels == 1:
        raise SettingError(
            f"{reader.name} has 1 channel: name the observed file too, or give one file with "
            "the reference in channel 1 and the observed signal in channel 2"
        )
    if wanted and reader.channels == count:
        raise SettingError(
            f"{wanted.cause}, but {reader.name} has only 2 channels: name the observed file too, "
            "or give one file with the observed signal in channel 3"
        )
    is_guess = reader.channels > count + 1 and None in (reference_channel, observed_channel)
    if reference_channel is None:
        reference_channel = 2 if observed_channel == 1 else 1
    references = told_references(reader, reference_channel, wanted)
    if observed_channel is None:
        observed_channel = 1 if references[0] == 1 else count + 1
    observed = channel_index(reader, "observed_channel", observed_channel)
    if observed == references[0]:
        raise SettingError(f"reference_channel and observed_channel are both {observed + 1}")
    if observed in references:
        raise SettingError(f"channel {observed + 1} cannot be both a reference and observed")
    if is_guess:
        warn(
            f"{reader.name} has {reader.channels} channels: taking {numbers(references)} as the "
            f"reference and {observed + 1} as observed; "
            "reference_channel and observed_channel choose others"
        )
    return [*references, observed]


def numbers(columns: list[int]) -> str:
    return " and ".join(str(column + 1) for column in columns)


def plainly_differ(likeness: Likeness) -> bool:
    """Whether the rest of the file need not be heard."""
    is_audible = likeness.unshared.max() > _AUDIBLE_POWER * likeness.frames
    return likeness.seconds > VERDICT_SECONDS and is_audible and not likeness.are_one_signal


def sounding(likeness: Likeness) -> list[int]:
    """Both channels of true stereo, or else the first that holds the one signal."""
    if likeness.are_copies:
        return [0]
    if not likeness.are_one_signal:
        return [0, 1]
    return [int(likeness.is_negligible(likeness.energies[0]))]


def heard_references(reader: AudioReader, likeness: Likeness, wanted: Wanted | None) -> Choice:
    if likeness.are_copies:
        return Choice([0])
    if reader.channels > 2:
        raise too_many_channels(reader)
    columns = sounding(likeness)
    if len(columns) == 2 and wanted is not None:
        raise SettingError(
            f"{wanted.cause}, but {reader.name} has 2 channels that differ: "
            "choose one with reference_channel"
        )
    other = 1 - columns[0]
    if not likeness.is_negligible(likeness.energies[other]):
        return Choice(columns)
    return Choice(
        columns,
        f"channel {other + 1} of {reader.name} is silent, so it is left out: "
        f"the path is that of channel {numbers(columns)}",
    )


def too_many_channels(reader: AudioReader) -> SettingError:
    return SettingError(
        f"{reader.name} has {reader.channels} channels, but a reference has one or two: "
        "choose one with reference_channel"
    )


def heard_observed(reader: AudioReader, likeness: Likeness) -> Choice:
    """The first channel, unless it is dead."""
    energies = likeness.energies
    is_dead = bool(energies[0] < _DEAD_SHARE * energies.max())
    if likeness.are_copies or (likeness.are_one_signal and not is_dead):
        return Choice([0])
    column = int(energies.argmax()) if is_dead else 0
    return Choice(
        [column],
        f"{reader.name} has {reader.channels} channels that differ: taking {column + 1}"
        f"{', since 1 is all but silent' * is_dead}; observed_channel chooses another",
    )
