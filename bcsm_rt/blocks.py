"""Turns whatever array a caller has into the contiguous vector that the kernel takes."""

from array import array
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import SettingError
from .metrics import Signal


def is_raw_bytes(samples: Any) -> bool:
    """Whether it is a buffer whose bytes do not say what kind of samples they hold."""
    if isinstance(samples, np.ndarray | array):
        return False
    try:
        return memoryview(samples).itemsize == 1
    except TypeError:
        return False


def refuse_raw_bytes(name: str, samples: object) -> None:
    """NumPy would read them as 8-bit audio, whatever they are."""
    if is_raw_bytes(samples):
        raise SettingError(
            f"{name} must be an array, not raw bytes: for 16-bit PCM, "
            'pass numpy.frombuffer(data, "<i2")'
        )


def as_block(name: str, samples: ArrayLike, dtype: str, channels: int = 1) -> Signal:
    """`samples` in `dtype`, as a vector or as (frames, 2). Integer PCM is scaled to ±1."""
    refuse_raw_bytes(name, samples)
    block = np.asarray(samples)
    if channels == 2:
        if block.shape[1:] != (2,):
            raise SettingError(
                f"with references=2, {name} must have the shape (frames, 2), not {block.shape}"
            )
    elif block.ndim == 2 and block.shape[1] == 1:
        block = block[:, 0]
    elif block.ndim != 1:
        raise SettingError(
            f"{name} must have the shape (frames,) or (frames, 1), not {block.shape}; "
            f"pass one channel{', or set references=2' * (name == 'reference')}"
        )
    kind, bits = block.dtype.kind, 8 * block.dtype.itemsize
    if kind in "iu" and bits <= 32:
        full_scale = 2.0 ** (bits - 1)
        block = block / full_scale - (kind == "u")
    elif kind != "f":
        raise SettingError(
            f"{name} must hold floats, or integer PCM of 8, 16 or 32 bits, not {block.dtype}"
        )
    # What overflows float32 becomes infinite, and the kernel counts it as a bad sample.
    with np.errstate(over="ignore", invalid="ignore"):
        return np.require(block, dtype, ["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])
