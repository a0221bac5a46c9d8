"""Single signals out of audio files: one channel, at the wanted rate, in blocks of any size."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import soxr

from ..config import whole
from ..errors import BcsmError, SettingError
from ..formats.audio.reader import AudioReader
from ..metrics import Signal

# Channels count as copies of one signal if they differ by less than this share of its energy,
# as after lossy coding, or by dither alone.
_COPY_TOLERANCE = 1e-4
_DITHER_STEPS = 2
# A quiet start says little about that, so the verdict waits this long.
VERDICT_SECONDS = 10
_RESAMPLED_BLOCK = 1 << 16


def channel_index(reader: AudioReader, setting: str, channel: int) -> int:
    """Where `channel`, counted from 1, is in the reader's blocks."""
    try:
        return whole(setting, channel, 1, reader.channels) - 1
    except SettingError:
        has = "1 channel" if reader.channels == 1 else f"channels 1 to {reader.channels}"
        raise SettingError(f"{setting} cannot be {channel!r}: {reader.name} has {has}") from None


def one_channel(reader: AudioReader, setting: str, channel: int | None) -> Iterator[Signal]:
    """The chosen channel. With no choice the file must be mono in all but name."""
    if channel is None:
        return mono(reader, SettingError, f"choose one with {setting}")
    index = channel_index(reader, setting, channel)
    return (np.ascontiguousarray(block[:, index]) for block in reader.blocks())


def mono(reader: AudioReader, error: type[BcsmError], advice: str) -> Iterator[Signal]:
    """The first channel. If the others turn out not to be copies of it, raise `error`."""
    refusal = error(f"{reader.name} has {reader.channels} channels that differ: {advice}")
    frames, signal, difference, differ = 0, 0.0, np.zeros(reader.channels), False
    for block in reader.blocks():
        if reader.channels > 1:
            sane = zero_bad_samples(block)
            frames += len(block)
            signal += float(np.square(sane[:, 0]).sum())
            difference += np.square(sane - sane[:, :1]).sum(axis=0)
            dither = frames * (_DITHER_STEPS * reader.resolution) ** 2
            differ = difference.max() > _COPY_TOLERANCE * signal + dither
            if differ and frames > VERDICT_SECONDS * reader.samplerate:
                break
        yield np.ascontiguousarray(block[:, 0])
    if differ:
        raise refusal


def zero_bad_samples(block: Signal) -> Signal:
    """Zero in place of NaN, infinity and whatever is too large to square."""
    return np.where(np.abs(block) <= 1e30, block, 0.0)


def resampled(
    blocks: Iterable[Signal],
    reader: AudioReader,
    samplerate: int,
    warn: Callable[[str], None],
    channels: int = 1,
) -> Iterator[Signal]:
    """The blocks of `reader` at `samplerate`, with no shift in time. Says so if that is new."""
    if reader.samplerate == samplerate:
        yield from blocks
        return
    warn(f"resampling {reader.name} from {reader.samplerate:,} Hz to {samplerate:,} Hz")
    stream = soxr.ResampleStream(reader.samplerate, samplerate, channels, "float64", "VHQ")
    step = max(1, _RESAMPLED_BLOCK * reader.samplerate // samplerate)
    bad = 0
    for block in blocks:
        # The resampler would smear one NaN over thousands of samples.
        sane = zero_bad_samples(block)
        bad += int(np.count_nonzero(sane != block))
        for start in range(0, len(sane), step):
            yield stream.resample_chunk(sane[start : start + step])
    yield stream.resample_chunk(np.zeros(0 if channels == 1 else (0, channels)), last=True)
    if bad:
        warn(f"{reader.name} has {bad:,} NaN or infinite samples, which were taken as zero")


class Feed:
    """Hands out a signal in the sizes asked for, and zeros once it has ended."""

    def __init__(self, blocks: Iterable[Signal]) -> None:
        self._blocks = iter(blocks)
        self._pending: Signal = np.zeros(0)
        self.padded = 0

    def take(self, frames: int) -> Signal:
        self.read_ahead(frames)
        block, self._pending = self._pending[:frames], self._pending[frames:]
        if missing := frames - len(block):
            self.padded += missing
            return np.pad(block, (0, missing))
        return block

    def read_ahead(self, frames: int) -> None:
        parts, have = [self._pending], len(self._pending)
        while have < frames and (block := next(self._blocks, None)) is not None:
            parts.append(block)
            have += len(block)
        if len(parts) > 1:
            self._pending = np.concatenate(parts)
