"""Real recordings for measurements and tests. They are other people's, and are read in place."""

import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import soxr

_BESIDE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "data"
FOLDER = Path(os.environ.get("BCSM_RT_DATA", _BESIDE_CHECKOUT))
RATE = 16_000


def require() -> None:
    if not FOLDER.is_dir():
        sys.exit("This needs recordings: set BCSM_RT_DATA to their folder (see docs/accuracy.md).")


def read(path: Path) -> np.ndarray:
    """The first channel of a file, at RATE."""
    audio, rate = soundfile.read(path, always_2d=True)
    return audio[:, 0] if rate == RATE else soxr.resample(audio[:, 0], rate, RATE)


def speech(pattern: str = "*") -> np.ndarray:
    return np.concatenate([read(p) for p in sorted(FOLDER.glob(f"speech/{pattern}.wav"))])


def music() -> np.ndarray:
    return np.concatenate([read(p) for p in sorted(FOLDER.glob("music/*.ogg"))])


def responses() -> dict[str, np.ndarray]:
    return {p.stem: read(p) for p in sorted(FOLDER.glob("ir/*.wav"))}


def room(name: str) -> tuple[np.ndarray, np.ndarray, int]:
    """Reference, observed signal and rate of a real room, from two files or two channels."""
    whole = FOLDER / "rooms" / f"{name}.flac"
    if whole.exists():
        audio, rate = soundfile.read(whole)
        return audio[:, 0], audio[:, 1], rate
    (reference, rate), (observed, _) = (
        soundfile.read(whole.with_stem(f"{name}_{part}")) for part in ("reference", "observed")
    )
    return reference, observed, rate


def pairs() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Reference and observed signal of each real device, cut to the shorter of the two."""
    found = {}
    for path in sorted(FOLDER.glob("pairs/*_reference.wav")):
        name = path.name.removesuffix("_reference.wav")
        reference, observed = read(path), read(path.with_name(f"{name}_observed.wav"))
        frames = min(len(reference), len(observed))
        found[name] = reference[:frames], observed[:frames]
    return found


Pair = tuple[np.ndarray, np.ndarray, int]


def every_pair() -> dict[str, Callable[[], Pair]]:
    """For each real recording, a function that reads its reference, observed signal and rate."""
    found = {}
    for path in sorted(FOLDER.glob("*/*_observed.*")):
        name = path.stem.removesuffix("_observed")
        found[name] = partial(_from_files, path.with_stem(f"{name}_reference"), path)
    for path in sorted(FOLDER.glob("field/rig_*side.wav")):
        found[path.stem] = partial(_from_files, path.with_stem("rig_reference"), path)
    for path in sorted([*FOLDER.glob("rooms/noise_*"), *FOLDER.glob("field/ears.*")]):
        found[path.stem] = partial(_from_channels, path, 1, 2)
    found["ears, right to left"] = partial(_from_channels, FOLDER / "field/ears.flac", 2, 1)
    for path in sorted(FOLDER.glob("array/*.wav")):
        for channels in (4, 3), (3, 4), (8, 5):
            name = "{}, {} to {}".format(path.stem, *channels)
            found[name] = partial(_from_channels, path, *channels)
    return found


def _from_files(reference: Path, observed: Path) -> Pair:
    (played, rate), (heard, _) = soundfile.read(reference), soundfile.read(observed, always_2d=True)
    return played, heard[:, 0], rate


def _from_channels(path: Path, reference: int, observed: int) -> Pair:
    audio, rate = soundfile.read(path)
    return audio[:, reference - 1], audio[:, observed - 1], rate
