"""A whole file in memory: something to play, or a source for an experiment."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..errors import FileError
from ..system.staging import StrPath
from .audio.reader import open_audio
from .signals import resampled, zero_bad_samples


def read_clip(
    path: StrPath,
    longest_seconds: float,
    warn: Callable[[str], None],
    samplerate: int | None = None,
    stereo: bool = False,
) -> tuple[NDArray[np.float32], int]:
    """The mean of the file's channels, or both if `stereo`, and the rate: `samplerate` if given."""
    with open_audio(path, warn) as reader:
        samplerate = samplerate or reader.samplerate
        longest = round(longest_seconds * samplerate)
        if stereo and reader.channels != 2:
            raise FileError(f"stereo needs two channels, but {reader.name} has {reader.channels}")
        sane = map(zero_bad_samples, reader.blocks())
        mixed = sane if stereo else (block.mean(axis=1) for block in sane)
        blocks, frames = [], 0
        for block in resampled(mixed, reader, samplerate, warn, 2 if stereo else 1):
            blocks.append(block.astype(np.float32))
            frames += len(block)
            if frames > longest:
                warn(f"only the first {longest_seconds:,g} s of {reader.name} are used")
                break
    samples = np.concatenate(blocks)[:longest]
    if not samples.any():
        raise FileError(f"{reader.name} is silent")
    return samples, samplerate
