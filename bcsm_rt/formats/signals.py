"""Signals out of audio files: alike or not, at the wanted rate, in blocks of any size."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import soxr

from ..config import whole
from ..errors import BcsmError, SettingError
from ..formats.audio.reader import AudioReader
from ..metrics import Signal

# Channels count as copies if they differ by less than this share of their energy, or by dither.
_COPY_TOLERANCE = 1e-4
# AAC, MP3 and Vorbis at ordinary bit rates leave the two sides of mono music 30 dB alike or more.
_CODING_TOLERANCE = 10**-2.5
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


class Likeness:
    """How alike the channels of a file have been so far, from their Gram matrix."""

    def __init__(self, reader: AudioReader) -> None:
        self.frames = 0
        self._gram = np.zeros((reader.channels, reader.channels))
        self._samplerate, self._dither = reader.samplerate, dither_level(reader)

    def add(self, block: Signal) -> None:
        sane = zero_bad_samples(block)
        self._gram += sane.T @ sane
        self.frames += len(block)

    @property
    def seconds(self) -> float:
        return self.frames / self._samplerate

    @property
    def energies(self) -> Signal:
        return self._gram.diagonal()

    @property
    def are_copies(self) -> bool:
        """Whether all are the same as the first."""
        differences = self.energies + self._gram[0, 0] - 2 * self._gram[0]
        return self.is_negligible(differences.max())

    @property
    def unshared(self) -> Signal:
        """The energy that each channel holds besides a multiple of the loudest."""
        shared = self._gram[self.energies.argmax()] ** 2 / (self.energies.max() or 1)
        return np.asarray(self.energies - shared)

    @property
    def are_one_signal(self) -> bool:
        """Whether they differ only in gain, which may be zero, and in what coding has added."""
        return all(
            self.is_negligible(rest) or rest <= _CODING_TOLERANCE * energy
            for rest, energy in zip(self.unshared, self.energies, strict=True)
        )

    def is_negligible(self, energy: float) -> bool:
        return bool(energy <= _COPY_TOLERANCE * self.energies.max() + self.frames * self._dither**2)


def dither_level(reader: AudioReader) -> float:
    """The largest sample that may be dither alone."""
    return _DITHER_STEPS * reader.resolution


def mono(reader: AudioReader, error: type[BcsmError], advice: str) -> Iterator[Signal]:
    """The first channel. If the others turn out not to be copies of it, raise `error`."""
    likeness = Likeness(reader)
    for block in reader.blocks():
        likeness.add(block)
        if likeness.seconds > VERDICT_SECONDS and not likeness.are_copies:
            break
        yield np.ascontiguousarray(block[:, 0])
    if not likeness.are_copies:
        raise error(f"{reader.name} has {reader.channels} channels that differ: {advice}")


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

    def __init__(self, blocks: Iterable[Signal] = (), channels: int = 1) -> None:
        self._blocks, self.channels = iter(blocks), channels
        self._pending = deque[Signal]()
        self.held = self._taken = 0
        self.length: int | None = None
        """The frames that the signal had, once its end has been met."""

    def put(self, block: Signal) -> None:
        self._pending.append(block)
        self.held += len(block)

    def take(self, frames: int) -> Signal:
        self.read_ahead(frames)
        taken = np.zeros(frames if self.channels == 1 else (frames, self.channels))
        at = 0
        while at < frames and self._pending:
            block = self._pending.popleft()
            count = min(len(block), frames - at)
            taken[at : at + count] = block[:count]
            if count < len(block):
                self._pending.appendleft(block[count:])
            at += count
        self.held, self._taken = self.held - at, self._taken + at
        return taken

    def read_ahead(self, frames: int) -> None:
        while self.held < frames:
            if (block := next(self._blocks, None)) is None:
                self.length = self._taken + self.held
                return
            self.put(block)
